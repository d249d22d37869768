import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import { gunzipSync, gzipSync } from 'node:zlib';
import { counter, identity, openMemory, openPair, rot } from 'chanstack';
import { openShared, shareChannel } from 'chanstack/threads';
import { tls } from 'chanstack/tls';
import { expect, onTestFinished, test } from 'vitest';
import { failure, manual, runNode } from '../channel/support.js';
import { readText, scripted } from '../support/channels.js';
import { root } from '../support/files.js';
import { tlsOptions } from '../support/tls.js';

const url = (path) => JSON.stringify(pathToFileURL(join(root, 'dist', path)));

/** Runs `body` in a real worker, with `channel`, `cs` (the library), `kv`, `threadId` and `say` at hand. */
function inWorker(channel, body) {
  const source = `
    import { parentPort, threadId, workerData } from 'node:worker_threads';
    import * as cs from ${url('index.js')};
    import * as kv from ${url('protocols/kv/index.js')};
    import { observe } from ${url('adapters/rxjs/index.js')};
    import { tls } from ${url('adapters/tls/index.js')};
    import { openShared } from ${url('adapters/threads/index.js')};
    const channel = await openShared(workerData);
    const say = (value) => parentPort.postMessage(value);
    const codeOf = (call) => call.then(() => 'fine', (error) => error instanceof cs.ChannelError ? error.code : error);
    ${body}`;
  const port = shareChannel(channel);
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: port,
    transferList: [port],
  });
  onTestFinished(() => worker.terminate());
  return { worker, said: async () => (await once(worker, 'message'))[0] };
}

test('a worker reads, writes, pushes, pops and closes, in call order', async () => {
  const channel = scripted(Buffer.concat([Buffer.from('one\n'), gzipSync('two'), Buffer.from('three')]));
  const { said } = inWorker(
    channel,
    `const seen = [await channel.readLine()];
    await channel.push(cs.gzip());
    seen.push(channel.layers, String(await channel.readAll()));
    await channel.pop();
    channel.unread('>');
    seen.push(String(await channel.readExactly(6)), await channel.read());
    channel.write('a'); channel.push(cs.base64()); channel.write('b'); channel.pop(); channel.write('c');
    await channel.close();
    say([...seen, channel.readable, await codeOf(channel.read())]);`,
  );
  expect(await said()).toEqual(['one', ['gzip'], 'two', '>three', null, false, 'CLOSED']);
  expect(String(channel.base.written())).toBe('aYg==c');
});

test("a layer's methods run in the thread that pushed it, whoever reads", async () => {
  const channel = scripted('x', 'y');
  await channel.push({ read: (data) => `${data} main` });
  const { worker, said } = inWorker(
    channel,
    `await channel.push({ read: (data) => data + ' ' + threadId }); say(String(await channel.read()));`,
  );
  const { threadId } = worker;
  expect(await said()).toBe(`x main ${threadId}`);
  expect(String(await channel.read())).toBe(`y main ${threadId}`);
  const exited = once(worker, 'exit');
  await channel.pop();
  expect(await exited).toEqual([0]);
});

test('errors, seeks and aborts cross as they are', async () => {
  const { said } = inWorker(
    openMemory('ab!'),
    `await channel.push(cs.hex());
    const error = await channel.readAll().catch((error) => error);
    await channel.pop();
    const aborted = await codeOf(channel.read({ signal: AbortSignal.abort('stop') }));
    say([error.code, error.layer, aborted, await channel.seek(1), String(await channel.readAll())]);`,
  );
  expect(await said()).toEqual(['BAD_DATA', 'hex', 'stop', 1, 'b!']);
});

test("a worker's framing pops exactly, and keeps others off the bytes meanwhile", async () => {
  const channel = scripted('a\nb', '\nc\nrest');
  const { said } = inWorker(
    channel,
    `const messages = await channel.push(cs.lines());
    const seen = [await codeOf(channel.read()), await codeOf(messages.send('x\\ny')), await codeOf(channel.tell())];
    await messages.send('out');
    let popped;
    await messages.forEach((line) => { seen.push(line); if (line === 'b') popped = channel.pop(); });
    await popped;
    say([...seen, await codeOf(messages.receive())]);`,
  );
  expect(await said()).toEqual(['MODE', 'BAD_DATA', 'UNSUPPORTED', 'a', 'b', 'CLOSED']);
  expect([await readText(channel), String(channel.base.written())]).toEqual(['c\nrest', 'out\n']);
});

test('records cross one by one', async () => {
  const channel = manual({ endRecord: () => void channel.base.writes.push(Buffer.from('|')) });
  channel.base.feed('a\n', 'MQ==', null, 'b\nMg==', null, null);
  const { said } = inWorker(
    channel,
    `const records = await channel.push(kv.kvFraming()); await records.forEach((r) => records.send(r)); say('done');`,
  );
  await said();
  expect(channel.base.written()).toBe('a\nMQ==|b\nMg==|');
});

test('a worker that is terminated in mid-call leaves dead layers, and its input behind', async () => {
  const channel = scripted('precious');
  await channel.push(identity());
  const { worker, said } = inWorker(
    channel,
    `await channel.push({ ...cs.identity(), name: 'stuck', read() { say('reading'); for (;;); } });
    await channel.push(cs.counter());
    say('pushed');`,
  );
  await said();
  const read = failure(channel.read());
  await said();
  await worker.terminate();
  expect(await read).toMatchObject({ code: 'DEAD' });
  await expect(channel.write('x')).rejects.toMatchObject({ code: 'DEAD', layer: 'counter' });
  await channel.pop();
  expect([channel.layers, await readText(channel)]).toEqual([['identity'], 'precious']);
});

test("what a terminated worker's framing had not made into messages is still there", async () => {
  const channel = scripted('a\nb\nc');
  const { worker, said } = inWorker(
    channel,
    `say(await (await channel.push(cs.lines())).receive()); for (;;);`,
  );
  expect(await said()).toBe('a');
  await worker.terminate();
  await channel.pop();
  expect(await readText(channel)).toBe('b\nc');
});

test("a close over an ended worker's layer rejects, and still releases the base", async () => {
  const [near, far] = openPair();
  const { worker, said } = inWorker(
    near,
    `channel.read(); await channel.push(cs.counter()); say('waiting');`,
  );
  await said();
  await worker.terminate();
  await expect.poll(() => near.flush().catch((error) => error.code)).toBe('DEAD');
  await expect(near.close()).rejects.toMatchObject({ code: 'DEAD' });
  expect(await far.read()).toBeNull();
});

test('a subscriber in a worker that leaves while a chunk is on its way takes nothing', async () => {
  const { said } = inWorker(
    scripted('a', 'b', 'c', 'd'),
    `let seen = '';
    const subscription = observe(channel).subscribe((chunk) => {
      seen += chunk;
      // By then the next read has been sent, and its answer has not been looked at.
      (async () => {
        for (let tick = 0; tick < 50; tick++) await undefined;
        subscription.unsubscribe();
        say([seen, ...(await Promise.all([channel.read(), channel.read(), channel.read()]))].join(' '));
      })();
    });`,
  );
  expect(await said()).toBe('a b c d');
});

test.each([
  ['in one chunk', ['bar\ntwo\nthr', 'ee']],
  ['with half a message in several', ['bar\nt', 'w'.repeat(3_000_000), 'o']],
])("what a worker's framing had borrowed %s comes back raw through rot", async (_, chunks) => {
  const channel = manual();
  channel.base.feed(...chunks);
  await channel.push(rot(13));
  const { worker, said } = inWorker(
    channel,
    `const messages = await channel.push(cs.lines());
    say(await messages.receive());
    if (${chunks.length === 3}) messages.receive();
    await new Promise((resolve) => parentPort.once('message', resolve));
    await channel.pop();
    await channel.pop();
    say('popped');`,
  );
  expect(await said()).toBe('one');
  if (chunks.length === 3) await expect.poll(() => channel.base.reads).toBe(4);
  worker.postMessage('go on');
  await said();
  channel.base.feed(null);
  expect((await readText(channel)) === chunks.join('').slice(4)).toBe(true);
});

test("so does what a terminated worker's framing had borrowed, and an exact counter leaves it out", async () => {
  const channel = scripted('bar\nraw');
  await channel.push(rot(13));
  const counted = await channel.push(counter({ exact: true }));
  const { worker, said } = inWorker(
    channel,
    `say(await (await channel.push(cs.lines())).receive()); for (;;);`,
  );
  await said();
  await worker.terminate();
  while (channel.layers.length > 0) await channel.pop();
  expect([counted.bytesRead, await readText(channel)]).toEqual([4, 'raw']);
});

test('a worker has the binary reads', async () => {
  const { said } = inWorker(
    scripted('ab\0\0', '\0\0\0\0\0\x07key=', '=value'),
    `const seen = [String(await channel.peek(2)), await channel.skip(2), await channel.readNumber('u64be')];
    seen.push(String(await channel.readUntil('==')), await codeOf(channel.readUntil('!', { maxSize: 2 })));
    say([...seen, await channel.parse((input) => input.text(5))]);`,
  );
  expect(await said()).toEqual(['ab', undefined, 7n, 'key', 'TOO_LARGE', 'value']);
});

const COUNTED = 'function* counted(input) { return yield* input.text(Number(yield* input.line())); }';

test("a worker's parse keeps its place among the calls, takes only its message, and knows the offset", async () => {
  const channel = scripted('.1\na90', `00\n${'b'.repeat(9000)}2\nc`, 'dx\n');
  const counted = await channel.push(counter({ exact: true }));
  const { said } = inWorker(
    channel,
    `${COUNTED}
    channel.unread('0\\n');
    const calls = [channel.parse(counted), channel.skip(1), channel.parse(counted), channel.parse(counted)];
    calls.push(channel.push(cs.rot(1)).then(() => 'pushed'), channel.parse(counted), channel.pop());
    calls.push(channel.parse(counted).catch(({ code, offset }) => [code, offset]));
    say(await Promise.all(calls));`,
  );
  expect(await said()).toEqual([
    '',
    undefined,
    'a',
    'b'.repeat(9000),
    'pushed',
    'bc',
    undefined,
    ['BAD_DATA', 9013],
  ]);
  expect([counted.bytesRead, await readText(channel)]).toEqual([9013, 'x\n']);
});

test("a worker's parse that waits for the peer holds up only reads, and loses nothing", async () => {
  const [channel, peer] = openPair();
  await peer.write('3\nab');
  const { worker, said } = inWorker(
    channel,
    `${COUNTED}
    const first = Promise.all([channel.parse(counted), channel.readLine()]);
    const refused = channel.read({ signal: AbortSignal.timeout(1) }).catch((error) => error.name);
    await channel.push(cs.rot(13));
    const seen = [await refused];
    await channel.write('tb\\n');
    seen.push(...(await first));
    const controller = new AbortController();
    const aborted = channel.parse(counted, { signal: controller.signal }).catch((error) => error.name);
    await channel.pop();
    controller.abort();
    seen.push(await aborted);
    channel.parse(counted);
    await channel.flush();
    say(seen);`,
  );
  const seen = said();
  expect(await peer.readLine()).toBe('go');
  await peer.write('cyvar\n9\nhalf');
  expect(await seen).toEqual(['TimeoutError', 'nop', 'line', 'AbortError']);
  await worker.terminate();
  expect(String(await channel.readExactly(6))).toBe('9\nhalf');
});

test("what a worker's framing skips or takes for padding does not come back, and a parser's half message does", async () => {
  const long = 'x'.repeat(1_500_000);
  const channel = scripted('\n\n1\n\n', 'broken\n2\n', long, long, '\n3\nbad\n', '\x02h', 'i\x05ab');
  const { said } = inWorker(
    channel,
    `const json = await channel.push(cs.jsonLines({ maxSize: 100 }));
    const seen = [];
    for (let bad = 0; bad < 3; bad++) {
      seen.push(await json.receive(), await codeOf(json.receive()));
      await json.skip();
    }
    await channel.pop();
    const short = await channel.push(cs.framing({ *read(input) { return yield* input.text(yield* input.number('u8')); } }));
    seen.push(await short.receive(), await codeOf(short.receive()));
    await channel.pop();
    say(seen);`,
  );
  expect(await said()).toEqual([1, 'BAD_DATA', 2, 'TOO_LARGE', 3, 'BAD_DATA', 'hi', 'TRUNCATED']);
  expect(await readText(channel)).toBe('\x05ab');
});

test("a worker's idle timeout interrupts a read, and its layers hear when no read waits", async () => {
  const channel = manual();
  const { said } = inWorker(
    channel,
    `let rest;
    const rested = new Promise((resolve) => (rest = resolve));
    await channel.push(cs.perDirection({ read: { ...cs.identity(), limit: () => -1, rest } }));
    await channel.push(cs.idleTimeout(1));
    const code = await codeOf(channel.read());
    await rested;
    say(code);`,
  );
  expect(await said()).toBe('TIMEOUT');
});

test("a worker's layer sends, delivers and receives, in order with its own output", async () => {
  const channel = scripted('hello!in', 'bye!rest');
  const { said } = inWorker(
    channel,
    `let handle;
    const expectWord = async (layer) => {
      const data = await layer.receive();
      layer.unread(data.subarray(data.indexOf('!') + 1));
    };
    await channel.push({
      async initialize(_, layer) { handle = layer; await layer.send('hi '); await expectWord(layer); },
      read: (data) => data,
      write(data, layer) { layer.send('<'); queueMicrotask(() => layer.send('>')); return data; },
      async finalize(layer) { await expectWord(layer); await layer.send(' over'); },
    });
    const seen = [String(await channel.read()), await codeOf(handle.receive())];
    await channel.write('out');
    handle.deliver('late');
    seen.push(String(await channel.read()), handle.used, handle.written);
    await channel.pop();
    await channel.flush();
    say([...seen, String(await channel.readAll()), await codeOf(handle.send('x'))]);`,
  );
  expect(await said()).toEqual(['in', 'MODE', 'late', 6, true, 'rest', 'CLOSED']);
  expect(String(channel.base.written())).toBe('hi <out> over');
});

test("a worker's push and pop take a signal, and a layer that starts too late is finalized", async () => {
  const { said } = inWorker(
    manual(),
    `const seen = [];
    const stopped = (call) => {
      const controller = new AbortController();
      return codeOf(call({ signal: controller.signal }, () => controller.abort('stop')));
    };
    let start, finalized;
    const finalizing = new Promise((resolve) => (finalized = resolve));
    const slow = (stop) => ({ ...cs.identity(), initialize: () => new Promise((resolve) => { start = resolve; stop(); }), finalize: finalized });
    seen.push(await stopped((options, stop) => channel.push(slow(stop), options)), channel.layers);
    start();
    await finalizing;
    let stopPop;
    await channel.push({ ...cs.identity(), drain(_, layer) { stopPop(); return layer.receive(); } });
    seen.push(await stopped((options, stop) => { stopPop = stop; return channel.pop(options); }));
    say(seen);`,
  );
  expect(await said()).toEqual(['stop', [], 'stop']);
});

test('a worker runs TLS, and goes on in the clear', async () => {
  const { server, client } = tlsOptions();
  const [near, far] = openPair();
  inWorker(
    near,
    `await channel.push(tls(${JSON.stringify(client)}));
    await channel.write(await channel.readExactly(500_000));
    await channel.pop();
    await channel.write('clear');
    await channel.close();`,
  );
  await far.push(tls(server));
  const data = Buffer.alloc(500_000, 'secret');
  await far.write(data);
  expect((await far.readAll()).equals(data)).toBe(true);
  await far.pop();
  expect(await readText(far)).toBe('clear');
});

const PATIENTLY = { timeout: 20_000 };

/** Resolves once the worker's call of this name waits in the channel. */
const waitsIn = (channel, call) =>
  expect.poll(() => channel.inspect().waiting[0]?.call, PATIENTLY).toBe(call);

test("the host's reads and seeks wait their turn behind a worker's parse", async () => {
  const channel = openMemory('3\nabcrest');
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const { worker, said } = inWorker(
    channel,
    `const gate = await new Promise((resolve) => parentPort.once('message', resolve));
    say(await channel.parse(function* (input) {
      const size = Number(yield* input.line());
      say('parsing');
      Atomics.wait(gate, 0, 0);
      return yield* input.text(size);
    }));`,
  );
  worker.postMessage(gate);
  expect(await said()).toBe('parsing');
  const calls = Promise.all([channel.tell(), channel.readExactly(2).then(String), channel.seek(0), said()]);
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  expect(await calls).toEqual([5, 're', 0, 'abc']);
});

test("so they do while it waits for the peer, and the host's push starts it again", async () => {
  const [channel, peer] = openPair();
  await peer.write('3\na');
  const { said } = inWorker(channel, `${COUNTED} say(await channel.parse(counted));`);
  await waitsIn(channel, 'parse');
  await channel.push(rot(13));
  const both = Promise.all([said(), channel.readLine()]);
  await peer.write('bcyvar\n');
  expect(await both).toEqual(['nop', 'line']);
});

test("a worker's parse throws its parser's own error, and one that is cut short or terminated takes nothing", async () => {
  const channel = scripted('9\nab\ncd');
  const { worker, said } = inWorker(
    channel,
    `${COUNTED}
    const mine = new (class Mine extends Error {})();
    const same = await channel.parse(function* () { throw mine; }).catch((error) => error === mine);
    const cut = await codeOf(channel.parse(counted));
    channel.parse(function* () { say([same, cut]); for (;;); });`,
  );
  expect(await said()).toEqual([true, 'TRUNCATED']);
  const line = channel.readLine();
  await worker.terminate();
  expect([await line, await readText(channel)]).toEqual(['9', 'ab\ncd']);
});

test("under a worker's framing, the host is refused whatever needs the position", async () => {
  const channel = openMemory('a\nb\nc\n');
  const { said } = inWorker(channel, `say(await (await channel.push(cs.lines())).receive());`);
  expect(await said()).toBe('a');
  for (const call of [
    () => channel.read(),
    () => channel.seek(0),
    () => channel.tell(),
    () => channel.unread('x'),
  ])
    await expect((async () => call())()).rejects.toMatchObject({ code: 'MODE' });
  await channel.pop();
  expect([await channel.tell(), await readText(channel)]).toEqual([2, 'b\nc\n']);
});

test("a worker's composed layer is one layer, and a part that fails undoes the others", async () => {
  const channel = scripted(Buffer.concat([gzipSync('bar\ngjb\n'), Buffer.from('rest')]));
  const { said } = inWorker(
    channel,
    `const seen = [];
    const first = { ...cs.identity(), finalize: () => void seen.push('undone') };
    const refusing = { ...cs.identity(), initialize() { throw new Error('no'); } };
    seen.push(await channel.push(cs.compose([first, refusing])).catch(String), channel.layers);
    const messages = await channel.push(cs.compose([cs.gzip(), cs.rot(13), cs.lines()], { name: 'body' }));
    seen.push(channel.layers);
    for await (const line of messages) seen.push(line);
    await messages.write('out');
    await channel.pop();
    await channel.flush();
    say([...seen, channel.layers]);`,
  );
  expect(await said()).toEqual(['undone', 'Error: no', [], ['body'], 'one', 'two', []]);
  expect([await readText(channel), String(gunzipSync(channel.base.written()))]).toEqual(['rest', 'bhg\n']);
});

test('a worker cuts sections, with layers of its own, and need not await their close', async () => {
  const packed = gzipSync('one\ntwo\n');
  const channel = scripted(packed, 'skipped--rest');
  const { said } = inWorker(
    channel,
    `const entry = await channel.section(${packed.length});
    const seen = [entry.base === channel, await codeOf(channel.read())];
    await entry.push(cs.gzip());
    seen.push(await (await entry.push(cs.lines())).receive());
    entry.close();
    const field = await channel.section(cs.until('--'));
    seen.push(String(await field.readExactly(4)));
    await field.close();
    await field.close();
    seen.push(await codeOf(field.read()), field.readable, String(await channel.readAll()));
    const body = await channel.section(cs.chunked(), { direction: 'write' });
    await body.write('hi');
    await body.close();
    await channel.close();
    say(seen);`,
  );
  expect(await said()).toEqual([true, 'MODE', 'one', 'skip', 'CLOSED', false, 'rest']);
  expect(String(channel.base.written())).toBe('2\r\nhi\r\n0\r\n\r\n');
});

test.each([
  ['read', 'open'],
  ['write', 'closed'],
])('a worker that ends with a section open to %s leaves the channel %s', async (direction, state) => {
  const channel = scripted('12345rest');
  const { worker } = inWorker(channel, `await channel.section(5, { direction: '${direction}' });`);
  await once(worker, 'exit');
  const outcome = () => channel.readAll().then(String, (error) => error.code);
  await expect.poll(outcome, PATIENTLY).toBe(direction === 'read' ? 'rest' : 'CLOSED');
  expect(channel.inspect().state).toBe(state);
});

test("a worker's abort rejects its waiting calls with the reason, and writes no trailer", async () => {
  const [near, far] = openPair();
  const { worker, said } = inWorker(
    near,
    `await channel.push(cs.chunked());
    const messages = await channel.push(cs.lines());
    await messages.send('row');
    const reason = { why: () => 'no clone of this can be made' };
    const waiting = messages.receive().catch((error) => error === reason);
    const aborted = channel.abort(reason);
    const seen = [channel.writable, await waiting, await aborted];
    say([...seen, await codeOf(channel.read()), await codeOf(channel.close()), await channel.abort()]);`,
  );
  const exited = once(worker, 'exit');
  expect(String(await far.readExactly(9))).toBe('4\r\nrow\n\r\n');
  expect(await said()).toEqual([false, true, undefined, 'CLOSED', 'fine', undefined]);
  await expect(far.read()).rejects.toThrow();
  expect(await exited).toEqual([0]);
});

test('a shared channel shows what it waits for, and is traced', async () => {
  const [near, far] = openPair();
  const channel = await openShared(shareChannel(near));
  const events = [];
  const stop = channel.trace(({ type, name, data }) => events.push(`${type} ${name} ${data ?? ''}`));
  await channel.push(rot(13));
  await channel.write('abc');
  await channel.flush();
  stop();
  expect(events).toEqual(expect.arrayContaining(['push rot ', 'write rot abc']));
  const count = events.length;

  const read = failure(channel.read());
  await expect.poll(() => channel.inspect().waiting, PATIENTLY).toEqual([{ call: 'read', for: 'input' }]);
  expect(channel.inspect()).toEqual(near.inspect());
  expect([channel.queuedBytes, String(await far.read())]).toEqual([0, 'nop']);
  const reason = new Error('enough');
  await channel.abort(reason);
  expect(await read).toBe(reason);
  expect([channel.inspect().state, events.length]).toEqual(['closed', count]);
});

test('a shared channel can be shared again', async () => {
  const once = await openShared(shareChannel(scripted('2\n', 'abrest')));
  const twice = await openShared(shareChannel(once));
  const message = await twice.parse(function* (input) {
    return yield* input.text(Number(yield* input.line()));
  });
  expect([message, await readText(twice)]).toEqual(['ab', 'rest']);
  await twice.close();
});

test('closed channels leave nothing behind, though the worker lives on', async () => {
  const worker = `
    import { parentPort } from 'node:worker_threads';
    import { openShared } from ${url('adapters/threads/index.js')};
    parentPort.on('message', async (port) => parentPort.postMessage(await (await openShared(port)).close()));`;
  const { stdout } = await runNode(`
    import { once } from 'node:events';
    import { setTimeout } from 'node:timers/promises';
    import v8 from 'node:v8';
    import vm from 'node:vm';
    import { Worker } from 'node:worker_threads';
    import { openMemory } from 'chanstack';
    import { shareChannel } from 'chanstack/threads';
    v8.setFlagsFromString('--expose-gc');
    const worker = new Worker(new URL('data:text/javascript,' + encodeURIComponent(${JSON.stringify(worker)})));
    const channels = [];
    async function shareOne(index) {
      const channel = openMemory('data');
      channels.push(new WeakRef(channel));
      const port = shareChannel(channel);
      if (index % 2) await channel.close();
      worker.postMessage(port, [port]);
      await once(worker, 'message');
      await channel.close();
    }
    for (let index = 0; index < 200; index++) await shareOne(index);
    const kept = () => channels.filter((each) => each.deref()).length;
    for (let tries = 0; tries < 100 && kept() > 0; tries++) await setTimeout(10).then(vm.runInNewContext('gc'));
    console.log(kept());
    await worker.terminate();`);
  expect(stdout).toBe('0\n');
});
