// The overhead of a layer: small chunks through eight that only count.
import { once } from 'node:events';
import { Transform } from 'node:stream';
import { type Channel, counter, createChannel } from 'chanstack';
import { Minipass } from 'minipass';
import streamx from 'streamx';
import { transform as through2 } from 'through2';
import { type Contender, race } from './measure.js';
import { bytesIn, channelOf, emitted, streamOf } from './sources.js';

const DEPTH = 8;
const COUNT = 400_000;
const CHUNK = Buffer.alloc(64, 'x');

interface Tally {
  bytes: number;
}

/** The chunks that every layer and the far end have all seen. */
function chunksSeen(...totals: number[]): number {
  return new Set(totals).size === 1 ? (totals[0] as number) / CHUNK.length : Number.NaN;
}

const tallies = (): Tally[] => Array.from({ length: DEPTH }, () => ({ bytes: 0 }));

export async function pushCounters(channel: Channel, depth = DEPTH): Promise<ReturnType<typeof counter>[]> {
  return Promise.all(Array.from({ length: depth }, () => channel.push(counter())));
}

export async function writeThrough(depth: number, count: number): Promise<number> {
  let arrived = 0;
  const channel = createChannel({
    write(data): void {
      arrived += data.length;
    },
  });
  const counters = await pushCounters(channel, depth);
  for (let i = 0; i < count; i++) await channel.write(CHUNK);
  await channel.close();
  return chunksSeen(arrived, ...counters.map(({ bytesWritten }) => bytesWritten));
}

type Done = (error: null, chunk: Buffer) => void;
type Duplex = NodeJS.ReadWriteStream;

const STREAMS = {
  through2: (tally: Tally): Duplex =>
    through2((chunk: Buffer, _encoding: string, done: Done) => {
      tally.bytes += chunk.length;
      done(null, chunk);
    }),
  minipass: (tally: Tally): Duplex => new CountingMinipass(tally) as unknown as Duplex,
  streamx: (tally: Tally): Duplex =>
    new streamx.Transform({
      transform(chunk: Buffer, done: Done): void {
        tally.bytes += chunk.length;
        done(null, chunk);
      },
    }) as unknown as Duplex,
  "Node's Transform": (tally: Tally): Duplex =>
    new Transform({
      transform(chunk: Buffer, _encoding, done): void {
        tally.bytes += chunk.length;
        done(null, chunk);
      },
    }),
};

class CountingMinipass extends Minipass {
  readonly #tally: Tally;

  constructor(tally: Tally) {
    super();
    this.#tally = tally;
  }

  override write(chunk: Buffer): boolean {
    this.#tally.bytes += chunk.length;
    return super.write(chunk);
  }
}

/** A stream's writer waits only when it is told to, which is the fastest way to use one. */
function writeToStreams(make: (tally: Tally) => Duplex): Contender {
  return async () => {
    const counts = tallies();
    const streams = counts.map(make);
    const first = streams[0] as Duplex;
    const arrived = emitted(streams.reduce((from, to) => from.pipe(to)));
    for (let i = 0; i < COUNT; i++) if (!first.write(CHUNK)) await once(first, 'drain');
    first.end();
    return chunksSeen(await arrived, ...counts.map(({ bytes }) => bytes));
  };
}

/** They are so much slower that a tenth of the job is timed, and the time multiplied. */
async function writeToWebStreams(): ReturnType<Contender> {
  const start = performance.now();
  const counts = tallies();
  const streams = counts.map(
    (tally) =>
      new TransformStream<Buffer, Buffer>({
        transform(chunk, controller): void {
          tally.bytes += chunk.length;
          controller.enqueue(chunk);
        },
      }),
  );
  const [first, ...rest] = streams as [TransformStream<Buffer, Buffer>];
  const arrived = bytesIn(
    rest.reduce((from: ReadableStream<Buffer>, to) => from.pipeThrough(to), first.readable),
  );
  const writer = first.writable.getWriter();
  for (let i = 0; i < COUNT / 10; i++) await writer.write(CHUNK);
  await writer.close();
  return {
    done: 10 * chunksSeen(await arrived, ...counts.map(({ bytes }) => bytes)),
    ms: 10 * (performance.now() - start),
  };
}

async function plainCalls(): Promise<number> {
  const counts = tallies();
  const steps = counts.map((tally) => (chunk: Buffer): Buffer => {
    tally.bytes += chunk.length;
    return chunk;
  });
  for (let i = 0; i < COUNT; i++) {
    let chunk: Buffer = CHUNK;
    for (const step of steps) chunk = step(chunk);
    await chunk;
  }
  return chunksSeen(...counts.map(({ bytes }) => bytes));
}

const FLOOR = 'floor: eight calls and an await';

export function writes(): Promise<void> {
  const streams = Object.entries(STREAMS).map(([name, make]) => [name, writeToStreams(make)]);
  return race({
    total: COUNT,
    unit: 'writes',
    ours: () => writeThrough(DEPTH, COUNT),
    others: { ...Object.fromEntries(streams), 'Web Streams': writeToWebStreams, [FLOOR]: plainCalls },
    targets: { through2: 4.5, minipass: 2 },
  });
}

export function reads(): Promise<void> {
  const chunks = Array.from({ length: COUNT }, () => CHUNK);
  async function readThrough(depth: number): Promise<number> {
    const channel = channelOf(chunks);
    const counters = await pushCounters(channel, depth);
    let arrived = 0;
    for (let chunk = await channel.read(); chunk; chunk = await channel.read()) arrived += chunk.length;
    return chunksSeen(arrived, ...counters.map(({ bytesRead }) => bytesRead));
  }
  return race({
    total: COUNT,
    unit: 'chunks',
    ours: () => readThrough(DEPTH),
    others: {
      async through2(): Promise<number> {
        const counts = tallies();
        const last = counts
          .map(STREAMS.through2)
          .reduce<NodeJS.ReadableStream>((from, to) => from.pipe(to), streamOf(chunks));
        return chunksSeen(await emitted(last), ...counts.map(({ bytes }) => bytes));
      },
      'chanstack with no layers': () => readThrough(0),
      [FLOOR]: plainCalls,
    },
    targets: { through2: 2.5 },
  });
}
