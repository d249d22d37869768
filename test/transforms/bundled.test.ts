// A user's bundle holds only what the program uses, and runs where there is no node_modules.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { root, scratchFolder } from '../support/files.js';

const withCodePages = `
  import { brotli, checksum, encoding, gzip, openMemory } from 'chanstack';
  async function main() {
    const channel = openMemory();
    const layers = () => [checksum('md5'), gzip(), brotli(), encoding('shift_jis')];
    for (const layer of layers()) await channel.push(layer);
    await channel.write('日本');
    while (channel.layers.length > 0) await channel.pop();
    await channel.seek(0);
    for (const layer of layers()) await channel.push(layer);
    console.log(String(await channel.readAll()), 'require' in globalThis);
    try {
      encoding('klingon');
    } catch (error) {
      console.log(error.name);
    }
  }
  main();`;

const withGzipAndLines = `
  import { gzipSync } from 'node:zlib';
  import { gzip, lines, openMemory } from 'chanstack';
  async function main() {
    const channel = openMemory(gzipSync('one\\ntwo\\n'));
    await channel.push(gzip());
    for await (const line of await channel.push(lines())) console.log(line);
  }
  main();`;

function bundleAndRun(contents, format) {
  const cwd = scratchFolder();
  const outfile = `${cwd}/program.${format === 'esm' ? 'mjs' : 'cjs'}`;
  const stdin = { contents, resolveDir: root };
  const { warnings } = buildSync({ stdin, bundle: true, minify: true, platform: 'node', format, outfile });
  expect(warnings).toEqual([]);
  const output = execFileSync(process.execPath, [outfile], { cwd, encoding: 'utf8' });
  return { output, code: readFileSync(outfile, 'latin1') };
}

describe.each(['esm', 'cjs'])('a minified bundle in the format %s', (format) => {
  test('has zlib, crypto and the code pages, with their licence', () => {
    const { output, code } = bundleAndRun(withCodePages, format);
    expect(output).toBe('日本 false\nRangeError\n');
    expect(code.includes('Alexander Shtuchkin')).toBe(true);
  });

  test('of a channel, gzip and lines is under 120 KB', () => {
    const { output, code } = bundleAndRun(withGzipAndLines, format);
    expect(output).toBe('one\ntwo\n');
    expect(code.length).toBeLessThan(120_000);
  });
});
