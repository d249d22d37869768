import { SkillSymbol } from '../code/values.js';
import { SkillError } from '../errors.js';
import { type AnswerContext, numberOf, Scanner, symbolOf } from './scanner.js';

const ATOM_END = /[ ()"\\]/g;
/** Such as `db:0x1234`, `funobj@0x2c`, `table:names` or `array[3]:1234`, but not the symbol `my::f`. */
const OBJECT = /^\w+(?:\[\d+\])?(?::(?!:)|@)/;

/** Reads values as SKILL itself prints them, such as `(1 nil a db:0x1234)`. */
export function parseSkill(text: string, context: AnswerContext): unknown {
  const scanner = new Scanner(text);

  function value(): unknown {
    if (scanner.peek() === '"') return scanner.string();
    if (scanner.accept('(')) return scanner.nested(list);

    const word = atom();
    if (word === 'nil') return null;
    if (word === 't') return true;
    if (!OBJECT.test(word)) return numberOf(word, context.keepFloats) ?? symbolOf(word);
    // A port has its file's name attached: port:"out.txt".
    const label = word.endsWith(':') && text[scanner.position] === '"' ? `"${scanner.string()}"` : '';
    return context.remote('Remote', word + label);
  }

  function atom(): string {
    const start = scanner.position;
    scanner.until(ATOM_END);
    while (text[scanner.position] === '\\') {
      if (scanner.position + 2 > text.length) scanner.fail('an escaped character', text.length);
      scanner.position += 2;
      scanner.until(ATOM_END);
    }
    return text.slice(start, scanner.position) || scanner.fail('a value');
  }

  function list(): unknown {
    const items: unknown[] = [];
    while (!scanner.accept(')')) items.push(value());
    return items.length === 0 ? null : (propertyList(items) ?? items.slice());
  }

  if (text === 'unbound') throw new SkillError('unbound', { code: 'UNBOUND' });
  const result = value();
  scanner.expectEnd();
  return result;
}

/** `(nil name value ...)` as an object, if the list is one. */
function propertyList(items: readonly unknown[]): Record<string, unknown> | undefined {
  if (items[0] !== null || items.length < 3 || items.length % 2 === 0) return undefined;
  const properties = new Map<string, unknown>();
  for (let index = 1; index < items.length; index += 2) {
    const name = items[index];
    if (!(name instanceof SkillSymbol) || properties.has(name.name)) return undefined;
    properties.set(name.name, items[index + 1]);
  }
  return Object.fromEntries(properties);
}
