// Every built-in layer and framing, on input that is damaged, cut short or padded.
import zlib from 'node:zlib';
import * as layers from 'chanstack';
import { commFraming } from 'chanstack/comm';
import { kvFraming } from 'chanstack/kv';
import { skillFraming } from 'chanstack/skill';
import { checkLayer } from 'chanstack/testing';
import { tls } from 'chanstack/tls';
import { zeusFraming } from 'chanstack/zeus';
import { expect, test } from 'vitest';
import { tree } from '../support/framings.js';
import { tlsOptions } from '../support/tls.js';
import { join, noise, readToFault } from './helpers.js';

const { base64, brotli, checksum, chunked, contentLength, counter, deflate, deflateRaw, delimited } = layers;
const { encoding, framing, gzip, hex, identity, idleTimeout, inverse, jsonLines, lengthPrefixed } = layers;
const { limit, lines, mapMessages, netstring, newlines, openMemory, otp, payloads, perDirection } = layers;
const { openPair, rewind, rot, serverSentEvents, spacer, spy, throttle, until, zstd } = layers;

const damage = Number(process.env.CHANSTACK_FUZZ_RUNS ?? 24);
const PAYMENT = 'pay 100 to Alice\n';
const PROSE = 'all work and no play, '.repeat(6);
const buffers = (...texts) => texts.map((text) => Buffer.from(text));
const writing = (...samples) => ({ samples, flushes: false });
const reading = (...read) => ({ read });
const passing = (data) => reading([data, data]);
const summed = { ...writing(PAYMENT, PROSE), checksummed: true };
const japanese = writing('aｱ日本語表0');
const twoMembers = (compress) => reading([join(compress('one '), compress('two')), 'one two']);
const flushed = zlib.deflateRawSync(PROSE, { finishFlush: zlib.constants.Z_SYNC_FLUSH });

function compressedMessages() {
  const { compress, expand } = layers.perMessageDeflate();
  return mapMessages(netstring(), { read: expand, write: compress });
}

/** The name of the export comes first. */
const CASES = [
  ['base64', base64, writing('abcde', noise(250))],
  ['base64, wrapped', () => base64({ wrap: 20, url: true }), writing(noise(40), noise(250))],
  ['base64, marked', base64, reading(['\ufeffYW Jj\r\nZA==\r\nZQ', 'abcde'])],
  ['base64, with long gaps', base64, reading([`YW${' '.repeat(600)}Jj`, 'abc'])],
  ['hex', hex, writing(noise(20))],
  ['hex, spaced', hex, reading(['6 1 62\r\n6\n\n3 ', 'abc'], ['\ufeff61', 'a'])],
  ['spacer', () => spacer(3, '--'), writing(noise(20))],
  ['newlines', newlines, writing('a\n\rb\n\n')],
  ['newlines, any', () => newlines({ read: 'any' }), reading(['a\r\n\rb\n\r', 'a\n\nb\n\n'])],
  ['encoding, UTF-8', () => encoding('utf-8', { bom: true }), writing('aé€😀b')],
  ['encoding, UTF-16', () => encoding('utf-16'), writing('a😀😀é')],
  ['encoding, all marks', () => encoding('utf-8', { marks: 'all' }), reading(['\ufeff\ufeffa\ufeffb', 'ab'])],
  ['encoding, Windows-1252', () => encoding('windows-1252'), writing('ÿaþï»¿€')],
  ['encoding, Shift_JIS', () => encoding('shift_jis'), japanese],
  ['encoding, EUC-JP', () => encoding('euc-jp'), japanese],
  ['encoding, GB18030', () => encoding('gb18030'), writing('a中😀\ufffdé0')],
  ['encoding, GBK', () => encoding('gbk'), writing('a中文€0')],
  ['encoding, ISO-2022-JP', () => encoding('iso-2022-jp'), writing('a日本¥b\\語\n', '日本')],
  ['encoding, Big5', () => encoding('big5'), writing('a中文0')],
  ['rot', () => rot(3), writing(PAYMENT)],
  ['otp', () => otp({ read: Buffer.alloc(6, 0x20) }), reading(['abcdef', 'ABCDEF'])],
  ['otp, key channel', () => otp({ read: openMemory('      ') }), reading(['abcdef', 'ABCDEF'])],

  ['identity', identity, passing(PAYMENT)],
  ['counter', () => counter({ exact: true }), passing(PAYMENT)],
  ['checksum', () => checksum('crc32', { exact: true }), passing(PAYMENT)],
  ['spy', () => spy({ read: async () => {} }), passing(PAYMENT)],
  ['limit', () => limit(6, { exact: true }), passing('abcdef')],
  ['rewind', () => rewind(4), passing(PAYMENT)],
  ['throttle', () => throttle(1e9), passing(PAYMENT)],
  ['idleTimeout', () => idleTimeout(60_000), passing(PAYMENT)],
  ['until', () => until('aab'), writing('abaaxa', '')],
  [
    'chunked',
    chunked,
    reading(['3;a="b"\r\none\r\nA\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n', 'one0123456789']),
  ],
  ['payloads', () => payloads(netstring({ maxSize: 20 })), reading(['2:ab,0:,5:hello,', 'abhello'])],
  [
    'payloads, delimited',
    () => payloads(delimited('--', { maxSize: 6 })),
    reading(['ab----c-d--e', 'abc-de']),
  ],
  [
    'payloads, skipping',
    () => payloads(netstring({ maxSize: 4 }), { onSkip() {} }),
    reading(['2:ab,5:hello,1:c,', 'abc']),
  ],
  ['inverse', () => inverse(hex()), reading(['abc', '616263'])],
  ['inverse, of text', () => inverse(encoding('latin1')), reading(['aébé', Buffer.from('aébé', 'latin1')])],
  ['inverse, of until', () => inverse(until('ba')), reading(['aabb', 'aabbba'])],
  ['perDirection', () => perDirection({ read: base64() }), reading(['YWJjZGU=', 'abcde'])],
  ['perDirection, of gzip', () => perDirection({ read: gzip(), write: gzip() }), summed],

  ['gzip', gzip, summed],
  ['gzip, one member', () => gzip({ members: 'one', level: 0, header: { name: 'a' } }), summed],
  ['gzip, two members', gzip, twoMembers(zlib.gzipSync)],
  ['gzip, padded', () => gzip({ padded: true }), reading([join(zlib.gzipSync('one'), '\0\0\0'), 'one'])],
  ['deflate', deflate, summed],
  ['deflateRaw', deflateRaw, writing(PAYMENT, PROSE)],
  ['deflateRaw, to a flush', () => deflateRaw({ endsAtFlush: true }), reading([flushed, PROSE])],
  ['brotli', brotli, writing(PAYMENT, PROSE)],
  ['zstd', zstd, summed],
  ['zstd, two frames', zstd, zlib.zstdCompressSync && twoMembers(zlib.zstdCompressSync)],

  ['lines', () => lines({ maxSize: 6 }), reading(['\ufeffab\r\n€\n\nlast', ['ab', '€', '', 'last']])],
  [
    'lines, strict',
    () => lines({ strict: true, invalid: 'replace', requireTerminator: true }),
    writing('a', '€'),
  ],
  ['jsonLines', () => jsonLines({ maxSize: 6 }), reading(['\ufeff\n[1]\r\n \n\n"é"\n0', [[1], 'é', 0]])],
  ['delimited', () => delimited('aba', { maxSize: 6 }), writing(...buffers('x', '', 'bbb'))],
  [
    'lengthPrefixed',
    () => lengthPrefixed({ length: 'varint', maxSize: 6 }),
    writing(...buffers('ab', '', 'hello')),
  ],
  ['netstring', netstring, writing(...buffers('ab', '', '0123456789'))],
  ['contentLength', contentLength, writing(...buffers('"é"', '', '{}'))],
  ['contentLength, spaced', contentLength, reading(['\r\nContent-Length: 1\n\na\r\n\n', buffers('a')])],
  ['mapMessages', () => mapMessages(netstring(), { read: String }), writing('ab', 'c')],
  ['perMessageDeflate', compressedMessages, writing(...buffers(PAYMENT, '', PAYMENT))],
  ['framing', () => framing({ read: tree }), reading(['lé\r\n2uxabat\x02é', ['lé', ['x', 'é']]])],
  [
    'serverSentEvents',
    serverSentEvents,
    writing({ data: 'a\nb', id: '1' }, { data: '', event: 'é', retry: 5 }),
  ],
  [
    'serverSentEvents, any line end',
    () => serverSentEvents({ maxSize: 12 }),
    reading(['\ufeff:\rid:1\r\n\r\ndata:a\r\rdata\r\n\r\n', [{ data: 'a', id: '1' }, { data: '' }]]),
  ],
  ['commFraming', commFraming, writing(['send', '1', '{set x é}'], ['a\\'])],
  ['kvFraming', kvFraming, writing({ quit: '1', class: 'PyExit' })],
  ['skillFraming', skillFraming, writing('success é', '')],
  ['zeusFraming', zeusFraming, writing('T:0:4711:test', '', 'é')],
];

test.for(CASES)('%s gives the same outcome at any chunking', async ([name, make, options], { skip }) => {
  skip(name.startsWith('zstd') && !zlib.zstdCompressSync, 'this Node has no zstd');
  await checkLayer(make, { ...options, damage });
});

test('no flipped bit after the magic number lets gzip pass for plain data', async () => {
  const wire = zlib.gzipSync(PAYMENT);
  const wrong = [];
  for (let bit = 16; bit < wire.length * 8; bit++) {
    const file = openMemory(wire.map((byte, at) => (at === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte)));
    await file.push(gzip());
    const rawInstead = () => file.pop().then(() => file.readAll());
    const text = await file
      .readAll()
      .catch(rawInstead)
      .then(String, () => undefined);
    if (text !== undefined && text !== PAYMENT) wrong.push(bit);
  }
  expect(wrong).toEqual([]);
});

/** A TLS client's outcome when the server's last two records go through `spoil`. Each run has new keys. */
async function overTls({ server, client }, spoil, size) {
  const [near, far] = openPair();
  let held;
  await near.push({ ...identity(), limit: () => (held ? size : -1) });
  await far.push({
    ...identity(),
    write: (data) => (held?.push(Buffer.from(data)) ? null : data),
    flush: (reason) => (reason === 'end' ? spoil(Buffer.concat(held)) : null),
  });
  await Promise.all([near.push(tls(client)), far.push(tls(server))]);
  await Promise.all([far.write('.').then(() => far.flush()), near.readExactly(1)]);
  held = [];
  await far.write(PAYMENT);
  await far.end();
  const { data, error } = await readToFault(near);
  const popError = await near.pop().catch((thrown) => thrown);
  await Promise.all([near.abort(), far.abort()]);
  return [String(data), error?.code, popError?.code];
}

test('tls gives the same outcome at any chunking, and never takes damage for the end', async () => {
  const options = tlsOptions();
  expect(await overTls(options, (wire) => join(wire, 'more'), 1)).toEqual([PAYMENT, undefined, undefined]);
  // The two records have 39 and 24 bytes.
  for (const at of [0, 3, 4, 10, 38, 39, 43, 50, 62]) {
    const flip = (wire) => wire.map((byte, index) => (index === at ? byte ^ 2 : byte));
    for (const spoil of [flip, (wire) => wire.subarray(0, at)]) {
      const outcome = await overTls(options, spoil, 1000);
      expect(outcome.slice(0, 2)).toEqual([at < 39 ? '' : PAYMENT, expect.any(String)]);
      expect(await overTls(options, spoil, 1), `at ${at}`).toEqual(outcome);
    }
  }
});

test('the cases name every layer that chanstack exports', () => {
  const named = CASES.map(([name]) => name.split(',')[0]);
  const others =
    /^(open|connect|listen|accept|createChannel|ChannelError|encodeNumber|hexDump|relay|requests|compose)/;
  expect(Object.keys(layers).filter((name) => !others.test(name) && !named.includes(name))).toEqual([]);
});
