import { PassThrough, type Readable } from 'node:stream';
import { ignore } from '../../../helpers/waiting.js';
import type { ToolProcess } from '../launch/process.js';
import { Demultiplexer } from '../output/demultiplexer.js';
import { LogFile } from '../output/log-file.js';
import type { Transcript } from '../output/transcript.js';
import type { KvRecord } from '../record.js';
import { stdioTransport } from '../transports/stdio.js';
import type { Plan } from './daemon-protocol.js';

const MAX_SCRIPT_SHOWN = 1000;
const RELEASES = /^unset -nocomplain cmd_results[^;]*;/;
const FORGET = /^::chanstack::jobs::forget (\d+)$/;

interface SentCall {
  readonly script: string;
  /** Set if it is a job. */
  readonly transcript: Transcript | undefined;
}

/** What a daemon learns by watching the records and the output pass: what the tool is doing, and each job's output. */
export class Activity {
  readonly demux: Demultiplexer;
  /** What the bridge's hello offers. */
  features: readonly string[] = [];
  /** The job that is running, and the answer that started it. */
  job: { script: string; receipt: KvRecord } | undefined;
  /** The calls that have no answer yet. The first is running. */
  readonly #calls: SentCall[] = [];
  readonly #jobOutputs = new Map<string, Transcript>();

  constructor(tool: ToolProcess, { logFile, maxSize }: Plan) {
    // Copies, since the demultiplexer and the daemon would otherwise both pause and resume the same pipes.
    const pipes = tool.pipes.map(copyOf);
    this.demux = new Demultiplexer(pipes, {
      token: undefined,
      output: 'ignore',
      logFile: logFile === undefined ? undefined : new LogFile(logFile),
      maxSize: maxSize ?? Infinity,
    });
    const { channel, framing } = stdioTransport({ ...tool, pipes }, this.demux, Infinity);
    channel
      .then((opened) => opened.push(framing))
      .then((records) => records.forEach(this.#onAnswer.bind(this)))
      .catch(ignore);
  }

  /** The start of the script that is running. */
  get script(): string | undefined {
    return (this.job ?? this.#calls[0])?.script;
  }

  /** Hears of each record on its way to the tool. */
  onRequest({ command, nested, class: kind, mark = '', streams = '' }: KvRecord): void {
    if (command === undefined) return;
    const script = command.replace(RELEASES, '');
    const transcript = kind === 'PyJob' ? this.demux.collect(false, { mark, streams }) : undefined;
    const call = { script: script.slice(0, MAX_SCRIPT_SHOWN), transcript };
    if (nested) this.#calls.unshift(call);
    else this.#calls.push(call);
  }

  /** What a job printed, once all of it has come. */
  async jobOutput(id: string): Promise<{ output: string } | { fault: string }> {
    const transcript = this.#jobOutputs.get(id);
    if (!transcript) return { fault: `the output of the job ${id} was not kept` };
    await transcript.complete;
    return transcript.fault ? { fault: transcript.fault.message } : { output: transcript.bytes().toString() };
  }

  #onAnswer(record: KvRecord): void {
    if (record.class === 'TclHello') this.features = record.features?.split(' ') ?? [];
    const call = record.class === 'TclProcedureResult' ? this.#calls.shift() : undefined;
    if (!call) return;
    const { script, transcript } = call;
    this.#jobOutputs.delete(FORGET.exec(script)?.[1] ?? '');
    if (!transcript) return;
    // The bridge has refused the job.
    if (record.job === undefined) {
      this.demux.release(transcript);
      return;
    }
    const job = { script, receipt: record };
    this.job = job;
    this.#jobOutputs.set(record.job, transcript);
    void transcript.complete.then(() => {
      this.demux.release(transcript);
      if (this.job === job) this.job = undefined;
    });
  }
}

function copyOf(pipe: Readable): Readable {
  const copy = new PassThrough();
  pipe.on('data', (data) => copy.write(data)).once('close', () => copy.end());
  return copy;
}
