import { spawnSync } from 'node:child_process';
import { openPair } from 'chanstack';
import { commFraming, serveComm } from 'chanstack/comm';
import { describe, expect, test } from 'vitest';
import { testWith, testWithEnv } from '../../support/peers.js';
import { ourClient, ourServer, rawClient, scriptedServer, startTcl, tcllibServer } from './support.js';

/** The long ones put a four-byte character across the end of Tcl's buffer. */
const texts = ['hi 😀', '\\😀f {', ...[0, 1, 2, 3].map((offset) => 'x'.repeat(offset) + '😀'.repeat(1500))];
const HEX = 'proc hex {text} {binary encode hex [encoding convertto utf-8 $text]}';
const hex = (text) => Buffer.from(text).toString('hex');

const TCL9 = process.env.CHANSTACK_TCL9;
const lacksTcllib = TCL9 && spawnSync(TCL9, { input: 'exit [catch {package require comm}]' }).status === 1;
const skipped = (name) => test(name, (context) => context.skip('that Tcl 9 does not find tcllib 2'));

describe.each([
  ['the installed Tcl', testWith('tcllib'), 'tclsh'],
  ['Tcl 9', lacksTcllib ? skipped : testWithEnv('CHANSTACK_TCL9'), TCL9],
])('characters beyond U+FFFF, with %s', (_, test, tclsh) => {
  test('reach a server and come back, in order with what is sent around them', async () => {
    const peer = await ourClient((await tcllibServer(HEX, tclsh)).address);
    const sent = [peer.post('set all a'), peer.post('append all 😀'), peer.eval('append all b')];
    expect((await Promise.all(sent))[2].text).toBe('a😀b');
    for (const text of texts) {
      expect((await peer.call('hex', text)).text).toBe(hex(text));
      expect((await peer.call('set', 'x', text)).text).toBe(text);
    }
  });

  test('reach a client in a result and in an error', async () => {
    const { address } = await ourServer((index) => texts[index] ?? Promise.reject(new Error('😀')));
    const script = `${HEX}
      for {set i 0} {$i <= ${texts.length}} {incr i} {catch {comm::comm send ${address.port} $i} got; puts [hex $got]}`;
    expect(await startTcl(script, tclsh).rest()).toEqual([...texts, '😀'].map(hex));
  });

  test('pass a hook that refuses the probe, also in a post just before the close', async () => {
    const hook = 'comm::comm hook eval {if {[lindex $buffer 0 0] ne "puts"} {error denied}}';
    const server = await tcllibServer(`${HEX}\n${hook}`, tclsh);
    const peer = await ourClient(server.address, { lingerMs: 20_000 });
    await Promise.all([peer.post('puts [hex 😀]'), peer.close()]);
    expect(await server.line()).toBe(hex('😀'));
  });
});

test.each([
  ['😀', '\\U0001f600'],
  ['\ufffd', '\\ud83d\\ude00'],
])('a peer that reads the escape in the check as %s gets %s', async (read, written) => {
  const { peer, far } = await scriptedServer();
  const posted = peer.post('😀');
  expect(await far.readLine()).toBe('{send unicode-\\U0001F600 {{}}}');
  await far.write(`{reply unicode-${read} {return -code 0 {}}}`);
  await Promise.all([posted, peer.post('😀')]);
  expect([await far.readLine(), await far.readLine()]).toEqual(
    [1, 2].map((id) => `{async ${id} ${written}}`),
  );
});

test('with tclVersion there is no check', async () => {
  const { peer, far } = await scriptedServer({ tclVersion: 9 });
  await peer.post('😀');
  expect(await far.readLine()).toBe('{async 1 \\U0001f600}');
  expect(commFraming({ tclVersion: 9 }).write(['😀\ud83d'])).toBe('{\\U0001f600\\ud83d}\n');
  expect(() => commFraming({ tclVersion: '9' })).toThrow(/must be 8 or 9/);
});

test('two ends may check at once, and no handler sees it', async () => {
  const [near, far] = openPair();
  const scripts = [];
  const handler = (script) => scripts.push(script) && script;
  const ends = await Promise.all([ourClient(near, { handler, probe: 'mine' }), serveComm(far, handler)]);
  expect((await Promise.all(ends.map((end) => end.eval('😀')))).map(String)).toEqual(['😀', '😀']);
  expect(scripts).toEqual(['😀', '😀']);
});

test('a client that has ended its output cannot answer the check, and still gets its reply', async () => {
  const { address } = await ourServer(() => '😀', { lingerMs: 20_000 });
  const client = await rawClient(address, '2 0\n{send 1 x}\n');
  await client.end();
  expect(String(await client.readAll())).toContain('{reply 1 return\\ -code\\ 0\\ \\ud83d\\ude00}');
});
