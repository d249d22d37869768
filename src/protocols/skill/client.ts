import { ChannelError, type WaitOptions } from '../../channel/index.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { abortable } from '../../helpers/waiting.js';
import { parsePython } from './answers/python.js';
import type { AnswerContext, RemoteKind } from './answers/scanner.js';
import { parseSkill } from './answers/skill.js';
import { checkGlobal, checkGlobalsIn } from './code/hidden.js';
import { nameOf, spellName } from './code/names.js';
import { asExpression } from './code/shape.js';
import { checkSource, toExpression, toSequence } from './code/source.js';
import { encode, encodeCall, type SkillArgument, SkillTerm, symbol } from './code/values.js';
import { type Evaluate, expressionOf, type SkillExpression, SkillGlobal } from './expression.js';
import {
  byPrefix,
  type FunctionName,
  functionNamed,
  type SkillFunction,
  type SkillFunctions,
  spellParameter,
} from './functions.js';
import type { Link } from './link/link.js';
import { RemoteObject, RemoteTable, RemoteVector } from './remote.js';
import { CLOSE_REQUEST, checkQuestion, resultOf } from './wire.js';

/** How a client decodes answers. */
export interface AnswerOptions {
  /** 'python', the default, is what skillbridge's SKILL script sends. 'skill' is SKILL's own print form. */
  answers?: 'python' | 'skill' | undefined;
  /** Gives a whole float, such as 3.0, as a SkillFloat, so that it is still a float when it is sent back. */
  keepFloats?: boolean | undefined;
  /** Gets each line of SKILL's warnings; by default it is a process warning. */
  onWarning?: ((message: string) => void) | undefined;
}

const REMOTES = { Remote: RemoteObject, Table: RemoteTable, Vector: RemoteVector };
/** How the script's names for remote objects start. */
const REMOTE_NAME = /\b__py_/;
const UNBOUND = symbol('unbound');

/** Asks SKILL. Calls made at once are queued, and each gets its own answer. Names are sent as they are given. */
export class SkillClient implements AsyncDisposable {
  readonly #link: Link;
  readonly #decode: (text: string) => unknown;
  /** Whether the SKILL side is skillbridge's script, whose variables hide some globals. */
  readonly #hidesGlobals: boolean;
  readonly #closing: Promise<void>;
  readonly #evaluate: Evaluate = (line) => this.#evaluateLine(line);

  constructor(link: Link, options: AnswerOptions) {
    const parse = options.answers === 'skill' ? parseSkill : parsePython;
    const context: AnswerContext = {
      keepFloats: options.keepFloats ?? false,
      remote: (kind, name) => this.#remote(kind, name),
      warn: options.onWarning ?? ((message) => process.emitWarning(message.trim(), 'SkillWarning')),
    };
    this.#link = link;
    this.#hidesGlobals = options.answers !== 'skill';
    this.#decode = (text) => parse(text, context);
    this.#closing = link.queue.ended.then(() => link.close());
  }

  /** True once it is closed, or the other side is gone and `reconnect` is off. */
  get closed(): boolean {
    return this.#link.queue.closed;
  }

  /** The text after `success `, without its newline. A `failure` rejects with a SkillError. */
  async ask(code: string | SkillTerm, options?: WaitOptions): Promise<string> {
    const line = code instanceof SkillTerm ? code.toSkill() : toExpression(checkSource(code));
    return this.#askLine(asExpression(line), options);
  }

  /** `ask`, decoded. `T` is what you expect; it is not checked. */
  async eval<T = unknown>(code: string | SkillTerm, options?: WaitOptions): Promise<T> {
    return this.#decode(await this.ask(code, options)) as T;
  }

  /** Calls a function. Each of `keywords` is sent as `?name value`, after `args`. */
  async call<T = unknown>(
    name: FunctionName,
    args: readonly unknown[] = [],
    keywords?: Readonly<Record<string, unknown>>,
    options?: WaitOptions,
  ): Promise<T> {
    return this.#evaluateLine(encodeCall(name, args, keywords), options);
  }

  /** The SKILL function of this name. Nothing is sent until it is called. */
  function(name: FunctionName): SkillFunction {
    return functionNamed(this.#evaluate, name);
  }

  /** With the prefix 'db', the method `save` calls `dbSave`. */
  functions<Prefix extends keyof SkillFunctions>(
    prefix: Prefix,
  ): Readonly<Record<keyof SkillFunctions[Prefix], SkillFunction>>;
  /** With the prefix 'db', the method `save` calls `dbSave`. Name the methods, and the compiler catches a misspelling. */
  functions<Name extends string = string>(prefix: string): Readonly<Record<Name, SkillFunction>>;
  functions(prefix: string): Readonly<Record<string, SkillFunction>> {
    return byPrefix(prefix, (name) => this.function(name));
  }

  /** The full names of the functions that have this prefix. */
  async listFunctions(prefix: string): Promise<string[]> {
    const pattern = `^${nameOf(spellName(prefix)).replace(/[.*+[\]^$\\]/g, '\\$&')}[A-Z]`;
    const names = await this.#evaluate<string | null>(`buildString(listFunctions(${encode(pattern)}))`);
    return names?.match(/\S+/g) ?? [];
  }

  /**
   * Defines a function, or replaces the one of that name.
   * @example const add = await skill.define('add', ['a', '@key', '(b 1)'], 'a + b');
   */
  async define(
    name: string,
    parameters: readonly string[],
    body: string | SkillTerm,
  ): Promise<SkillFunction> {
    const defined = this.function(name);
    const names = parameters.map(spellParameter);
    const sequence = body instanceof SkillTerm ? body.toSkill() : toSequence(checkSource(body));
    await this.#evaluate(`defun(${spellName(name)} (${names.join(' ')}) ${sequence})`);
    return defined;
  }

  /** A global variable. Those that the locals of skillbridge's script hide, such as `id`, are refused. */
  global(name: string): SkillGlobal {
    if (this.#hidesGlobals) checkGlobal(name);
    return new SkillGlobal(this.#evaluate, name);
  }

  /** With the prefix 'my', the property `topCell` is the variable `myTopCell`. */
  globals<Name extends string = string>(prefix: string): Readonly<Record<Name, SkillGlobal>> {
    return byPrefix(prefix, (name) => this.global(name));
  }

  /** A value or some `code` as an expression, which is not sent until it is used. */
  lazy(value: SkillArgument): SkillExpression {
    return expressionOf(this.#evaluate, value);
  }

  /** A new table in SKILL, which gives `defaultValue` for a missing key. */
  makeTable(name: string, defaultValue: SkillArgument = UNBOUND): Promise<RemoteTable> {
    return this.call('makeTable', [name, defaultValue]);
  }

  /** A new vector in SKILL, with `initialValue` in each slot. */
  makeVector(length: number, initialValue: SkillArgument = UNBOUND): Promise<RemoteVector> {
    return this.call('makeVector', [length, initialValue]);
  }

  /** Calls that still wait reject with `CLOSED`. */
  close(): Promise<void> {
    this.#link.queue.end('the SKILL client is closed');
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #evaluateLine<T>(line: string, options?: WaitOptions): Promise<T> {
    return this.#decode(await this.#askLine(line, options)) as T;
  }

  async #askLine(line: string, options?: WaitOptions): Promise<string> {
    warnOfUnknown('a SKILL question', options, ['signal'] satisfies (keyof WaitOptions)[]);
    const signal = options?.signal;
    if (line.startsWith(CLOSE_REQUEST)) {
      throw new ChannelError('BAD_DATA', `code that starts with ${CLOSE_REQUEST} would close the connection`);
    }
    signal?.throwIfAborted();
    if (this.#hidesGlobals) checkGlobalsIn(line);
    const link = this.#link;
    const check = link.connection && REMOTE_NAME.test(line) ? this.#connectionCheck() : undefined;
    const answer = abortable(link.queue.ask(checkQuestion(line), { signal, check }), signal);
    link.onWait?.(answer);
    return resultOf(await answer);
  }

  #remote(kind: RemoteKind, name: string): unknown {
    const check = this.#connectionCheck();
    if (!check) return new REMOTES[kind](this.#evaluate, name);
    const evaluate: Evaluate = async (line) => {
      check();
      return this.#evaluateLine(line);
    };
    return new REMOTES[kind](evaluate, name, check);
  }

  /** Throws once the present connection has ended: the next may reach a SKILL that has the same names for other objects. */
  #connectionCheck(): (() => void) | undefined {
    const connection = this.#link.connection?.();
    if (!connection) return undefined;
    return () => {
      if (connection.closed)
        throw new ChannelError('CLOSED', 'a remote object has ended with its connection');
    };
  }
}
