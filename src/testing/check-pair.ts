import { type Channel, createChannel, type Transform } from '../channel/index.js';
import { nextTurn } from '../helpers/turns.js';
import { Condition, hangUp } from '../helpers/waiting.js';
import { type Chunking, chunkingsFor, WHOLE } from './chunkings.js';
import { expectBytes, type Property, TAIL, withContext, writeReusingBuffers } from './expect.js';

/** A pair has stalled when this many polls in a row find no traffic. A busy machine delays the polls too. */
const MAX_IDLE_POLLS = 40;
const POLL_MS = 50;
/** How many turns of the event loop a writer must be silent for to count as done. */
const SILENT_TURNS = 3;

export type SampleOptions = { seed: number; selfEnding: boolean; flushes: boolean };
type Make = () => Transform;
type Scenario = (writer: Channel, reader: Channel, sample: Buffer, chunking: Chunking) => Promise<unknown>;

/** Checks two layers that talk to each other, with the sample going each way in turn. */
export async function checkPair(
  [make, makePeer]: readonly [Make, Make],
  sample: Buffer,
  label: string,
  { seed, selfEnding, flushes }: SampleOptions,
): Promise<void> {
  for (const chunking of chunkingsFor(sample.length, seed)) {
    const scenarios: [Property, Scenario][] = [[chunking === WHOLE ? 'round trip' : 'chunking', toTheEnd]];
    if (flushes) scenarios.push(['flush', bothWays]);
    if (selfEnding) scenarios.push(['exact pop', thenInTheClear]);
    for (const [property, scenario] of scenarios) {
      for (const way of scenario === bothWays ? ['both ways'] : ['to the peer', 'from the peer']) {
        await withContext(property, `${label} sent ${way} ${chunking.description}`, () =>
          overWire(chunking, async (near, far) => {
            await Promise.all([near.push(make()), far.push(makePeer())]);
            const [writer, reader] = way === 'from the peer' ? [far, near] : [near, far];
            await scenario(writer, reader, sample, chunking);
          }),
        );
      }
    }
  }
}

async function expectRead(what: string, read: Promise<Buffer>, expected: Buffer): Promise<void> {
  expectBytes(what, await read, expected);
}

/** The writer reads too, since its layer may need to hear from the peer to go on. */
const toTheEnd: Scenario = (writer, reader, sample, chunking) =>
  Promise.all([
    writeReusingBuffers(writer, chunking.split(sample)).then(() => writer.end()),
    expectRead('what is read', reader.readAll(), sample).then(() => reader.end()),
    expectRead('what the writer reads', writer.readAll(), Buffer.alloc(0)),
  ]);

/** Each side goes on reading, to answer its peer, until the wire is taken down. */
const bothWays: Scenario = (near, far, sample, chunking) =>
  Promise.all(
    [near, far].flatMap((end) => [
      writeReusingBuffers(end, chunking.split(sample)).then(() => end.flush()),
      expectRead('what is read', end.readExactly(sample.length), sample).then(
        () => void end.read().catch(() => {}),
      ),
    ]),
  );

/** The writer pops first. The reader pops once its layer has ended the input. */
const thenInTheClear: Scenario = (writer, reader, sample, chunking) => {
  const leave = async (end: Channel): Promise<void> => {
    await Promise.all([end.pop(), end.write(TAIL), end.end()]);
  };
  const written = writeReusingBuffers(writer, chunking.split(sample));
  const left = written.then(() => leave(writer));
  const read = expectRead('what is read', reader.readAll(), sample).then(() => leave(reader));
  return Promise.all([
    left,
    // It waits from the start, so that the writer's layer hears from its peer.
    expectRead('what the writer reads after its pop', writer.readAll(), TAIL),
    read.then(() => expectRead('what is left after the pop', reader.readAll(), TAIL)),
  ]);
};

/** Runs `use` on two joined channels whose input is cut up, and rejects if they come to wait for each other. */
async function overWire(
  chunking: Chunking,
  use: (near: Channel, far: Channel) => Promise<void>,
): Promise<void> {
  const [there, back] = [new Wire(chunking), new Wire(chunking)];
  const [near, far] = [joining(back, there), joining(there, back)];
  let watch: NodeJS.Timeout | undefined;
  const stalled = new Promise<never>((_, reject) => {
    let [operations, idlePolls] = [0, 0];
    watch = setInterval(() => {
      idlePolls = there.operations + back.operations === operations ? idlePolls + 1 : 0;
      operations = there.operations + back.operations;
      if (idlePolls === MAX_IDLE_POLLS) reject(new Error('both sides wait, and nothing is sent'));
    }, POLL_MS);
  });
  try {
    await Promise.race([use(near, far), stalled]);
  } finally {
    clearInterval(watch);
    await Promise.all([hangUp(near), hangUp(far)]);
  }
}

function joining(input: Wire, output: Wire): Channel {
  const end = (): void => output.end();
  return createChannel({ read: () => input.read(), write: (data) => output.write(data), end, close: end });
}

/** One direction of a connection, which decides how the reader's input is cut. */
export class Wire {
  /** How many reads and writes there have been. */
  operations = 0;
  readonly #chunking: Chunking;
  readonly #changed = new Condition();
  #written: Buffer[] = [];
  #pieces: Iterator<Buffer> | undefined;
  #ended = false;

  constructor(chunking: Chunking) {
    this.#chunking = chunking;
  }

  write(data: Buffer): void {
    this.operations++;
    this.#written.push(Buffer.from(data));
    this.#changed.notify();
  }

  end(): void {
    this.#ended = true;
    this.#changed.notify();
  }

  read(): Buffer | Promise<Buffer | null> {
    this.operations++;
    return this.#pieces?.next().value ?? this.#readMore();
  }

  async #readMore(): Promise<Buffer | null> {
    while (this.#written.length === 0 && !this.#ended) await this.#changed.wait();
    if (this.#chunking === WHOLE) await this.#silence();
    const data = Buffer.concat(this.#written.splice(0));
    this.#pieces = this.#chunking.split(data)[Symbol.iterator]();
    return this.#pieces.next().value ?? null;
  }

  /** Lets the writer say all that it has to say, so that a layer gets more than it asked for. */
  async #silence(): Promise<void> {
    for (let seen = 0; seen < this.#written.length; ) {
      seen = this.#written.length;
      for (let turn = 0; turn < SILENT_TURNS; turn++) await nextTurn();
    }
  }
}
