import { isPlainName, nameOf } from '../code/names.js';
import { SkillError } from '../errors.js';
import { type AnswerContext, numberOf, type RemoteKind, Scanner, symbolOf } from './scanner.js';

const WORD_END = /[^\w.+-]/g;
// The script does not escape a quote in a name, so a name ends only where the syntax goes on.
const SYMBOL_END = /'\)(?=[,\]})]|$)/g;
const PROPERTY_END = /':/g;

/** Reads the Python literals that skillbridge's SKILL script sends, such as `[1,None,Symbol('a')]`. */
export function parsePython(text: string, context: AnswerContext): unknown {
  const scanner = new Scanner(text);

  function value(): unknown {
    if (scanner.peek() === '"') return scanner.string();
    if (scanner.accept('[')) return sequence(value, ']');
    if (scanner.accept('{')) return Object.fromEntries(sequence(property, '}'));

    const start = scanner.position;
    const word = scanner.until(WORD_END);
    switch (word) {
      case 'None':
        return null;
      case 'True':
        return true;
      case 'Symbol':
        return symbolOf(name("('", SYMBOL_END, "')"));
      case 'Remote':
      case 'Table':
      case 'Vector':
        return remote(word);
      case 'error':
        throw noValue();
      default:
        return numberOf(word, context.keepFloats) ?? scanner.fail('a value', start);
    }
  }

  function sequence<T>(item: () => T, close: string): T[] {
    return scanner.nested(() => {
      const items: T[] = [];
      if (scanner.accept(close)) return items;
      do items.push(item());
      while (scanner.accept(','));
      scanner.expect(close);
      // An array that has grown keeps spare room, which a copy does not.
      return items.slice();
    });
  }

  function property(): [string, unknown] {
    return [nameOf(name("'", PROPERTY_END, "':")), value()];
  }

  function name(open: string, end: RegExp, close: string): string {
    scanner.expect(open);
    const printed = scanner.until(end);
    scanner.expect(close);
    return printed;
  }

  function remote(kind: RemoteKind): unknown {
    scanner.expect('(');
    const start = scanner.position;
    const variable = scanner.string();
    // It will be put into later questions as code.
    if (!isPlainName(variable)) scanner.fail('the name of a variable', start);
    scanner.expect(')');
    return context.remote(kind, variable);
  }

  function noValue(): SkillError {
    if (scanner.accept("('unbound')")) return new SkillError('unbound', { code: 'UNBOUND' });
    scanner.expect('(');
    return new SkillError(`the value cannot be sent: ${scanner.string()}`);
  }

  let warning: string | undefined;
  if (scanner.accept('warning(')) {
    warning = scanner.string();
    scanner.expect(',');
  }
  const result = value();
  if (warning !== undefined) scanner.expect(')');
  scanner.expectEnd();

  for (const [line] of warning?.matchAll(/[^\n]+/g) ?? []) {
    const message = line.replace(/^\*WARNING\*/, '');
    if (message.trim() !== '') context.warn(message);
  }
  return result;
}
