// biome-ignore-all lint/suspicious/noEmptyInterface: users can add only to an interface
import { ChannelError } from '../../channel/index.js';
import { excerpt } from '../../helpers/errors.js';
import { spellName } from './code/names.js';
import { shapeOf } from './code/shape.js';
import { checkSource, toSequence } from './code/source.js';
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

/** The functions of your Virtuoso by prefix, for an editor. The output of `chanstack skill types` fills this in. */
export interface SkillFunctions {}

/** Any name. An editor offers those in {@link SkillFunctions}. */
export type FunctionName =
  | {
      [Prefix in keyof SkillFunctions]: SkillFunctions[Prefix][keyof SkillFunctions[Prefix]];
    }[keyof SkillFunctions]
  | (string & {});

/** `@key` and the like, or a string of the parameters' types, such as `"xt"`. */
const PARAMETER_SYNTAX = /^(?:@(?:optional|key|rest|aux)|"[A-Za-z]+")$/;

/** A parameter of `defun` as code: a name, or `(name default)`. */
export function spellParameter(parameter: string): string {
  if (PARAMETER_SYNTAX.test(parameter)) return parameter;
  const [, name, source = ''] = /^\(\s*(\S+)(\s.*)?\)$/s.exec(parameter) ?? [];
  if (name === undefined) return spellName(parameter);
  const value = toSequence(checkSource(source)) || 'nil';
  if (!['unfinished', 'fragment'].includes(shapeOf(value))) return `(${spellName(name)} ${value})`;
  throw new ChannelError(
    'BAD_DATA',
    `the default of the parameter ${excerpt(parameter)} is not an expression`,
  );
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
export const IMPLICIT_PROPERTIES: ReadonlySet<string> = new Set([
  'then',
  'toJSON',
  ...Object.getOwnPropertyNames(Object.prototype),
]);

/** An object whose every property is made on demand: with the prefix `db`, `openCell` is made of `dbOpenCell`. */
export function byPrefix<Name extends string, T>(prefix: string, make: (name: string) => T): Record<Name, T> {
  spellName(prefix);
  return new Proxy(Object.freeze({}) as Record<Name, T>, {
    get(target, property): unknown {
      if (typeof property === 'symbol' || IMPLICIT_PROPERTIES.has(property))
        return Reflect.get(target, property);
      if (prefix.endsWith('::')) return make(prefix + property);
      return make(prefix + property.charAt(0).toUpperCase() + property.slice(1));
    },
  });
}
