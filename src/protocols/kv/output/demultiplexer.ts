import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { ChannelError } from '../../../channel/index.js';
import { messageOf } from '../../../helpers/errors.js';
import { deferred, ignore } from '../../../helpers/waiting.js';
import { drained } from '../launch/process.js';
import type { KvRecord } from '../record.js';
import type { Settings } from '../settings.js';
import { Destination } from './destination.js';
import type { LogFile } from './log-file.js';
import { type Marker, MarkerScanner } from './markers.js';
import { Transcript } from './transcript.js';
import type { StreamName } from './write.js';
import { WriteQueue } from './write-queue.js';

/** How far the reading of one pipe has come. */
interface Cursor {
  readonly pipe: number;
  readonly scanner: MarkerScanner;
  /** How many markers there have been since the outermost marked call began. */
  turn: number;
  /** What its text was printed to, as far as can be known. */
  stream: StreamName;
  /** The numbers of the marked calls that are running, innermost first. */
  readonly calls: number[];
  /** What a session prints before this client's hello belongs to another. */
  skipping: boolean;
  /** What has not been passed on yet. */
  readonly pending: [StreamName, Buffer][];
}

export interface DemultiplexerOptions extends Pick<Settings, 'output' | 'logFile' | 'maxSize'> {
  /** That of this client's markers. A session daemon has none, and follows every client's. */
  readonly token: string | undefined;
  /** Whether the pipes may still hold what was printed for an earlier client. */
  readonly joinsLate?: boolean;
}

/** Reads a tool's pipes, and sorts what comes: records, each marked call's output, and text for the destination. */
export class Demultiplexer {
  readonly destination: Destination;
  /** Gets the fragments of the stdio transport's records. */
  onFragment: ((data: Buffer) => void) | undefined;
  /** How the tool ended, in the words of the shell that started it behind ssh or a launcher. */
  exitReport: string | undefined;
  /** The argument of Tcl's `exit`, if that was called over stdio. */
  exitArgument: number | undefined;
  readonly #token: string | undefined;
  readonly #logFile: LogFile | undefined;
  readonly #pipes: readonly Readable[];
  readonly #cursors: Cursor[];
  readonly #maxSize: number;
  readonly #transcripts = new Map<number, Transcript>();
  /** The pipes on which the hello's markers came: that of stdout, and that of stderr. */
  readonly #helloPipes: (number | undefined)[] = [undefined, undefined];
  readonly #started = deferred();
  readonly #greeted = deferred();
  readonly #gone = deferred();
  readonly #writeQueue = new WriteQueue();
  #lastNumber = 0;
  #finishing = false;

  constructor(pipes: readonly Readable[], options: DemultiplexerOptions) {
    this.destination = new Destination(options.output);
    this.#token = options.token;
    this.#logFile = options.logFile;
    this.#pipes = pipes;
    this.#maxSize = options.maxSize;
    this.#cursors = pipes.map((pipe, index) => this.#follow(pipe, index, options.joinsLate ?? false));
  }

  /** Resolves at the first marker, which shows that the bridge runs. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  /** Resolves when both markers of the hello have come. A launcher may send the output elsewhere. */
  get greeted(): Promise<void> {
    return this.#greeted.promise;
  }

  /** Resolves at the marker which tells, over stdio, that the tool has ended. Its wrapper may not have. */
  get gone(): Promise<void> {
    return this.#gone.promise;
  }

  /** Whether the markers that the tool prints come here. */
  get seesMarkers(): boolean {
    return this.#helloPipes[0] === 0;
  }

  /** What the running captures have kept from the destination. */
  get withheld(): string {
    const captures = [...this.#transcripts.values()].filter((transcript) => transcript.captures);
    return captures.map((transcript) => transcript.bytes().toString()).join('');
  }

  /** For a client whose hello waits behind a job: says on which pipe the markers of stderr will come. */
  expectMarkers(stderrPipe: number): void {
    this.#helloPipes.splice(0, 2, 0, stderrPipe);
  }

  /** What a call's record must say, for its output to be marked with this number. */
  markersFor(number: number): KvRecord {
    return { mark: String(number), streams: this.#helloPipes[1] === 1 ? 'stdout stderr' : 'stdout' };
  }

  /** Collects the output of the call that carries the transcript's markers, until `release`. */
  collect(captures: boolean, markers: KvRecord = this.markersFor(++this.#lastNumber)): Transcript {
    const transcript = new Transcript(markers, captures, this.#maxSize);
    this.#transcripts.set(Number(markers.mark), transcript);
    return transcript;
  }

  release(transcript: Transcript): void {
    this.#transcripts.delete(Number(transcript.markers.mark));
  }

  /** Passes on text that a capture had kept. */
  async show(data: Buffer): Promise<void> {
    const written = this.#passOn({ pipe: 0, pending: [['stdout', data]] });
    await (this.catchUp() ?? written);
  }

  /** A promise to wait for if what the tool has printed must reach our own stdout first. See `WriteQueue.cleared`. */
  catchUp(woken = false): Promise<void> | undefined {
    return this.destination.isOurs && this.#pipes.length > 0 ? this.#writeQueue.cleared(woken) : undefined;
  }

  /** Lets go of those who wait for a reader of our own stdout. The text is still written, if that goes on reading. */
  stopWaiting(): void {
    this.#writeQueue.giveUp();
  }

  /** Passes on what the tool wrote before it exited, and lets go of its pipes. */
  async finish(): Promise<void> {
    this.#finishing = true;
    await drained(this.#pipes);
    for (const cursor of this.#cursors) {
      const pipe = this.#pipes[cursor.pipe] as Readable;
      cursor.scanner.finish();
      void this.#passOn(cursor);
      if (this.destination.isOurs && !pipe.closed) leaveToCat(pipe, cursor.pipe + 1);
      pipe.destroy();
    }
    for (const transcript of this.#transcripts.values()) transcript.end();
    // The program may exit as soon as it hears of the end.
    await this.catchUp();
  }

  #follow(pipe: Readable, index: number, skipping: boolean): Cursor {
    const scanner = new MarkerScanner({
      onText: (data) => this.#onText(cursor, data),
      onMarker: (marker) => this.#onMarker(cursor, marker),
      onFragment: (data, token) => void (this.#isOurs(token) && this.onFragment?.(data)),
    });
    const stream = index === 0 ? 'stdout' : 'stderr';
    const cursor: Cursor = { pipe: index, scanner, turn: 0, stream, calls: [], skipping, pending: [] };
    pipe.on('error', (error) => this.destination.giveUp(error));
    pipe.on('data', async (data: Buffer) => {
      scanner.scan(data);
      if (cursor.pending.length === 0) return;
      if (!this.#finishing) pipe.pause();
      await this.#passOn(cursor);
      pipe.resume();
    });
    return cursor;
  }

  /** Joins the texts that markers have cut, so that a slow destination is called once for a chunk. */
  #passOn({ pipe, pending }: Pick<Cursor, 'pipe' | 'pending'>): Promise<unknown> {
    let size = 0;
    const runs: [StreamName, Buffer[]][] = [];
    for (const [stream, data] of pending.splice(0)) {
      size += data.length;
      const last = runs.at(-1);
      if (last?.[0] === stream) last[1].push(data);
      else runs.push([stream, [data]]);
    }
    const written = Promise.all(
      runs.map(([stream, parts]) =>
        this.destination
          .write(Buffer.concat(parts), stream)
          .catch((error) => this.#onWriteError(pipe, error)),
      ),
    );
    if (this.destination.isOurs) this.#writeQueue.add(pipe, size, written);
    return written;
  }

  /** If our own stream is closed, as by `| head`, the tool must find that out, or it might print for ever. */
  #onWriteError(pipe: number, cause: unknown): void {
    // Over stdio the answers would be lost with the pipe.
    if (!this.destination.isOurs || this.onFragment) this.destination.giveUp(cause);
    else this.#breakPipe(pipe, cause);
  }

  #breakPipe(pipe: number, cause: unknown): void {
    this.#pipes[pipe]?.destroy();
    for (const stream of [0, 1]) if (this.#helloPipes[stream] === pipe) this.#helloPipes[stream] = undefined;
    const message = `the call's output was cut short: ${messageOf(cause)}`;
    for (const each of this.#transcripts.values())
      each.cutShort(new ChannelError('CLOSED', message, { cause }));
  }

  #onText(cursor: Cursor, data: Buffer): void {
    if (cursor.skipping) return;
    this.#logFile?.append(data);
    for (const number of cursor.calls) {
      const transcript = this.#transcripts.get(number);
      if (transcript?.captures && cursor.stream === 'stderr') continue;
      transcript?.add(cursor, data);
      if (transcript?.captures) return;
    }
    cursor.pending.push([cursor.stream, data]);
  }

  #isOurs(token: string): boolean {
    return token === (this.#token ?? token);
  }

  #onMarker(cursor: Cursor, { token, kind, number, text }: Marker): void {
    // These two count whichever client's token they have.
    if (kind === 's') this.exitReport = text;
    if (kind === 'q') this.exitArgument = number;
    if (kind === 's' || kind === 'q' || !this.#isOurs(token)) return;
    cursor.turn = cursor.calls.length === 0 ? 0 : cursor.turn + 1;
    if (cursor.pipe === 0) cursor.stream = kind === 'f' && number === 2 ? 'stderr' : 'stdout';
    if (kind === 'b') cursor.calls.unshift(number);
    else if (kind === 'e') this.#transcripts.get(cursor.calls.shift() as number)?.endPipe();
    else if (kind === 'x') this.#gone.resolve();
    else if (kind === 'h') {
      cursor.skipping = false;
      this.#started.resolve();
      this.#helloPipes[number - 1] = cursor.pipe;
      if (!this.#helloPipes.includes(undefined)) this.#greeted.resolve();
    }
  }
}

/** A background job that outlives the tool can then go on printing, even after this process has ended. */
function leaveToCat(pipe: Readable, descriptor: number): void {
  try {
    spawn('cat', { stdio: [pipe, descriptor, 'ignore'], detached: true })
      .on('error', ignore)
      .unref();
  } catch {
    // A session's output is no pipe of the system's.
  }
}
