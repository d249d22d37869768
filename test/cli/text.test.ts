// A file as people save it gives the same result as a clean one, or a message that names the cause and the cure.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { shell, start } from './support.js';

async function decode(layers, input) {
  const run = start(['pipe', '--decode', layers]);
  run.child.stdin.end(input);
  return { status: await run.status, stdout: run.stdout, stderr: run.stderr };
}

const ok = (stdout) => ({ status: 0, stdout, stderr: '' });
const utf16 = (text) => Buffer.from(text, 'utf16le');

/** How the text is saved, and the layer that a message may ask for. */
const FORMS = [
  ['with a mark', (text) => `\ufeff${text}`],
  ['with CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['with CR', (text) => text.replaceAll('\n', '\r'), 'newlines:any'],
  ['with blank rows and trailing spaces', (text) => text.replaceAll('\n', '  \n\n')],
  ['in UTF-16 with a mark', (text) => utf16(`\ufeff${text}`), 'encoding:utf-16le'],
  ['in UTF-16LE', utf16, 'encoding:utf-16le'],
  ['in UTF-16BE', (text) => utf16(text).swap16(), 'encoding:utf-16be'],
];

describe.each([
  ['lines', 'one\ntwo\n', 'one\ntwo\n'],
  ['jsonLines', '{"a":1}\n[2]\n', '{"a":1}\n[2]\n'],
  ['base64', 'b25l\ndHdv\n', 'onetwo'],
  ['hex', '6f6e65\n74776f\n', 'onetwo'],
])('--decode %s', (layer, text, plain) => {
  test.each(FORMS)('%s', async (form, save, cure) => {
    const saved = save(text);
    // Spaces and blank rows are the data of `lines`.
    const expected = ok(layer === 'lines' && form.includes('blank') ? saved : plain);
    const result = await decode(layer, saved);
    if (result.status === 0 || !cure) return expect(result).toEqual(expected);
    expect([result.stdout, result.stderr]).toEqual([
      '',
      expect.stringContaining(`put ${cure} before this layer`),
    ]);
    expect(await decode(`${cure},${layer}`, saved)).toEqual(expected);
  });
});

test('lines takes CRs as they are if it is not strict', async () => {
  expect(await decode('lines:strict=no', '10%\r100%')).toEqual(ok('10%\r100%\n'));
});

test("jsonLines never changes a number's value", async () => {
  const kept = [
    '{"id":1234567890123456789}',
    '[0.1234567890123456789012,"a  \\" 1e999"]',
    '1e999',
    '[1E-999]',
    '-0',
    '["\\\\"," "]',
  ];
  const spaced = kept.map((line) => ` ${line.replace(/[:,[]/, '$& \t')} `);
  const input = [...spaced, '{ "a": 1.0, "b": "\\u00e9 3e4" }', 'null'].join('\n');
  expect(await decode('jsonLines', input)).toEqual(
    ok([...kept, '{"a":1,"b":"é 3e4"}', 'null', ''].join('\n')),
  );
});

test('jsonLines says that pretty-printed JSON goes on over several lines', async () => {
  const { status, stderr } = await decode('jsonLines', JSON.stringify([{ a: 1 }], null, 2));
  expect([status, stderr]).toEqual([1, expect.stringContaining('several lines')]);
});

test('--terminator keeps a line that a rotation has cut from spoiling the next', async () => {
  const log = join(scratchFolder(), 'log');
  writeFileSync(log, '{"n":1}\n{"n":2,"te');
  const copy = start([
    'pipe',
    '--follow',
    '--terminator',
    '\\n',
    '--from',
    log,
    '--decode',
    'jsonLines:skip',
  ]);
  await expect.poll(() => copy.stdout, { timeout: 20_000 }).toBe('{"n":1}\n');
  renameSync(log, `${log}.1`);
  writeFileSync(log, '{"n":3}\n');
  await expect.poll(() => copy.stdout, { timeout: 20_000 }).toBe('{"n":1}\n{"n":3}\n');
  await expect.poll(() => copy.stderr, { timeout: 20_000 }).toMatch(/skipped: .*not JSON/);
  expect(shell('chanstack pipe --terminator x').stderr).toMatch(/needs --follow/);
});

test.each([
  ['jsonLines:skip', JSON.stringify({ a: [1, 2] }, null, 1), 'jq -c'],
  ['jsonLines:skip', utf16('\ufeff{"a":1}\n'), 'put encoding:utf-16le before'],
  ['jsonLines:skip', '1\r2\r', 'put newlines:any before'],
  ['lines:skip', gzipSync('a\n'), 'put gzip before'],
  ['lines', Buffer.from('café\n', 'latin1'), '--decode encoding:windows-1252'],
  ['hex', '\n\ufeff61', 'put encoding:utf-8:marks=all before'],
  ['newlines:any,encoding:utf-16,lines', utf16('\ufeffone\r\ntwo\r\n'), 'put encoding before'],
  ['throttle:20,newlines:any,encoding:utf-16,lines', utf16('a\r\n'), 'put encoding before'],
  ['encoding:utf-16,lines', utf16('one\ntwo\n').swap16(), 'encoding:utf-16be'],
])('--decode %s fails with the cure (%#)', async (layers, input, cure) => {
  const { status, stdout, stderr } = await decode(layers, input);
  expect([status, stderr]).toEqual([1, expect.stringContaining(cure)]);
  expect(stdout).not.toMatch(/two|\n\n|2/);
});

test('only the first line end is taken for a sign of the wrong layers', async () => {
  expect(await decode('encoding:utf-16', utf16('a\n\u0a00'))).toEqual(ok('a\n\u0a00'));
  expect(await decode('newlines:any', 'a\n\r\0\n')).toEqual(ok('a\n\n\0\n'));
});

test('skip leaves out a cut first line, and all of a pretty-printed value among the records', async () => {
  const { status, stdout } = await decode('jsonLines:skip', '{"a":1,\n 1\n[\n 2,\n 3\n]\n\ufeff4\n 5\n');
  expect([status, stdout]).toEqual([0, '1\n4\n5\n']);
});

test('--terminator must be in the encoding of a UTF-16 log', async () => {
  const log = join(scratchFolder(), 'log');
  writeFileSync(log, utf16('\ufeffone\ntw'));
  const args = ['pipe', '--follow', '--from', log, '--decode', 'encoding:utf-16le,lines', '--terminator'];
  const refused = start([...args, '\\n']);
  expect([await refused.status, refused.stderr]).toEqual([
    1,
    expect.stringContaining("'\\n\\0' for UTF-16LE"),
  ]);
  const copy = start([...args, '\\n\\0']);
  await expect.poll(() => copy.stdout, { timeout: 20_000 }).toBe('one\n');
  renameSync(log, `${log}.1`);
  writeFileSync(log, utf16('\ufeffthree\n'));
  await expect.poll(() => copy.stdout, { timeout: 20_000 }).toBe('one\ntw\nthree\n');
});
