// examples/form-upload.ts as a process, against curl and fetch.
import { execFile, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { root, scratchFolder } from './support/files.js';
import { testWith } from './support/peers.js';
import { noise } from './transforms/helpers.js';

/** Node 26 peaks at 107 MB on the same job. */
const MAX_MEMORY = process.version.startsWith('v20.') ? 100_000_000 : 130_000_000;

async function serve() {
  const server = spawn(process.execPath, [join(root, 'build/examples/form-upload.js')]);
  const exited = once(server, 'exit');
  onTestFinished(async () => void (server.kill() && (await exited)));
  const [port] = await once(server.stdout, 'data');
  return { url: `http://127.0.0.1:${Number(port)}`, server };
}

const rowOf = (name, data) => `${name} ${data.length} ${createHash('sha256').update(data).digest('hex')}\n`;

testWith('curl', 'procfs')('takes 200 MB from curl, also chunked, in a fraction of that memory', async () => {
  const film = join(scratchFolder(), 'film');
  writeFileSync(film, Buffer.concat([noise(500_000), Buffer.from(`\r\n${'-'.repeat(26)}`.repeat(10_000))]));
  truncateSync(film, 200_000_000);
  const rows = rowOf('title', 'Holiday') + rowOf('film', readFileSync(film)) + rowOf('empty', '');

  const form = ['-F', 'title=Holiday', '-F', `film=@${film}`, '-F', 'empty='];
  const shown = '%{num_connects} %header{content-encoding} %header{transfer-encoding}\n';
  for (const coding of [[], ['-H', 'Transfer-Encoding: chunked']]) {
    const { url, server } = await serve();
    const each = ['-sS', '--noproxy', '*', '--compressed', '-w', shown, ...coding, url];
    const { stdout } = await promisify(execFile)('curl', [
      '-q',
      ...each,
      ...form,
      '--next',
      ...each,
      '-F',
      'a=b',
    ]);
    expect(stdout).toBe(`${rows}1 gzip chunked\n${rowOf('a', 'b')}0 gzip chunked\n`);
    const [, peakKiB] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.pid}/status`, 'utf8'));
    expect(peakKiB * 1024).toBeLessThan(MAX_MEMORY);
  }
});

test('a bad form is refused, and the server goes on', async () => {
  const { url, server } = await serve();
  const post = async (body, type) => {
    const response = await fetch(url, { method: 'POST', body, headers: type && { 'Content-Type': type } });
    return `${response.status} ${await response.text()}`;
  };
  const type = 'multipart/form-data; boundary="b"';
  const field = '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\nvalue\r\n';
  expect(await post('text')).toBe('400 the body is not multipart/form-data\n');
  expect(await post('--b\r\n\r\nvalue\r\n--b--', type)).toBe('400 a field has no name\n');
  expect(await post(`${field}--b`, type)).toBe('400 the form has no last boundary\n');
  expect(await post(`${field.repeat(1001)}--b--`, type)).toBe('400 over 1000 fields\n');
  await expect(post(field, type)).rejects.toThrow('fetch failed');
  expect(String(await once(server.stderr, 'data'))).toContain('before the delimiter');

  expect(await post(`preamble\r\n${field}--b--\r\nepilogue`, type)).toBe(`200 ${rowOf('a', 'value')}`);
  const form = new FormData();
  form.set('file', new Blob(['one\r\n--two']), 'file.txt');
  expect(await post(form)).toBe(`200 ${rowOf('file', 'one\r\n--two')}`);
});
