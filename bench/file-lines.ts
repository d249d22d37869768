// Whole jobs on the lines of a real file, from its opening to its close.
import { once } from 'node:events';
import { createReadStream, createWriteStream, rmSync, statSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { createGunzip, gzipSync } from 'node:zlib';
import { encoding, gzip, lines, openFile, type Transform } from 'chanstack';
import iconv from 'iconv-lite';
import split2 from 'split2';
import { linesInLoop, writeInLoop } from './file-floors.js';
import { LINE_COUNT, logLines, scratchFile, textOf } from './log.js';
import { type Contender, race, timed } from './measure.js';
import { emitted } from './sources.js';

interface Reading {
  accents?: boolean;
  /** What the file holds for this text. */
  store?(text: string): Buffer;
  layer?(): Transform;
  stream?(): NodeJS.ReadWriteStream;
  target: number;
}

/** Each contender adds up the lengths of the lines. */
function reading({
  accents,
  store = (text) => Buffer.from(text),
  layer,
  stream,
  target,
}: Reading): Promise<void> {
  const text = textOf(logLines({ accents }));
  const path = scratchFile('log', store(text));
  const characters = text.length - LINE_COUNT;
  const asLines = (total: number): number => (total / characters) * LINE_COUNT;
  const input = (): NodeJS.ReadableStream =>
    stream ? createReadStream(path).pipe(stream()) : createReadStream(path);
  return race({
    total: LINE_COUNT,
    unit: 'lines',
    async ours(): Promise<number> {
      await using file = await openFile(path);
      if (layer) await file.push(layer());
      let total = 0;
      await (await file.push(lines())).forEach((line) => {
        total += line.length;
      });
      return asLines(total);
    },
    others: {
      split2: async () => asLines(await emitted(input().pipe(split2()))),
      readline: async () => asLines(await emitted(createInterface(input()), 'line', 'close')),
      ...(!layer && { 'floor: a blocking loop': async () => asLines(linesInLoop(path)) }),
    },
    targets: { split2: target, readline: target },
  });
}

export function ascii(): Promise<void> {
  return reading({ target: 2 });
}

export function utf8(): Promise<void> {
  return reading({ accents: true, target: 2.2 });
}

export function windows1252(): Promise<void> {
  return reading({
    accents: true,
    store: (text) => iconv.encode(text, 'windows-1252'),
    layer: () => encoding('windows-1252'),
    stream: () => iconv.decodeStream('windows-1252'),
    target: 1.5,
  });
}

export function gzipped(): Promise<void> {
  return reading({ store: (text) => gzipSync(text), layer: gzip, stream: createGunzip, target: 2 });
}

export function writing(): Promise<void> {
  // Split from one text, so that no contender pays for flattening the strings.
  const text = textOf(logLines());
  const rows = text.split('\n', LINE_COUNT);
  const path = scratchFile('written');
  const checked =
    (write: () => Promise<unknown>): Contender =>
    async () => {
      const { ms } = await timed(() => write().then(() => 0));
      const { size } = statSync(path);
      rmSync(path);
      return { done: (size / text.length) * LINE_COUNT, ms };
    };
  return race({
    total: LINE_COUNT,
    unit: 'lines',
    ours: checked(async () => {
      await using file = await openFile(path, 'w');
      const messages = await file.push(lines());
      for (const row of rows) await messages.write(row);
    }),
    others: {
      'a write stream': checked(async () => {
        const stream = createWriteStream(path);
        for (const row of rows) if (!stream.write(`${row}\n`)) await once(stream, 'drain');
        await once(stream.end(), 'close');
      }),
      'floor: joining, and an await': checked(() => writeInLoop(path, rows)),
    },
    targets: { 'a write stream': 2 },
  });
}
