import { spellName } from './code/names.js';
import { encodeCall, type SkillArgument } from './code/values.js';
import { type Evaluate, SkillExpression } from './expression.js';

/** A SKILL function. Keyword arguments go last, in `keywords({ ... })`. */
export interface SkillFunction {
  <T = unknown>(...args: SkillArgument[]): Promise<T>;
  /** The call as an expression, which is not sent until it is used. */
  lazy(...args: SkillArgument[]): SkillExpression;
  /** What SKILL's `help` prints for it. */
  help(): Promise<string>;
}

/** The SKILL function `name`, whose calls go through `evaluate`. */
export function functionNamed(evaluate: Evaluate, name: string): SkillFunction {
  const spelled = spellName(name);
  const lazy = (...args: SkillArgument[]): SkillExpression =>
    new SkillExpression(evaluate, encodeCall(name, args));
  const help = (): Promise<string> =>
    evaluate(`let(((poport outstring())) help(${spelled}) getOutstring(poport))`);
  return Object.assign(async <T>(...args: SkillArgument[]): Promise<T> => lazy(...args).get(), {
    lazy,
    help,
  });
}

/** What `await`, JSON and string conversion look for on any object. None of them may reach SKILL. */
const PROBES = new Set(['then', 'toJSON', ...Object.getOwnPropertyNames(Object.prototype)]);

/** An object whose every property is made on demand: with the prefix `db`, `openCell` is made of `dbOpenCell`. */
export function byPrefix<Name extends string, T>(prefix: string, make: (name: string) => T): Record<Name, T> {
  spellName(prefix);
  return new Proxy(Object.freeze({}) as Record<Name, T>, {
    get(target, property): unknown {
      if (typeof property === 'symbol' || PROBES.has(property)) return Reflect.get(target, property);
      if (prefix.endsWith('::')) return make(prefix + property);
      return make(prefix + property.charAt(0).toUpperCase() + property.slice(1));
    },
  });
}
