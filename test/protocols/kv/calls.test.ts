import { execFileSync } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { counter, spy } from 'chanstack';
import { flags, TclError, tcl } from 'chanstack/tcl';
import fc from 'fast-check';
import { describe, expect, vi } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { failureOf, program, start, textOf, transports } from './support.js';

const test = testWith('tclsh');

describe.each(transports)('over %s', (transport) => {
  const tclsh = (options = {}) => start('tclsh', { transport, ...options });

  test('says hello, and runs scripts at global level', async () => {
    const tool = await tclsh();
    expect(tool.hello.patchlevel).toBe(await textOf(tool.eval('info patchlevel')));
    expect(tool.hello.commands).toContain('lsort');
    expect(tool.hello.globals).toContain('env');
    expect(tool.hello.executable).toContain('tclsh');
    expect((await tool.eval('pid')).toNumber()).toBe(tool.pid);
    await tool.eval('set script 1; set index 2; set cmd_idx oops; proc twice x {expr {2 * $x}}');
    expect(
      await textOf(tool.eval('list [info level] [namespace current] $::script [::twice $::index]')),
    ).toBe('0 :: 1 4');
  });

  test('any string arrives as one word, as Tcl itself confirms, and comes back', async () => {
    const tool = await tclsh();
    await tool.eval(`proc codes {text} {
      set codes {}
      foreach character [split $text {}] {lappend codes [scan $character %c]}
      return $codes
    }`);
    const unit = fc.constantFrom(...'{}[]$"\\;#() \t\r\n\0\x1aaµÿ€中\ufeff\ufffd😀\u{10ffff}');
    const examples = ['\\};set ::marker 1;#', 'ends in \\', 'a\\\nb', '{*}x', '', '\ud83d.', '.\ude00'];
    await fc.assert(
      fc.asyncProperty(fc.string({ unit }), async (text) => {
        const codes = (await tool.call('codes', text)).toList().map(Number);
        expect(String.fromCodePoint(...codes)).toBe(text);
        expect(await textOf(tool.call('set', 'x', text))).toBe(text);
      }),
      { numRuns: 150, examples: examples.map((text) => [text]) },
    );
    expect(await textOf(tool.eval('info exists ::marker'))).toBe('0');
  });

  test('large values cross whole, with four-byte characters at every offset', async () => {
    const tool = await tclsh();
    for (const lead of ['', 'a', 'ab', 'abc']) {
      const text = lead + '😀'.repeat(40_000);
      expect((await textOf(tool.call('set', 'x', text))) === text).toBe(true);
    }
  });

  test('a result over maxSize fails its own call and no other', async () => {
    const tool = await tclsh({ maxSize: 10_000 });
    const calls = [20_000, 3, 300_000, 1].map((count) => textOf(tool.call('string', 'repeat', 'x', count)));
    expect(await Promise.allSettled(calls)).toMatchObject([
      { reason: { code: 'TOO_LARGE' } },
      { value: 'xxx' },
      { reason: { code: 'TOO_LARGE' } },
      { value: 'x' },
    ]);
    expect(await textOf(tool.eval('info exists cmd_results(2)'))).toBe('0');
    expect(await textOf(tool.call('string', 'length', 'x'.repeat(20_000)))).toBe('20000');
  });

  test('calls made while such a result is being skipped get their answers', async () => {
    const tool = await tclsh({ maxSize: 10_000 });
    let skipping = true;
    const large = failureOf(tool.call('string', 'repeat', 'x', 2_000_000)).finally(() => (skipping = false));
    const counts = [];
    while (skipping && counts.length < 200) {
      counts.push(tool.call('incr', 'count'));
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    expect(await large).toMatchObject({ code: 'TOO_LARGE' });
    expect(await Promise.all(counts.map(textOf))).toEqual(counts.map((_, i) => String(i + 1)));
  });

  test('calls made at once run in order, each with its own answer', async () => {
    const tool = await tclsh();
    const answers = await Promise.all(Array.from({ length: 200 }, () => tool.call('incr', 'count')));
    expect(answers.map((answer) => answer.toNumber())).toEqual(answers.map((_, i) => i + 1));
  });

  test('an aborted call answers nobody, and one that was still queued never runs', async () => {
    const tool = await tclsh();
    const gate = join(scratchFolder(), 'gate');
    const controller = new AbortController();
    const { signal } = controller;
    const running = tool.eval(tcl`while {![file exists ${gate}]} {after 5}; set late late`, { signal });
    const queued = tool.eval('set ran 1', { signal });
    const next = tool.eval('list $late [info exists ran]');
    controller.abort('enough');
    expect(await Promise.all([running, queued].map(failureOf))).toEqual(['enough', 'enough']);
    expect(await failureOf(tool.eval('set ran 1', { signal }))).toBe('enough');
    writeFileSync(gate, '');
    expect(await textOf(next)).toBe('late 0');
    expect(await textOf(tool.eval('info exists cmd_results(0)'))).toBe('0');
  });

  test('prepare puts layers under the records', async () => {
    const traffic = counter();
    let sent = '';
    const tool = await tclsh({
      async prepare(channel) {
        await channel.push(traffic);
        await channel.push(spy({ write: (data) => (sent += data) }));
      },
    });
    expect(traffic.bytesRead).toBeGreaterThan(500);
    await tool.eval('set x 1');
    const prefix = transport === 'fifo' ? '' : '\0\0\0\x2f';
    expect(sent).toBe(`${prefix}command\nc2V0IHggMQ==\nclass\nUHlQcm9jZWR1cmVDYWxs`);
  });
});

test('empty dicts and results work, and a list of paths stays two paths', async () => {
  const tool = await start();
  expect((await tool.call('dict', 'size', {})).toNumber()).toBe(0);
  expect(await textOf(tool.eval(''))).toBe('');
  expect((await tool.eval('list {/a/my file.txt} /a/b.txt')).toList()).toEqual([
    '/a/my file.txt',
    '/a/b.txt',
  ]);
});

test('an error carries its code and its trace, with no frame of the bridge', async () => {
  const tool = await start();
  const error = await failureOf(tool.eval('proc divide {} {expr {1 / 0}}; divide'));
  expect(error).toBeInstanceOf(TclError);
  expect(error).toMatchObject({
    message: 'divide by zero',
    errorCode: ['ARITH', 'DIVZERO', 'divide by zero'],
  });
  expect(error.errorInfo).toMatch(/\(procedure "divide" line 1\)\n {4}invoked from within\n"divide"$/);
});

test('return is no error unless it says so, and break is one', async () => {
  const tool = await start();
  expect(await textOf(tool.eval('return 5'))).toBe('5');
  expect(await failureOf(tool.eval('return -code error -errorcode {MY CODE} no'))).toMatchObject({
    message: 'no',
    errorCode: ['MY', 'CODE'],
  });
  expect(await failureOf(tool.eval('break'))).toMatchObject({ returnCode: 3 });
  expect(await failureOf(tool.eval('set x {'))).toMatchObject({ message: 'missing close-brace' });
});

test('what cannot be sent is refused, and the tool goes on', async () => {
  const tool = await start();
  await expect(tool.call('set', 'x', undefined)).rejects.toThrow(TypeError);
  await expect(tool.eval(42)).rejects.toThrow('a script must be a string');
  await expect(tool.capture(42)).rejects.toThrow('a script must be a string');
  await expect(tool.eval('set x \ud800')).rejects.toMatchObject({ code: 'BAD_DATA' });
  expect(await textOf(tool.eval('set x 1'))).toBe('1');
});

test('the bridge outlives a script that replaces puts, changes folder and spoils its array', async () => {
  const tool = await start();
  await tool.eval('rename puts {}; rename read {}; rename close {}; cd /');
  await tool.eval('unset cmd_results; set cmd_results 1');
  expect(await textOf(tool.eval('pwd'))).toBe('/');
});

test('a finished call leaves no listener on its signal', async () => {
  const tool = await start();
  const { signal } = new AbortController();
  await tool.eval('list', { signal });
  await failureOf(tool.eval('error no', { signal }));
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('log hears of each command and its outcome', async () => {
  const entries = [];
  const tool = await start('tclsh', { log: ({ kind, text }) => entries.push(`${kind}: ${text}`) });
  (await tool.call('set', 'x', 'a b'))[Symbol.dispose]();
  await failureOf(tool.eval('error no'));
  expect(entries).toEqual(['command: set x {a b}', 'result: a b', 'command: error no', 'error: no']);
});

test('log: true prints to stderr', async () => {
  const printed = vi.spyOn(console, 'error').mockImplementation(() => {});
  await failureOf((await start('tclsh', { log: true })).eval('error no'));
  expect(printed.mock.calls).toEqual([['% error no'], ['error: no']]);
  printed.mockRestore();
});

describe('results', () => {
  test('go back by reference, also inside arrays, and as text once disposed of', async () => {
    const commands = [];
    const tool = await start('tclsh', { log: ({ kind, text }) => kind === 'command' && commands.push(text) });
    const value = await tool.eval('list a b');
    const foreign = await (await start()).eval('list c d');
    expect(await textOf(tool.call('list', value, ['$x', [value]], foreign))).toBe(
      '{a b} {{$x} {{a b}}} {c d}',
    );
    expect(await textOf(tool.eval(`llength ${value.reference}`))).toBe('2');
    value[Symbol.dispose]();
    expect(await textOf(tool.call('llength', value))).toBe('2');
    expect(commands.slice(1)).toEqual([
      'list $cmd_results(0) [list {$x} [list $cmd_results(0)]] {c d}',
      'llength $cmd_results(0)',
      'llength {a b}',
    ]);
  });

  test('keep their internal form', async ({ skip }) => {
    const tool = await start();
    if (tool.hello.patchlevel.startsWith('8.5')) skip('Tcl 8.5 cannot show it');
    const value = await tool.eval('dict create a 1');
    expect(await textOf(tool.call('tcl::unsupported::representation', value))).toMatch(/^value is a dict/);
  });

  test('are freed on dispose, but not ahead of a queued call that uses them', async () => {
    const tool = await start();
    const value = await tool.eval('list a b');
    const controller = new AbortController();
    const uses = [tool.call('llength', value), tool.call('llength', value)];
    value[Symbol.dispose]();
    const carriesTheRelease = failureOf(tool.eval('list', { signal: controller.signal }));
    controller.abort();
    expect(await Promise.all(uses.map(textOf))).toEqual(['2', '2']);
    await carriesTheRelease;
    expect(await textOf(tool.eval('info exists cmd_results(0)'))).toBe('0');
  });

  test('are freed when they are collected, and only then', () => {
    const code = `
      const tool = await startTool('tclsh');
      const kept = await tool.eval('set x kept');
      for (let i = 0; i < 1000; i++) await tool.eval('set x 1');
      do gc(); while ((await tool.eval('array size cmd_results')).toNumber() > 10);
      console.log((await tool.call('set', 'y', kept)).text);
      await tool.close();`;
    const options = { cwd: root, encoding: 'utf8', timeout: 25_000 };
    expect(execFileSync(process.execPath, ['--expose-gc', ...program(code)], options)).toBe('kept\n');
  });
});

describe('methods', () => {
  test('call commands on the tool, and on a result in any position', async () => {
    const { list, lsort } = (await start()).methods();
    expect(await textOf(lsort(...flags({ integer: true, unique: false }), [10, 9, 9]))).toBe('9 9 10');
    const object = await list('concat');
    expect(await textOf(object.methods().list('a'))).toBe('concat a');
    expect(await textOf(object.methods('last').list('a'))).toBe('a concat');
    expect(await textOf(object.methods('first').name('a'))).toBe('name a');
    expect(() => object.methods('third')).toThrow(RangeError);
  });

  test('send nothing when they are awaited, printed or serialised', async () => {
    const log = vi.fn();
    const methods = await (await start('tclsh', { log })).methods();
    expect([inspect(methods), JSON.stringify(methods), `${methods}`]).toEqual([
      // Node 26 shows that it is a proxy.
      expect.stringMatching(/^(\{\}|Proxy\(\{\}\))$/),
      '{}',
      '[object Object]',
    ]);
    expect(log).not.toHaveBeenCalled();
  });
});

describe('capture', () => {
  test('gives what a script printed to stdout, and leaves other channels alone', async () => {
    let shown = '';
    const tool = await start('tclsh', { output: (text) => (shown += text) });
    const path = join(scratchFolder(), 'other');
    const script = tcl`puts µ😀; puts -nonewline stdout b; puts -nonewline; set f [open ${path} w]; puts $f c; close $f`;
    expect(await tool.capture(script)).toBe('µ😀\nb-nonewline\n');
    expect(await tool.capture('return early')).toBe('');
    await tool.eval('puts afterwards');
    await tool.close();
    expect(shown).toBe('afterwards\n');
    expect(existsSync(path)).toBe(true);
  });

  test('of a failing script rejects, and the console gets the text', async () => {
    let shown = '';
    const tool = await start('tclsh', { output: (text) => (shown += text) });
    expect(await failureOf(tool.capture('puts why; error no {} CODE'))).toMatchObject({
      message: 'no',
      errorCode: ['CODE'],
    });
    await tool.eval('puts afterwards');
    await tool.close();
    expect(shown).toBe('why\nafterwards\n');
  });
});
