// An archive of many small entries, each read whole. What is measured is the cost of an entry.
import { buffer } from 'node:stream/consumers';
import tar from 'tar-stream';
import { race } from './measure.js';
import { channelOf, cut, KIB, streamOf } from './sources.js';

const ENTRIES = 20_000;
const BLOCK = 512;

const sizeOf = (index: number): number => 100 + (index % 900);

async function archiveInChunks(): Promise<Buffer[]> {
  const pack = tar.pack();
  for (let i = 0; i < ENTRIES; i++) pack.entry({ name: `files/${i}.txt` }, Buffer.alloc(sizeOf(i), 'x'));
  pack.finalize();
  return cut(await buffer(pack), 64 * KIB);
}

/** Both contenders check the header's sum, and count an entry if it has its name and all its bytes. */
function parseHeader(header: Buffer): { name: string; size: number } {
  let sum = 8 * 0x20;
  for (let at = 0; at < BLOCK; at++) if (at < 148 || at >= 156) sum += header[at] as number;
  const octal = (from: number, to: number): number => Number.parseInt(header.toString('latin1', from, to), 8);
  if (sum !== octal(148, 156)) throw new Error('bad header');
  return { name: header.toString('utf8', 0, header.indexOf(0)), size: octal(124, 136) };
}

function isEntry(index: number, name: string, bytes: number): boolean {
  return name === `files/${index}.txt` && bytes === sizeOf(index);
}

async function withSections(chunks: Buffer[]): Promise<number> {
  const archive = channelOf(chunks);
  let count = 0;
  for (let header = await archive.readExactly(BLOCK); header[0]; header = await archive.readExactly(BLOCK)) {
    const { name, size } = parseHeader(header);
    const entry = await archive.section(size);
    let bytes = 0;
    for await (const chunk of entry) bytes += chunk.length;
    await entry.close();
    await archive.skip(-size & (BLOCK - 1));
    if (isEntry(count, name, bytes)) count++;
  }
  return count;
}

function withTarStream(chunks: Buffer[]): Promise<number> {
  return new Promise((resolve, reject) => {
    const extract = tar.extract();
    let count = 0;
    extract.on('entry', ({ name }, entry, next) => {
      let bytes = 0;
      entry.on('data', (chunk) => {
        bytes += (chunk as Buffer).length;
      });
      entry.on('end', () => {
        if (isEntry(count, name, bytes)) count++;
        next();
      });
    });
    extract.on('finish', () => resolve(count)).on('error', reject);
    streamOf(chunks).pipe(extract as unknown as NodeJS.WritableStream);
  });
}

export async function entries(): Promise<void> {
  const chunks = await archiveInChunks();
  await race({
    total: ENTRIES,
    unit: 'entries',
    ours: () => withSections(chunks),
    others: { 'tar-stream': () => withTarStream(chunks) },
    targets: { 'tar-stream': 1 },
  });
}
