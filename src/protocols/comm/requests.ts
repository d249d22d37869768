import { ChannelError } from '../../channel/index.js';
import { FifoList } from '../../helpers/fifo-list.js';
import { Condition, isPromise } from '../../helpers/waiting.js';
import type { TclArgument } from '../tcl/format.js';
import { concat, parseList } from '../tcl/parse.js';
import { formatFailure, formatResult } from './reply.js';
import type { Settings } from './types.js';

export interface Request {
  /** The instruction of the answer, if the peer wants one. */
  readonly answer: 'reply' | 'callback' | undefined;
  readonly id: string;
  readonly payload: string;
}

interface Service {
  handle(script: string): TclArgument | void | Promise<TclArgument | void>;
  /** Resolves when there is room for more, and never rejects. */
  write(message: string[]): Promise<void>;
  /** How many of our own calls wait for the peer. */
  pendingCalls(): number;
}

/** Characters of replies that the peer has not taken, past which no further handler starts. */
const MAX_UNSENT = 1024 * 1024;
/** The size of the waiting requests past which reading stops. */
const MAX_WAITING = 16 * 1024 * 1024;
const REQUEST_OVERHEAD = 256;
/** Each pending call to the peer allows one more handler, since its answer may depend on a further request. */
const MAX_EXTRA_HANDLERS = 65_536;

/**
 * The peer's requests, started in the order they came. While they wait here, reading goes on: if it
 * stopped whenever output was full, two ends that flood each other would both stop for ever.
 */
export class IncomingRequests {
  readonly #service: Service;
  readonly #settings: Settings;
  readonly #queue = new FifoList<Request>();
  #waiting = 0;
  #running = 0;
  #unsent = 0;
  #unanswerable = false;
  #onProgress: (() => void) | undefined;
  readonly #finished = new Condition();

  constructor(service: Service, settings: Settings) {
    this.#service = service;
    this.#settings = settings;
  }

  /** Returns a promise if the reader must wait for it before it reads on. */
  add(request: Request): Promise<void> | undefined {
    this.#queue.push(request);
    this.#waiting += sizeOf(request);
    this.resume();
    return this.#waiting > MAX_WAITING ? this.#room() : undefined;
  }

  get hasWaiting(): boolean {
    return this.#waiting > 0;
  }

  /** Starts every waiting request that may start. */
  resume(): void {
    while (this.hasWaiting && this.#mayStart()) {
      const request = this.#queue.shift() as Request;
      this.#waiting -= sizeOf(request);
      this.#onProgress?.();
      if (!(request.answer && this.#unanswerable)) this.#run(request);
    }
    this.#finished.notify();
  }

  /** Nothing more can be written, so only posted scripts are still worth starting. */
  stopAnswering(): void {
    this.#unanswerable = true;
  }

  /** Resolves when every request so far has been answered. */
  async idle(): Promise<void> {
    while (this.#running > 0 || this.hasWaiting) await this.#finished.wait();
  }

  #mayStart(): boolean {
    const extra = Math.min(this.#service.pendingCalls(), MAX_EXTRA_HANDLERS);
    return this.#unsent < MAX_UNSENT && this.#running < this.#settings.maxConcurrent + extra;
  }

  #room(): Promise<void> {
    const { stallTimeoutMs } = this.#settings;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#onProgress = undefined;
        const problem = `the peer's requests fill their queue, and none could start for ${stallTimeoutMs} ms`;
        reject(new ChannelError('TOO_LARGE', problem));
      }, stallTimeoutMs).unref();
      this.#onProgress = (): void => {
        clearTimeout(timer);
        this.#onProgress = undefined;
        resolve(this.#waiting > MAX_WAITING ? this.#room() : undefined);
      };
    });
  }

  #run(request: Request): void {
    this.#running++;
    try {
      const result = this.#service.handle(concat(parseList(request.payload)));
      if (!isPromise(result)) this.#succeed(request, result);
      else void this.#finishLater(request, result);
    } catch (error) {
      this.#fail(request, error);
    }
  }

  async #finishLater(request: Request, result: PromiseLike<TclArgument | void>): Promise<void> {
    try {
      this.#succeed(request, await result);
    } catch (error) {
      this.#fail(request, error);
    }
    this.resume();
  }

  #succeed({ answer, id }: Request, result: TclArgument | void): void {
    if (answer) this.#reply(answer, id, formatResult(result));
    this.#running--;
  }

  #fail({ answer, id }: Request, error: unknown): void {
    if (answer) this.#reply(answer, id, formatFailure(error));
    else this.#settings.onError(error);
    this.#running--;
  }

  #reply(answer: string, id: string, payload: string): void {
    const size = id.length + payload.length;
    this.#unsent += size;
    void this.#service.write([answer, id, payload]).then(() => {
      this.#unsent -= size;
      this.resume();
    });
  }
}

function sizeOf({ id, payload }: Request): number {
  return REQUEST_OVERHEAD + id.length + payload.length;
}
