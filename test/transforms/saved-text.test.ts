// The same content, saved in each way that editors and exports do, through every text layer.
import { gzipSync } from 'node:zlib';
import {
  base64,
  contentLength,
  encoding,
  hex,
  jsonLines,
  lines,
  newlines,
  serverSentEvents,
} from 'chanstack';
import { describe, expect, test } from 'vitest';
import { cut, scripted } from '../support/channels.js';
import { bytes, decode, encode, failure, join, reading, readToFault } from './helpers.js';

const utf16le = (text) => Buffer.from(text, 'utf16le');
const utf16be = (text) => utf16le(text).swap16();
const utf32le = (text) => Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0)).buffer);
const utf32be = (text) => utf32le(text).swap32();
const crlf = (text) => text.replaceAll('\n', '\r\n');
const decoder = (label) => [() => encoding(label), `encoding('${label}')`];

/** Each way to save a text, and the layer that undoes it, with the advice that leads there. */
const FORMS = {
  plain: [(text) => text],
  marked: [(text) => `\ufeff${text}`],
  CRLF: [crlf],
  CR: [(text) => text.replaceAll('\n', '\r'), () => newlines({ read: 'any' }), "newlines({ read: 'any' })"],
  'blank rows': [(text) => `\n${text}\n\n`],
  'trailing spaces': [(text) => text.replace(/(?<=.)\n/g, ' \t\n')],
  'UTF-16LE': [utf16le, ...decoder('utf-16le')],
  'UTF-16BE': [utf16be, ...decoder('utf-16be')],
  'UTF-16LE, marked': [(text) => utf16le(`\ufeff${crlf(text)}`), ...decoder('utf-16le')],
  'UTF-16BE, marked': [(text) => utf16be(`\ufeff${text}`), ...decoder('utf-16be')],
  'UTF-16LE, blank rows': [(text) => utf16le(`\n${text}`), ...decoder('utf-16le')],
  'UTF-16BE, blank rows': [(text) => utf16be(crlf(`\n${text}`)), ...decoder('utf-16be')],
};

const trimmed = (texts) => texts.map((text) => text.trimEnd()).filter(Boolean);
const joinedText = (chunks) => String(Buffer.concat(chunks));

/** Each layer, its clean input, what to compare of its output, the right value, and the forms that it refuses. */
const READERS = [
  ['lines', () => lines({ strict: true }), 'one\nGrüße\n', trimmed, ['one', 'Grüße'], /^CR$|UTF/],
  ['jsonLines', jsonLines, '{"a":1}\n["é"]\n', (all) => all, [{ a: 1 }, ['é']], /^CR$|UTF/],
  ['base64', base64, 'YWJj\nZGVm\n', joinedText, 'abcdef', /UTF/],
  ['hex', hex, '6162\n63\n', joinedText, 'abc', /UTF/],
  [
    'serverSentEvents',
    serverSentEvents,
    'data: one\n\ndata: é\n\n',
    (events) => trimmed(events.map(({ data }) => data)),
    ['one', 'é'],
    /UTF/,
  ],
];

async function readThrough(data, size, ...layers) {
  const channel = scripted(...cut(data, size));
  let pushed;
  for (const layer of layers) pushed = await channel.push(layer);
  const items = [];
  for await (const item of pushed.receive ? pushed : channel) items.push(item);
  return items;
}

describe.each(READERS)('%s', (_, make, text, view, expected, refused) => {
  test.each(Object.entries(FORMS))(
    'reads %s, or names the layer that makes it',
    async (form, [save, cure, advice]) => {
      for (const size of [1, 3, 1000]) {
        const read = (...below) => readThrough(save(text), size, ...below, make());
        if (refused.test(form)) await expect(read()).rejects.toThrow(advice);
        else expect(view(await read())).toEqual(expected);
        if (cure) expect(view(await read(cure()))).toEqual(expected);
      }
    },
  );

  test.each([
    ['LE', utf32le],
    ['BE', utf32be],
  ])('names UTF-32%s, at the latest once encoding is added', async (order, save) => {
    const error = failure('BAD_DATA', `the text is UTF-32${order}, which is not supported`);
    for (const size of [1, 1000]) {
      await expect(readThrough(save(text), size, make())).rejects.toThrow(/UTF-(16|32)/);
      const marked = save(`\ufeff${text}`);
      await expect(readThrough(marked, size, encoding('utf-8'), make())).rejects.toMatchObject(error);
    }
  });
});

describe('lines', () => {
  test('by default, CRs and NULs are part of a line', async () => {
    expect(await readThrough('a\0b\0\nc\rd\r', 1, lines())).toEqual(['a\0b\0', 'c\rd\r']);
    expect(await readThrough('a\rb\r', 1, lines())).toEqual(['a\rb\r']);
  });

  test('strict takes progress bars and stray NULs as they are', async () => {
    const texts = ['10%\r20%', 'one\0two and more', '\0\0\0\0\0\0\0\0after a hole', 'a\rb'];
    expect(await readThrough(texts.join('\n'), 1, lines({ strict: true }))).toEqual(texts);
  });

  test.each([
    ['UTF-16LE', utf16le],
    ['UTF-16BE', utf16be],
    ['UTF-32LE', utf32le],
    ['UTF-32BE', utf32be],
  ])('strict knows %s in Cyrillic too', async (name, save) => {
    await expect(readThrough(save('Привет\nмир\n'), 1000, lines({ strict: true }))).rejects.toThrow(name);
  });

  test.each([1, 1000])('a line over the limit names CR line ends, in chunks of %i', async (size) => {
    const read = (text) => readThrough(text, size, lines({ maxSize: 8 }));
    await expect(read('one\rtwo\rthree\r\n')).rejects.toMatchObject(failure('TOO_LARGE', 'end in CR'));
    await expect(read('one two three\r')).rejects.toThrow(/bytes \(at offset 0\)$/);
  });
});

describe('jsonLines', () => {
  test.each([2, '\t'])('says that a value indented by %j goes on over several lines', async (indent) => {
    for (const value of [[{ a: 1 }], { a: [1] }]) {
      const read = readThrough(crlf(JSON.stringify(value, null, indent)), 1, jsonLines());
      await expect(read).rejects.toMatchObject(failure('BAD_DATA', 'goes on over several lines'));
    }
  });

  test('does not say so of a last line that is cut off', async () => {
    await expect(readThrough('{"a":1,', 1, jsonLines())).rejects.toThrow(/^(?!.*several lines)/);
  });

  test('parse and stringify keep large numbers, and null', async () => {
    const text = '1234567890123456789\nnull\n';
    const channel = scripted(text);
    const messages = await channel.push(
      jsonLines({
        parse: (line) => ({ value: line === 'null' ? null : BigInt(line) }),
        stringify: ({ value }) => String(value),
      }),
    );
    const values = [];
    for await (const message of messages) {
      values.push(message.value);
      await messages.send(message);
    }
    expect([values, String(channel.base.written())]).toEqual([[1234567890123456789n, null], text]);
  });

  test('a line that parse refuses can be skipped', async () => {
    const messages = await scripted('1\nx\n2\n').push(jsonLines({ parse: BigInt }));
    expect(await messages.receive()).toBe(1n);
    await expect(messages.receive()).rejects.toMatchObject({ code: 'BAD_DATA', offset: 2 });
    await messages.skip();
    expect(await messages.receive()).toBe(2n);
  });

  test.each(['[\n1]', ' ', undefined])('stringify may not return %j', async (line) => {
    const messages = await scripted().push(jsonLines({ stringify: () => line }));
    await expect(messages.write([1])).rejects.toMatchObject(failure('BAD_DATA'));
  });

  test('parse must be a function', () => expect(() => jsonLines({ parse: true })).toThrow('parse must be'));
});

describe.each([1, 1000])('contentLength, in chunks of %i', (size) => {
  const message = (body) => `Content-Length: ${body.length}\r\n\r\n${body}`;

  test('passes over blank lines around its messages', async () => {
    const text = `\r\n${message('one')}\r\n\n${message('two')}\r\n`;
    expect((await readThrough(text, size, contentLength())).map(String)).toEqual(['one', 'two']);
  });

  test.each([
    ['a banner', 'Server started\r\n'],
    ['a warning and a blank line', 'Warning: old\n\n'],
    ['a warning and a banner', 'Warning: old\nstarted\n'],
    ['a line that is not UTF-8', bytes('e9 0a')],
    ['a very long line', `${'x'.repeat(20_000)}\n`],
  ])('skip gets past %s', async (_, stray) => {
    const channel = scripted(...cut(join(message('one'), '\r\n', stray, message('two')), size));
    const messages = await channel.push(contentLength());
    expect(String(await messages.receive())).toBe('one');
    await expect(messages.receive()).rejects.toThrow();
    await messages.skip();
    expect([String(await messages.receive()), await messages.receive()]).toEqual(['two', null]);
  });
});

test.each([
  ['base64', base64, '\ufeffYWJj!', 'BAD_DATA', 7],
  ['base64', base64, bytes('efbb'), 'BAD_DATA', 0],
  ['base64', base64, 'YWJjZ', 'TRUNCATED', 5],
  ['hex', hex, '\ufeff61x', 'BAD_DATA', 5],
  ['hex', hex, '616', 'TRUNCATED', 3],
  ['encoding', () => encoding('utf-8'), bytes('6162ff'), 'BAD_DATA', 2],
  ['encoding', () => encoding('utf-8'), bytes('fffe 6100 62'), 'TRUNCATED', 4],
])('a fault under %s has its offset (%#)', async (_, make, input, code, offset) => {
  for (const size of [1, 1000]) {
    const { error } = await readToFault(await reading(make(), ...cut(input, size)));
    expect(error).toMatchObject({ code, offset });
  }
});

test.each(['gbk', 'GB2312', 'x-gbk', 'chinese'])(
  '%s reads four-byte codes, and does not write them',
  async (label) => {
    expect(String(await decode(encoding(label), bytes('d6d0 9439fc36 80'), 1))).toBe('中😀€');
    await expect(encode(encoding(label), '中😀')).rejects.toMatchObject({ code: 'BAD_DATA', offset: 3 });
  },
);

test.each([
  [lines, 'TOO_LARGE', 100],
  [jsonLines, 'TOO_LARGE', 100],
  [jsonLines, 'BAD_DATA', 1000],
])('%o names the hole that copytruncate leaves in a log, as %s', async (framing, code, maxSize) => {
  for (const size of [1, 1000]) {
    const channel = scripted(...cut(`${'\0'.repeat(300)}{}\n`, size));
    const messages = await channel.push(framing({ maxSize }));
    await expect(messages.receive()).rejects.toMatchObject(failure(code, 'copytruncate'));
  }
});

describe.each([1, 1000])('in chunks of %i', (size) => {
  test('jsonLines passes over the marks of joined files, but not one in a string', async () => {
    const text = '\ufeff1\n\ufeff\r\n\ufeff\ufeff"\ufeff"\n\ufeff 3\n\ufeff';
    expect(await readThrough(text, size, jsonLines())).toEqual([1, '\ufeff', 3]);
    const messages = await scripted(...cut(join(text, '\n', bytes('ef0a')), size)).push(jsonLines());
    await messages.skip();
    await messages.skip();
    expect(await messages.receive()).toBe(3);
    await messages.skip();
    expect(await messages.receive()).toBe(null);
  });

  test.each([
    ['a mark after a value', jsonLines, '{}\ufeff{}\n', 'put a line end between joined files'],
    ['gzip', lines, gzipSync('a\n'), /UTF-8: the input is compressed; read it through gzip\(\)/],
    ['gzip', jsonLines, gzipSync('1\n'), 'read it through gzip()'],
    ['base64url', base64, 'YW_j', /for base64url, give the option url$/],
    ['PEM', base64, '-----BEGIN X-----\nYWJj\n', 'remove its -----BEGIN'],
    ['plain base64', () => base64({ url: true }), 'YW/j', 'leave out the option url'],
    ['a later mark', base64, 'YWJj\n\ufeffYWJj', "marks: 'all'"],
    ['a later mark', hex, '61\n\ufeff62', "marks: 'all'"],
    ['the byte order', () => encoding('utf-16'), utf16be('Grüße'), 'perhaps the text is UTF-16BE'],
  ])('the error names %s (%#)', async (_, make, input, cause) => {
    await expect(readThrough(input, size, make())).rejects.toThrow(cause);
  });

  test('a line end does not end a group of base64, since lines may have any width', async () => {
    const data = bytes('610620');
    expect(String(await encode(base64({ wrap: 2 }), data))).toBe('YQ\nYg\n');
    expect(await decode(base64(), 'YQ\nYg\n', size)).toEqual(data);
  });
});
