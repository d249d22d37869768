import { checkInteger } from '../../helpers/options.js';
import { ignore } from '../../helpers/waiting.js';
import { isPlainName, spellName } from './code/names.js';
import { asExpression } from './code/shape.js';
import { encode, propertiesOf, type SkillArgument, SkillTerm } from './code/values.js';

/** Asks one line of generated code, and decodes the answer. */
export type Evaluate = <T>(line: string) => Promise<T>;

/** Builds the code to run for each item. It is called once, with a placeholder for the item. */
export type ItemCode = (...items: SkillExpression[]) => SkillArgument;

/** Loops inside loops need variables of different names. */
let loopVariablesInUse = 0;

/** A value that stays in SKILL. Methods that return another expression send nothing. */
export class SkillExpression extends SkillTerm {
  readonly #evaluate: Evaluate;
  readonly text: string;

  constructor(evaluate: Evaluate, text: string) {
    super();
    this.#evaluate = evaluate;
    this.text = text;
  }

  toSkill(): string {
    return this.text;
  }

  /** `value->name` */
  attribute(name: string): SkillExpression {
    return this.#derive(`${this.text}->${spellName(name)}`);
  }

  /** `list~>name`: that attribute of every item. */
  pluck(name: string): SkillExpression {
    return this.#derive(`${this.text}~>${spellName(name)}`);
  }

  /** `nth(index list)`, counted from 0. */
  at(index: number): SkillExpression {
    return this.#derive(`nth(${checkInteger('index', index)} ${this.text} )`);
  }

  /** The items whose attributes equal the given values, or for which the given code is not nil. */
  filter(
    condition: Readonly<Record<string, SkillArgument | undefined>> | ((item: SkillExpression) => SkillTerm),
  ): SkillExpression {
    const { variables, body } = this.#loop(1, (item) => {
      if (typeof condition === 'function') return checkCondition(condition(item));
      const tests = propertiesOf(condition).map(
        ([name, value]) => `equal(${item.text}->${name} ${encode(value)})`,
      );
      return this.#derive(tests.length > 1 ? `and(${tests.join(' ')})` : (tests[0] ?? 't'));
    });
    return this.#derive(`setof(${variables} ${this.text} ${body})`);
  }

  /** With further lists, `build` gets one item of each. */
  map(build: ItemCode, ...others: SkillArgument[]): SkillExpression {
    const lists = [this, ...others].map((list) => encode(list));
    const { variables, body } = this.#loop(lists.length, build);
    return this.#derive(`mapcar(lambda((${variables}) ${body}) ${lists.join(' ')})`);
  }

  /** Runs the code that `build` gives for each item, all in one question. */
  async forEach(build: (item: SkillExpression) => SkillTerm): Promise<void> {
    const { variables, body } = this.#loop(1, build);
    await this.#evaluate(`progn(foreach(${variables} ${this.text} ${body}) nil)`);
  }

  /** Fetches the number of items. */
  length(): Promise<number> {
    return this.#evaluate(`length(${this.text} )`);
  }

  /** Fetches the value. */
  get<T = unknown>(): Promise<T> {
    return this.#evaluate(this.text);
  }

  #derive(text: string): SkillExpression {
    return new SkillExpression(this.#evaluate, text);
  }

  #loop(count: number, build: ItemCode): { variables: string; body: string } {
    const names = Array.from({ length: count }, () => `__item${++loopVariablesInUse}`);
    try {
      const body = refusePromise(build(...names.map((name) => this.#derive(name))));
      return { variables: names.join(' '), body: encode(body) };
    } finally {
      loopVariablesInUse -= count;
    }
  }
}

/** A global variable of SKILL: an expression that can also be set and unbound. */
export class SkillGlobal extends SkillExpression {
  readonly #evaluate: Evaluate;

  constructor(evaluate: Evaluate, name: string) {
    super(evaluate, spellName(name));
    this.#evaluate = evaluate;
  }

  /** Assigns to the variable. */
  async set(value: SkillArgument): Promise<void> {
    // The trailing nil keeps the value from being sent back.
    await this.#evaluate(`${assignment(this.text, value)} nil`);
  }

  /** Leaves the variable unbound. */
  async delete(): Promise<void> {
    await this.#evaluate(`${this.text} = 'unbound nil`);
  }
}

/** Any value or code, in a form that `->` applies to as a whole. */
export function expressionOf(evaluate: Evaluate, value: SkillArgument): SkillExpression {
  const text = encode(value);
  return new SkillExpression(evaluate, isPlainName(text) ? text : `progn(${text})`);
}

/** Of several expressions in some `code`, the last one gives the value. */
export function assignment(target: string, value: SkillArgument): string {
  const text = encode(value);
  return `${target} = ${value instanceof SkillTerm ? asExpression(text) : text}`;
}

/** `item.attribute('w') === 3` is false in JavaScript, and would quietly match nothing. */
function checkCondition(condition: SkillTerm): SkillTerm {
  if (refusePromise(condition) instanceof SkillTerm) return condition;
  throw new TypeError('a condition runs in SKILL, so it must be built with code`...` or lazy()');
}

function refusePromise<T>(body: T): T {
  if (!(body instanceof Promise)) return body;
  body.catch(ignore);
  throw new TypeError('the body of a loop runs in SKILL: use f.lazy(item) in it, not f(item)');
}
