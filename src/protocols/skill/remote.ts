import { ChannelError } from '../../channel/index.js';
import { hasCode } from '../../helpers/errors.js';
import { checkInteger } from '../../helpers/options.js';
import { isPlainName, nameOf, spellName } from './code/names.js';
import {
  encode,
  encodeCall,
  type SkillArgument,
  type SkillFloat,
  type SkillKey,
  type SkillSymbol,
  SkillTerm,
} from './code/values.js';
import { assignment, type Evaluate, SkillExpression, SkillGlobal } from './expression.js';

/** What an answer decodes to. */
export type SkillValue =
  | null
  | true
  | number
  | bigint
  | string
  | SkillFloat
  | SkillSymbol
  | SkillKey
  | RemoteObject
  | RemoteTable
  | SkillValue[]
  | { [name: string]: SkillValue };

const MAX_ASSIGNMENT_WARNINGS = 20;
const warnedOf = new Set<string>();

const WARN_OF_ASSIGNMENT: ProxyHandler<SkillTerm> = {
  set(target, key, value, receiver): boolean {
    if (typeof key === 'string' && !warnedOf.has(key) && warnedOf.size < MAX_ASSIGNMENT_WARNINGS) {
      warnedOf.add(key);
      const message = `assigning to ${key} of a remote object sends nothing to SKILL; use await object.set('${key}', value)`;
      process.emitWarning(message, { code: 'CHANSTACK_SKILL_ASSIGNMENT' });
    }
    // `name` is an attribute of many objects too, and changing ours would point it at another variable.
    return key === 'name' || Reflect.set(target, key, value, receiver);
  },
};

/** In skillbridge, `cell.cellName = 'x'` sets the attribute. Here it cannot be awaited, so it gets a warning. */
abstract class WarnsOfAssignment extends SkillTerm {
  constructor() {
    super();
    // biome-ignore lint/correctness/noConstructorReturn: only so do a subclass's private fields go on the proxy
    return new Proxy<SkillTerm>(this, WARN_OF_ASSIGNMENT);
  }
}

/** A value that SKILL keeps in a global variable for us. Only the methods that return a promise send anything. */
abstract class Remote extends WarnsOfAssignment implements AsyncDisposable {
  readonly #evaluate: Evaluate;
  readonly #checkConnection: (() => void) | undefined;
  #released = false;
  /** The variable, such as `__py_db_0x1a`. In SKILL's own form of answer, the printed value: `db:0x1a`. */
  declare readonly name: string;

  constructor(evaluate: Evaluate, name: string, checkConnection?: () => void) {
    super();
    this.#evaluate = evaluate;
    this.#checkConnection = checkConnection;
    Object.defineProperty(this, 'name', { value: name, enumerable: true, configurable: true });
  }

  /** Such as 'db', 'table' or 'openfile'. */
  get type(): string {
    return /^(?:__py_)?([A-Za-z]*)/.exec(this.name)?.[1] ?? '';
  }

  /** For working on it without fetching anything. */
  get lazy(): SkillExpression {
    return new SkillExpression(this.#evaluate, this.toSkill());
  }

  toSkill(): string {
    if (this.#released) throw new ChannelError('CLOSED', `${this.name} has been released`);
    this.#checkConnection?.();
    if (isPlainName(this.name)) return this.name;
    throw new ChannelError(
      'UNSUPPORTED',
      `SKILL cannot read ${this.name} back: keep it in a global, and use that`,
    );
  }

  /** Whether both stand for the same variable in SKILL. */
  equals(other: unknown): boolean {
    return other instanceof Remote && other.name === this.name;
  }

  override toString(): string {
    return this.name;
  }

  /** Unbinds the variable, so that SKILL can free the value. */
  async release(): Promise<void> {
    if (this.#released) return;
    this.#released = true;
    if (isPlainName(this.name)) await new SkillGlobal(this.#evaluate, this.name).delete();
  }

  /** A connection that is gone can release nothing, and that should hide no earlier error. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release().catch((error: unknown) => {
      if (!hasCode(error, 'CLOSED')) throw error;
    });
  }

  protected evaluate<T>(line: string): Promise<T> {
    return this.#evaluate(line);
  }

  protected async apply<T>(name: string, ...args: unknown[]): Promise<T> {
    return this.#evaluate(encodeCall(name, args));
  }
}

/** An object that stays in SKILL, such as a cell view, a port or a function. */
export class RemoteObject extends Remote {
  /** Fetches `object->attribute`. */
  async get<T = unknown>(attribute: string): Promise<T> {
    return this.lazy.attribute(attribute).get();
  }

  /**
   * Fetches several attributes in one question.
   * @example const { libName, cellName } = await cell.pick('libName', 'cellName');
   */
  async pick<Name extends string>(...attributes: Name[]): Promise<Record<Name, SkillValue>> {
    const names = [...new Set(attributes)];
    const pairs = names.map((name) => `'${spellName(name)} ${this.lazy.attribute(name).text}`);
    const found = await this.evaluate<SkillValue>(`list(nil ${pairs.join(' ')})`);
    const entries = names.map((name, index) => {
      // A property list whose first name is `t` comes as a plain list.
      const value =
        Array.isArray(found) && found[0] === null ? found[2 * index + 2] : Object(found)[nameOf(name)];
      if (value !== undefined) return [name, value];
      throw new ChannelError('BAD_DATA', `the answer to pick is not a property list that has ${name}`);
    });
    return Object.fromEntries(entries);
  }

  /** Assigns to `object->attribute`. */
  async set(attribute: string, value: SkillArgument): Promise<void> {
    await this.evaluate(assignment(`${this.toSkill()}->${spellName(attribute)}`, value));
  }

  /** The names of its attributes, and of its handles if it is a ROD object. */
  async attributes(): Promise<string[]> {
    if (this.type === 'openfile') return [];
    const self = this.toSkill();
    const handles = (kind: string): string =>
      `if( type(${self}) == 'rodObj then ${self}->${kind}HandleNames)`;
    const names = `nconc(${self}->? ${handles('system')} ${handles('user')})`;
    return (await this.evaluate(`mapcar(lambda((attr) sprintf(nil "%s" attr)) ${names})`)) ?? [];
  }

  /** Calls it, if it is a function. */
  call<T = unknown>(...args: SkillArgument[]): Promise<T> {
    return this.apply('funcall', this, ...args);
  }
}

/** A table that stays in SKILL. `for await` gives its keys with their values. */
export class RemoteTable extends Remote implements AsyncIterable<[unknown, unknown]> {
  /** Undefined for a missing key, unless the table has a default. */
  get<T = unknown>(key: SkillArgument): Promise<T | undefined> {
    return this.apply<T>('arrayref', this, key).catch(unboundAsUndefined);
  }

  /** Adds the entry, or replaces its value. */
  async set(key: SkillArgument, value: SkillArgument): Promise<void> {
    await this.apply('setarray', this, key, value);
  }

  /** Whether the key has an entry. The table's default does not count. */
  async has(key: SkillArgument): Promise<boolean> {
    return (await this.evaluate(`and(member(${encode(key)} ${this.toSkill()}->?) t)`)) === true;
  }

  /** Removes the key's entry. */
  async delete(key: SkillArgument): Promise<void> {
    await this.apply('remove', key, this);
  }

  /** The number of entries. */
  length(): Promise<number> {
    return this.apply('length', this);
  }

  /** Fetches all the keys. */
  async keys(): Promise<unknown[]> {
    return (await this.evaluate(`${this.toSkill()}->?`)) ?? [];
  }

  /** All of them in one question. */
  async entries(): Promise<[unknown, unknown][]> {
    const self = this.toSkill();
    // The leading t keeps a row from being taken for a property list.
    const rows = await this.evaluate<unknown[][] | null>(
      `mapcar(lambda((__key) list(t __key arrayref(${self} __key))) ${self}->?)`,
    );
    return (rows ?? []).map(([, key, value]) => [key, value]);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<[unknown, unknown]> {
    yield* await this.entries();
  }
}

/** Forms and structures are vectors too, so it also has attributes. */
export class RemoteVector extends RemoteObject implements AsyncIterable<unknown> {
  /** Undefined for a slot that was never set. */
  override get<T = unknown>(index: number): Promise<T | undefined>;
  /** Fetches `vector->attribute`. */
  override get<T = unknown>(attribute: string): Promise<T>;
  override async get<T>(key: number | string): Promise<T | undefined> {
    if (typeof key === 'string') return super.get<T>(key);
    return this.apply<T>('arrayref', this, checkInteger('index', key)).catch(unboundAsUndefined);
  }

  /** Assigns to a slot or an attribute. */
  override async set(key: number | string, value: SkillArgument): Promise<void> {
    if (typeof key === 'string') await super.set(key, value);
    else await this.apply('setarray', this, checkInteger('index', key), value);
  }

  /** The number of slots. */
  length(): Promise<number> {
    return this.apply('length', this);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<unknown> {
    const length = await this.length();
    for (let index = 0; index < length; index++) yield await this.get(index);
  }
}

function unboundAsUndefined(error: unknown): undefined {
  if (!hasCode(error, 'UNBOUND')) throw error;
}
