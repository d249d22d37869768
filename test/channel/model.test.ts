import { compose, createChannel, lengthPrefixed } from 'chanstack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { holding, plus, STYLES } from './styles.js';
import { turn } from './support.js';

// Each layer adds its key to every byte, so a byte shows which layers it went through. The model knows
// nothing of chunks or buffers: input is one array, and a layer applies to just the bytes read while it is on.

function layerOf({ key, style, most, kind }) {
  const answer = STYLES[style];
  const limit = () => (style === 'promise' ? Promise.resolve(most) : most);
  const read = (data) => answer(key === 0 ? data : plus(data, key));
  if (kind === 'oneToOne') return { oneToOne: true, limit, read, write: read };
  // This kind holds output back. It leaves input unchanged, so its pop is exact too.
  return { limit, ...holding(answer, key) };
}

const layer = fc.record({
  key: fc.constantFrom(0, 1, 7, 50),
  style: fc.constantFrom(...Object.keys(STYLES)),
  most: fc.constantFrom(-1, 1, 3),
  kind: fc.constantFrom('oneToOne', 'holding'),
});
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' });
const step = fc.record({
  awaited: fc.boolean(),
  action: fc.oneof(
    fc.record({ push: fc.array(layer, { minLength: 1, maxLength: 3 }) }),
    fc.record({ pop: fc.constant(true) }),
    fc.record({ readExactly: fc.nat(12) }),
    fc.record({ read: fc.integer({ min: 1, max: 12 }) }),
    fc.record({ abortAfter: fc.nat(4) }),
    fc.record({ unread: bytes(4) }),
    fc.record({ frame: bytes(5) }),
    fc.record({ write: bytes(10) }),
    fc.record({ flush: fc.constant(true) }),
  ),
});

async function run(input, sizes, baseStyle, steps, composes, traces) {
  const written = [];
  let offered = 0;
  let calls = 0;
  const answer = STYLES[baseStyle];
  const channel = createChannel({
    read() {
      const chunk = input.slice(offered, offered + sizes[calls++ % sizes.length]);
      offered += chunk.length;
      return answer(chunk.length > 0 ? chunk : null);
    },
    write: (data) => answer(void written.push(Buffer.from(data))),
  });

  /** Each unread byte, and how many of the present layers it has already passed. */
  let unread = [...input].map((byte) => ({ byte, level: 0 }));
  const stack = [];
  /** How many parts each push had. They are composed, or pushed one by one, and the model knows no difference. */
  const groups = [];
  const traced = [{ read: 0, write: 0 }];
  if (traces) {
    channel.trace(({ type, depth, data }) => {
      if (type === 'push') traced[depth] = { read: 0, write: 0 };
      if (type === 'pop') traced.length = depth;
      if (data) traced[depth][type] += data.length;
    });
  }
  const output = [];
  const pending = [];
  const readKey = (level) =>
    stack.slice(level).reduce((sum, l) => sum + (l.kind === 'oneToOne' ? l.key : 0), 0);
  const take = (count) =>
    Buffer.from(unread.splice(0, count).map(({ byte, level }) => byte + readKey(level)));
  const expectOutput = (data) =>
    output.push(
      plus(
        data,
        stack.reduce((sum, { key }) => sum + key, 0),
      ),
    );

  for (const { awaited, action } of steps) {
    if (action.push) {
      const parts = action.push.map(layerOf);
      stack.push(...action.push);
      groups.push(parts.length);
      for (const each of composes ? [compose(parts)] : parts) pending.push(channel.push(each));
    } else if (action.pop && stack.length > 0) {
      const parts = stack.splice(-groups.pop());
      unread = unread.map(({ byte, level }) => ({ byte, level: Math.min(level, stack.length) }));
      for (const _ of composes ? [parts] : parts) pending.push(channel.pop());
    } else if (action.readExactly !== undefined) {
      const read = channel.readExactly(action.readExactly);
      if (action.readExactly <= unread.length) expect(await read).toEqual(take(action.readExactly));
      else await expect(read).rejects.toMatchObject({ code: 'TRUNCATED' });
    } else if (action.read) {
      const chunk = await channel.read({ max: action.read });
      expect(chunk).toEqual(unread.length === 0 ? null : take(Math.min(chunk.length || 1, action.read)));
    } else if (action.abortAfter !== undefined) {
      const controller = new AbortController();
      const read = channel.readExactly(unread.length + 1, controller).catch((error) => error.code ?? error);
      for (let i = 0; i < action.abortAfter; i++) await (i % 2 ? turn() : null);
      controller.abort('aborted');
      expect(['aborted', 'TRUNCATED']).toContain(await read);
    } else if (action.unread) {
      await Promise.all(pending);
      channel.unread(action.unread);
      unread.unshift(...[...action.unread].map((byte) => ({ byte, level: stack.length })));
    } else if (action.frame) {
      const messages = await channel.push(lengthPrefixed({ bytes: 1 }));
      pending.push(messages.write(action.frame), channel.pop());
      expectOutput([action.frame.length, ...action.frame]);
    } else if (action.write) {
      pending.push(channel.write(action.write));
      expectOutput(action.write);
    } else if (action.flush) {
      await channel.flush();
      expect(Buffer.concat(written)).toEqual(Buffer.concat(output));
    }
    if (awaited) await Promise.all(pending);
  }
  expect(await channel.readAll()).toEqual(take(unread.length));
  if (traces) {
    const counts = channel
      .inspect()
      .stack.map(({ bytesRead, bytesWritten }) => ({ read: bytesRead, write: bytesWritten }));
    expect(counts).toEqual(traced);
  }
  await Promise.all([...pending, channel.close()]);
  expect(Buffer.concat(written)).toEqual(Buffer.concat(output));
}

/** A layer that is not oneToOne hands over its read-ahead for good, so no layer below it may change bytes. */
function withExactPops(steps) {
  const groups = [];
  return steps.map(({ awaited, action }) => {
    if (action.pop) groups.pop();
    if (!action.push) return { awaited, action };
    const push = [];
    groups.push(push);
    for (const part of action.push) {
      const isChanged = groups.flat().some(({ kind, key }) => kind === 'oneToOne' && key > 0);
      push.push(isChanged ? { ...part, kind: 'oneToOne' } : part);
    }
    return { awaited, action: { push } };
  });
}

test('no sequence of pushes, pops, reads, writes, flushes and aborts loses, repeats or reorders a byte', async () => {
  await fc.assert(
    fc.asyncProperty(
      bytes(120),
      fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }),
      fc.constantFrom('now', 'promise', 'slow'),
      fc.array(step, { maxLength: 50, size: 'max' }).map(withExactPops),
      fc.boolean(),
      fc.boolean(),
      run,
    ),
    { numRuns: Number(process.env.CHANSTACK_FUZZ_RUNS ?? 500) },
  );
});
