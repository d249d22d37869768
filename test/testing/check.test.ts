import { base64, ChannelError, deflateRaw, gzip, identity, lines, rot } from 'chanstack';
import { checkLayer } from 'chanstack/testing';
import { describe, expect, test } from 'vitest';

const toHex = (data) => data.toString('hex');

function keepsTheBuffer() {
  const kept = [];
  return {
    ...identity(),
    write: (data) => void kept.push(data) ?? null,
    flush: () => Buffer.concat(kept.splice(0)),
  };
}

function flushesOnlyAtTheEnd() {
  const inner = base64();
  return { ...inner, flush: (reason, layer) => (reason === 'end' ? inner.flush(reason, layer) : null) };
}

function swallowsWhatFollows() {
  const inner = gzip({ members: 'one' });
  return { ...inner, read: (data, layer) => inner.read(data, { endInput: () => layer.endInput() }) };
}

function drainsAByteTooMany() {
  return { ...rot(1), drain: (reason) => (reason === 'pop' ? '!' : null) };
}

test.each([
  [
    'does not undo its writing',
    () => ({ read: rot(1).read, write: rot(2).write }),
    {},
    /round trip.*sample 1 /,
  ],
  [
    'forgets its last group',
    () => ({ ...base64(), flush: () => null }),
    {},
    /round trip.*0 bytes in place of 1/,
  ],
  ['keeps the buffer that it was lent', keepsTheBuffer, {}, /round trip.*0x3f at offset 0/],
  [
    'changes its chunk',
    () => ({ read: (data) => data.reverse(), write: (data) => data.reverse() }),
    {},
    /given to write/,
  ],
  [
    'carries nothing between chunks',
    () => ({ write: toHex, read: (data) => Buffer.from(String(data), 'hex') }),
    {},
    /chunking.*read in chunks of 1/,
  ],
  [
    'encodes each write by itself',
    () => ({ ...identity(), write: (data) => String(data) }),
    { samples: ['é'] },
    /chunking.*written in chunks of 1/,
  ],
  ['ignores a flush', flushesOnlyAtTheEnd, {}, /flush check/],
  [
    'swallows what follows its end',
    swallowsWhatFollows,
    { selfEnding: true },
    /exact pop.*left after the pop/,
  ],
  ['does not find its own end', identity, { selfEnding: true }, /exact pop/],
  ['adds a byte at a pop', drainsAByteTooMany, {}, /exact pop.*halfway/],
])('catches a transform that %s', async (_, make, options, message) => {
  await expect(checkLayer(make, options)).rejects.toThrow(message);
});

test('a layer that cannot flush is excused on request', async () => {
  await expect(checkLayer(flushesOnlyAtTheEnd, { flushes: false })).resolves.toBeUndefined();
});

const lineReadBy = (read) => () => ({ ...lines(), read });

function takesWhatIsThere(input) {
  const end = input.indexOf(10);
  return input.takeText(end < 0 ? input.length : end + 1).replace('\n', '');
}

function takesTheNextByteToo(input) {
  const line = input.takeLine();
  if (line !== undefined && input.at(0) === 0) input.skip(1);
  return line;
}

test.each([
  [
    'changes a message',
    lineReadBy((input) => input.takeLine()?.trim()),
    /round trip.*message 1 is 'two' in place of ' two'/,
  ],
  ['takes a chunk for a message', lineReadBy(takesWhatIsThere), /chunking.*message 0 is 'o'/],
  ['takes a byte past its message', lineReadBy(takesTheNextByteToo), /exact pop.*after message 1/],
])('catches a framing that %s', async (_, make, message) => {
  await expect(checkLayer(make, { samples: ['one', ' two'] })).rejects.toThrow(message);
});

test('checks a record framing one message at a time', async () => {
  const record = (write) => () => ({
    kind: 'framing',
    endsRecord: true,
    read: () => undefined,
    drain: (input) => input.takeText(input.length),
    write,
  });
  const samples = ['one', 'Two'];
  await expect(checkLayer(record(String), { samples })).resolves.toBeUndefined();
  await expect(
    checkLayer(
      record((text) => text.toLowerCase()),
      { samples },
    ),
  ).rejects.toThrow("'two' in place of 'Two'");
});

test('refuses a check that could not fail', async () => {
  await expect(checkLayer(lines)).rejects.toThrow('needs samples');
  await expect(checkLayer(identity, { samples: [] })).rejects.toThrow('must not be empty');
  await expect(checkLayer(identity())).rejects.toThrow('takes a function');
});

describe('pairs of input and output', () => {
  const shout = () => ({
    write: (data) => data.map((byte) => (byte >= 97 && byte <= 122 ? byte - 32 : byte)),
  });
  const squeeze = () => ({ read: (data) => String(data).replace(/ +/g, ' ') });
  const numbers = () => ({ kind: 'framing', read: (input) => input.takeNumber('u8') });

  test('check a layer that has one direction', async () => {
    await checkLayer(shout, {
      write: [
        ['aB', 'AB'],
        ['', ''],
      ],
    });
    await checkLayer(numbers, {
      read: [
        ['a', 97],
        ['ab', [97, 98]],
      ],
    });
    await checkLayer(lines, { write: [['a', 'a\n']] });
  });

  test.each([
    [
      shout,
      {
        write: [
          ['a', 'A'],
          ['b', 'b'],
        ],
      },
      /write\[1\] in one chunk: what is written has 0x42/,
    ],
    [squeeze, { read: [['a  b', 'a b']] }, /read\[0\] in chunks of 1: what is read has 0x2062/],
    [numbers, { read: [['ab', 97]] }, /message 1 is 98 in place of the end of input/],
    [lines, { write: [['a', 'a\r\n']] }, /what is written has 0x0a at offset 1/],
    [lines, { read: [] }, /read must not be empty/],
    [shout, { write: [['a', 'A']], damage: true }, /needs input/],
  ])('catch a wrong result (%#)', async (make, options, message) => {
    await expect(checkLayer(make, options)).rejects.toThrow(message);
  });
});

describe('damage', () => {
  /** Passes digits on, and leaves a chunk with anything else to `refuse`. */
  const digits = (refuse) => () => ({
    ...identity(),
    read(data, layer) {
      const at = data.findIndex((byte) => byte < 48 || byte > 57);
      return at < 0 ? data : refuse(data, at, layer);
    },
  });
  const bad = (offset) => new ChannelError('BAD_DATA', 'not a digit', { offset });
  const careful = (rest, offset) =>
    function* (data, at, layer) {
      layer.endInput(rest(data, at));
      yield data.subarray(0, at);
      throw bad(offset?.(at));
    };
  const fromBadByte = (data, at) => data.subarray(at);
  const samples = ['0123456789'];

  test('a layer that delivers the good data and gives back the rest passes', () =>
    checkLayer(digits(careful(fromBadByte)), { samples, damage: true }));

  test.each([
    [
      'drops the good data',
      () => {
        throw bad();
      },
      /what is read/,
    ],
    [
      'counts offsets from its chunk',
      careful(fromBadByte, (at) => at),
      /reading ends in BAD_DATA at offset \d+ in/,
    ],
    ['drops the rest of the chunk', careful((data, at) => data.subarray(at, at + 1)), /left after the pop/],
  ])('catches a layer that %s', async (_, refuse, message) => {
    await expect(checkLayer(digits(refuse), { samples })).resolves.toBeUndefined();
    await expect(checkLayer(digits(refuse), { samples, damage: true })).rejects.toThrow(message);
  });

  test('checksummed catches a format that has no checksum', async () => {
    const checked = checkLayer(deflateRaw, { samples, checksummed: true });
    await expect(checked).rejects.toThrow(/checksum check.*bit \d of byte/);
  });
});
