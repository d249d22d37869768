import type { LogFile } from '../output/log-file.js';
import { MarkerScanner } from '../output/markers.js';

/** A client that dies makes the next one read at most about this much again. */
const CHECKPOINT_BYTES = 64 * 1024;

export interface RecordingListener {
  /** Sends a line to tcl/durable.sh. */
  send(line: string): void;
  /** The tool's output, with the bridge's markers in it. */
  onOutput(data: Buffer): void;
  /** The report that the tool has ended. */
  onExit(report: Buffer): void;
  /** The host could not keep some of the output. */
  onGap(): void;
}

/** Reads the output that a durable session has recorded, from segment to segment, and copies it to the log file. */
export class RecordingReader {
  readonly #listener: RecordingListener;
  readonly #reports: MarkerScanner;
  readonly #log: LogFile | undefined;
  readonly #logScanner = new MarkerScanner({ onText: (data) => this.#append(data) });
  #segment = 0;
  #offset = 0;
  #sinceCheckpoint = 0;
  /** How much of the coming text an earlier client had logged after its last checkpoint. */
  #loggedAlready = 0;

  constructor(token: string, log: LogFile | undefined, listener: RecordingListener) {
    this.#listener = listener;
    this.#log = log;
    const onText = (data: Buffer): void => {
      if (log) this.#logScanner.scan(data);
      listener.onOutput(data);
    };
    this.#reports = new MarkerScanner({ onText, onMarker: ({ text }) => this.#onReport(token, text) }, token);
  }

  /** Starts at a segment and an offset. If that is a checkpoint, the size that the log had there follows. */
  start(position: string): void {
    const [segment = 0, offset = 0, logSize] = position.split(' ').map(Number);
    if (this.#log && logSize !== undefined) this.#loggedAlready = Math.max(0, this.#log.size - logSize);
    this.#follow(segment, offset);
    this.checkpoint();
  }

  read(chunk: Buffer): void {
    this.#offset += chunk.length;
    this.#sinceCheckpoint += chunk.length;
    this.#reports.scan(chunk);
    if (this.#sinceCheckpoint >= CHECKPOINT_BYTES) this.checkpoint();
  }

  /** Tells the host how far the log has come, unless that is inside a marker. */
  checkpoint(): void {
    if (!this.#log || !this.#reports.holdsNothing || !this.#logScanner.holdsNothing) return;
    this.#sinceCheckpoint = 0;
    this.#listener.send(`logged ${this.#segment} ${this.#offset} ${this.#log.size - this.#loggedAlready}`);
  }

  #follow(segment: number, offset: number): void {
    this.#segment = segment;
    this.#offset = offset;
    this.#listener.send(`follow ${segment} ${offset}`);
  }

  #onReport(token: string, text: string): void {
    const [name, oldest] = text.split(' ');
    if (name === 'next') this.#follow(this.#segment + 1, 0);
    if (name === 'exit') this.#listener.onExit(Buffer.from(`\x1e${token}s0 ${text}\n`));
    if (name !== 'lost') return;
    this.#logScanner.finish();
    if (oldest) {
      this.#loggedAlready = 0;
      this.#follow(Number(oldest), 0);
    }
    this.#append(Buffer.from('\nchanstack: the host could not keep the output that belongs here\n'));
    this.checkpoint();
    this.#listener.onGap();
  }

  #append(data: Buffer): void {
    const skipped = Math.min(this.#loggedAlready, data.length);
    this.#loggedAlready -= skipped;
    if (skipped < data.length) this.#log?.append(data.subarray(skipped));
  }
}
