// examples/tar.ts and its command, against GNU tar.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  appendFileSync,
  closeSync,
  mkdirSync,
  openSync,
  readFileSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { createChannel, openFile, openMemory } from 'chanstack';
import { openRandomCuts } from 'chanstack/testing';
import { expect, test } from 'vitest';
import { addEntry, entries } from '../build/examples/tar.js';
import { root, scratchFolder } from './support/files.js';
import { testWith } from './support/peers.js';
import { noise } from './transforms/helpers.js';

const withTar = testWith('gnu-tar');
const HUGE = 8 * 2 ** 30;
const FILES = {
  empty: Buffer.alloc(0),
  'one block': noise(512),
  'Grüße.bin': noise(70_001),
  [`${'folder'.repeat(15)}/${'name'.repeat(15)}`]: Buffer.from('a long name\n'),
};

function folderWith(files) {
  const cwd = scratchFolder();
  for (const [name, data] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), data);
  }
  const script = join(root, 'build/examples/tar-command.js');
  return {
    path: (name) => join(cwd, name),
    sh: (command) => execFileSync('sh', ['-c', command], { cwd }),
    tar: (...args) => execFileSync('tar', args, { cwd }),
    example: (...args) => spawnSync(process.execPath, [script, ...args], { cwd, encoding: 'utf8' }),
  };
}

async function listOf(archive) {
  const rows = [];
  for await (const { name, size } of entries(archive)) rows.push(`${size} ${name}`);
  return rows;
}

for (const format of ['gnu', 'ustar', 'pax']) {
  withTar(`reads GNU tar's ${format} format, however it is cut`, async () => {
    const bytes = folderWith(FILES).tar('-c', `--format=${format}`, ...Object.keys(FILES));
    const found = {};
    for await (const { name, content } of entries(openRandomCuts(bytes, { seed: 1, maxChunk: 700 })))
      found[name] = (await content.readAll()).toString('hex');
    expect(Object.entries(found)).toEqual(
      Object.entries(FILES).map(([name, data]) => [name, data.toString('hex')]),
    );
  });
}

withTar('gets past folders, long links and a sparse file with many holes', async () => {
  const { path, sh, tar } = folderWith({ 'folder/file': 'text', holes: '' });
  sh(`ln -s ${'far/'.repeat(40)} link`);
  const file = openSync(path('holes'), 'r+');
  for (let island = 0; island < 30; island++) writeSync(file, 'x', island * 100_000);
  closeSync(file);
  const archive = openMemory(tar('--sparse', '-c', 'link', 'holes', 'folder'));
  expect(await listOf(archive)).toEqual(['0 link', '2900001 holes', '0 folder/', '4 folder/file']);
});

withTar('writes a compressed archive that GNU tar extracts, and lists it', () => {
  const { example, tar } = folderWith(FILES);
  expect(example('create', 'out.tgz', ...Object.keys(FILES))).toMatchObject({ status: 0, stderr: '' });
  for (const [name, data] of Object.entries(FILES))
    expect(tar('-xzOf', 'out.tgz', name).equals(data)).toBe(true);
  const rows = Object.entries(FILES).map(([name, data]) => `${data.length} ${name}\n`);
  expect(example('list', 'out.tgz')).toMatchObject({ status: 0, stdout: rows.join('') });
});

withTar('a .gz entry that is left after one line, or is damaged, does not disturb the next', () => {
  const log = gzipSync(`first\n${noise(400_000).toString('base64')}`);
  const damaged = Buffer.from(log).fill(0xff, 10, 20);
  const files = { 'log.gz': log, 'damaged.gz': damaged, 'cut.gz': log.subarray(0, 15), last: 'still here\n' };
  const { example, tar } = folderWith(files);
  tar('-cf', 'in.tar', ...Object.keys(files));
  const { status, stdout, stderr } = example('head', 'in.tar');
  expect(stdout.split('\n')).toEqual([
    'log.gz: first',
    expect.stringMatching(/^damaged\.gz: \(gzip: .*invalid block type/),
    expect.stringMatching(/^cut\.gz: \(gzip: .*ends/),
    'last: still here',
    '',
  ]);
  expect({ status, stderr }).toEqual({ status: 1, stderr: '' });
});

withTar('lists an entry of 8 GiB without reading it', async () => {
  const { path, sh, tar } = folderWith({ huge: '', last: 'end\n' });
  truncateSync(path('huge'), HUGE);
  // GNU tar's own header, and then a hole in place of the zeros that it would write.
  sh('tar -c huge | head -c 512 > in.tar');
  truncateSync(path('in.tar'), 512 + HUGE);
  appendFileSync(path('in.tar'), tar('-c', 'last'));
  expect(String(tar('-tf', 'in.tar'))).toBe('huge\nlast\n');
  tar('--sparse', '-cf', 'sparse.tar', 'huge', 'last');

  for (const name of ['in.tar', 'sparse.tar']) {
    const archive = await openFile(path(name));
    expect(await listOf(archive)).toEqual([`${HUGE} huge`, '4 last']);
    expect(archive.inspect().stack[0].bytesRead).toBeLessThan(2 * 2 ** 20);
    await archive.close();
  }
});

withTar('GNU tar reads the size of an entry of 8 GiB', async () => {
  const { path, tar } = folderWith({});
  const archive = await openFile(path('out.tar'), 'w');
  // Only the header is written, and a hole stands for the rest.
  const adding = addEntry(archive, { name: 'huge', size: HUGE }, (content) => content.flush());
  await expect(adding).rejects.toMatchObject({ code: 'TRUNCATED' });
  truncateSync(path('out.tar'), 512 + HUGE + 1024);
  expect(String(tar('-tvf', 'out.tar'))).toMatch(new RegExp(` ${HUGE} .* huge\n$`));
});

withTar('an archive that is cut or damaged is an error', async () => {
  const { path, tar } = folderWith({ large: '' });
  truncateSync(path('large'), 3_000_000);
  tar('-cf', 'in.tar', 'large');
  const bytes = readFileSync(path('in.tar'));
  for (const size of [2_000_000, 100]) {
    truncateSync(path('in.tar'), size);
    const archive = await openFile(path('in.tar'));
    await expect(listOf(archive)).rejects.toMatchObject({ code: 'TRUNCATED' });
    await archive.close();
  }
  await expect(listOf(openMemory(bytes.fill('L', 0, 1)))).rejects.toThrow('wrong checksum');
});

test.each([
  ['four', 'TRUNCATED'],
  ['longer', 'TOO_LARGE'],
])('writing %s into an entry of five bytes is %s', async (text, code) => {
  const archive = createChannel({ write: () => {} });
  const adding = addEntry(archive, { name: 'a', size: 5 }, (content) => content.write(text));
  await expect(adding).rejects.toMatchObject({ code });
});
