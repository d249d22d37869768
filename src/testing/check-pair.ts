import { type Channel, createChannel, type Transform } from '../channel/index.js';
import { nextTurn } from '../helpers/turns.js';
import { Condition, hangUp } from '../helpers/waiting.js';
import { type Cutting, cuttingsFor, WHOLE } from './cuts.js';
import { expectBytes, explained, type Property, TAIL, writeLent } from './trial.js';

/** A pair has stalled when this many looks in a row find no traffic. A busy machine delays the looks too. */
const QUIET_LOOKS = 40;
const LOOK_MS = 50;
/** How many turns of the event loop a writer must be silent for to count as done. */
const SILENT_TURNS = 3;

type Make = () => Transform;
type Talk = (writer: Channel, reader: Channel, sample: Buffer, cutting: Cutting) => Promise<unknown>;

/** Checks two layers that talk to each other, with the sample going each way in turn. */
export async function checkPair(
  [make, makePeer]: readonly [Make, Make],
  sample: Buffer,
  label: string,
  { seed, selfEnding, flushes }: { seed: number; selfEnding: boolean; flushes: boolean },
): Promise<void> {
  for (const cutting of cuttingsFor(sample.length, seed)) {
    const talks: [Property, Talk][] = [[cutting === WHOLE ? 'round trip' : 'chunking', toTheEnd]];
    if (flushes) talks.push(['flush', bothWays]);
    if (selfEnding) talks.push(['exact pop', thenInTheClear]);
    for (const [property, talk] of talks) {
      for (const way of talk === bothWays ? ['both ways'] : ['to the peer', 'from the peer']) {
        await explained(property, `${label} sent ${way} ${cutting.description}`, () =>
          overWire(cutting, async (near, far) => {
            await Promise.all([near.push(make()), far.push(makePeer())]);
            await (way === 'from the peer'
              ? talk(far, near, sample, cutting)
              : talk(near, far, sample, cutting));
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
const toTheEnd: Talk = (writer, reader, sample, cutting) =>
  Promise.all([
    writeLent(writer, cutting.apply(sample)).then(() => writer.end()),
    expectRead('what is read', reader.readAll(), sample).then(() => reader.end()),
    expectRead('what the writer reads', writer.readAll(), Buffer.alloc(0)),
  ]);

/** Each side goes on reading, to answer its peer, until the wire is taken down. */
const bothWays: Talk = (near, far, sample, cutting) =>
  Promise.all(
    [near, far].flatMap((end) => [
      writeLent(end, cutting.apply(sample)).then(() => end.flush()),
      expectRead('what is read', end.readExactly(sample.length), sample).then(
        () => void end.read().catch(() => {}),
      ),
    ]),
  );

/** The writer pops first. The reader pops once its layer has ended the input. */
const thenInTheClear: Talk = (writer, reader, sample, cutting) => {
  const leave = async (end: Channel): Promise<void> => {
    await Promise.all([end.pop(), end.write(TAIL), end.end()]);
  };
  const written = writeLent(writer, cutting.apply(sample));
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
  cutting: Cutting,
  use: (near: Channel, far: Channel) => Promise<void>,
): Promise<void> {
  const [there, back] = [new Wire(cutting), new Wire(cutting)];
  const [near, far] = [joining(back, there), joining(there, back)];
  let watch: NodeJS.Timeout | undefined;
  const stalled = new Promise<never>((_, reject) => {
    let [moves, quietLooks] = [0, 0];
    watch = setInterval(() => {
      quietLooks = there.moves + back.moves === moves ? quietLooks + 1 : 0;
      moves = there.moves + back.moves;
      if (quietLooks === QUIET_LOOKS) reject(new Error('both sides wait, and nothing is sent'));
    }, LOOK_MS);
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
  moves = 0;
  readonly #cutting: Cutting;
  readonly #changed = new Condition();
  #written: Buffer[] = [];
  #pieces: Iterator<Buffer> | undefined;
  #ended = false;

  constructor(cutting: Cutting) {
    this.#cutting = cutting;
  }

  write(data: Buffer): void {
    this.moves++;
    this.#written.push(Buffer.from(data));
    this.#changed.notify();
  }

  end(): void {
    this.#ended = true;
    this.#changed.notify();
  }

  read(): Buffer | Promise<Buffer | null> {
    this.moves++;
    return this.#pieces?.next().value ?? this.#readMore();
  }

  async #readMore(): Promise<Buffer | null> {
    while (this.#written.length === 0 && !this.#ended) await this.#changed.wait();
    if (this.#cutting === WHOLE) await this.#silence();
    const data = Buffer.concat(this.#written.splice(0));
    this.#pieces = this.#cutting.apply(data)[Symbol.iterator]();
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
