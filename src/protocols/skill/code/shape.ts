import { readString } from './source.js';

/** One word or sign of SKILL code. */
export interface Token {
  /** A `call` is a name with its opening parenthesis. An `atom` is a name, a number or a string. */
  readonly kind: 'atom' | 'call' | 'open' | 'close' | 'operator';
  readonly text: string;
  /** Whether white space comes before it. */
  readonly spaced: boolean;
}

const NUMBER = String.raw`(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?[\w%]*`;
const NAME = String.raw`(?:[\w?@$]+|\\.|:::?(?=[\w?\\]))+`;
const OPERATOR = String.raw`[-~]>|[=!<>]=|&&|\|\||\*\*|\+\+|--|<<|>>|\S`;
const TOKEN = new RegExp(
  String.raw`(\s*)(?:(${NUMBER}|")|(${NAME})(\()?|([([{])|([)\]}])|(${OPERATOR}))`,
  'y',
);

/** The tokens of code that `toSequence` has put on one line. This is enough to see its shape, and is no parser. */
export function* tokensOf(line: string): Generator<Token> {
  for (let position = 0; ; ) {
    TOKEN.lastIndex = position;
    const match = TOKEN.exec(line);
    if (!match) return;
    const [whole, space, constant, name, call, open, close] = match;
    position = constant === '"' ? readString(line, TOKEN.lastIndex).end : TOKEN.lastIndex;
    const kind = call ? 'call' : constant || name ? 'atom' : open ? 'open' : close ? 'close' : 'operator';
    yield { kind, text: name ?? whole.trimStart(), spaced: space !== '' };
  }
}

/**
 * | Shape      | Such as                     |
 * |------------|-----------------------------|
 * | operand    | `x`, `-1`, `f(a)->b`, `(a)` |
 * | operation  | `a - b`, `!a`               |
 * | sequence   | `a = 1 b`                   |
 * | unfinished | `f(a`, `a +`                |
 * | fragment   | `* b`, `a)`                 |
 */
type Shape = 'operand' | 'operation' | 'sequence' | 'unfinished' | 'fragment';

/** These bind more tightly than any other operator. */
const TIGHT = new Set(['->', '~>', '.', "'", '`']);
const PREFIX = new Set(['!', '~', "'", '`']);
const PREFIX_OR_NOT = new Set(['-', '+', '++', '--']);

/** What one line of code is, seen from outside its brackets. */
export function shapeOf(line: string): Shape {
  const tokens = outermost(line);
  if (!Array.isArray(tokens)) return tokens;
  let expressions = 1;
  let loose = false;
  let afterOperand = false;

  for (const [index, { kind, text, spaced }] of tokens.entries()) {
    const next = tokens[index + 1];
    if (kind !== 'operator') {
      if (afterOperand && (spaced || text !== '[')) expressions++;
      afterOperand = true;
      continue;
    }
    const sign = text === '-' && next?.spaced === false && (spaced || !afterOperand);
    const postfix: boolean = afterOperand && !spaced && (text === '++' || text === '--');
    if (afterOperand && (sign || PREFIX.has(text))) expressions++;
    if (!afterOperand && !PREFIX.has(text) && !(PREFIX_OR_NOT.has(text) && !next?.spaced)) return 'fragment';
    // A constant must never stand alone in parentheses, where SKILL would call it.
    loose ||= !TIGHT.has(text) && !(sign && /^[\d.]/.test(next.text));
    afterOperand = postfix;
  }
  if (!afterOperand) return 'unfinished';
  return expressions > 1 ? 'sequence' : loose ? 'operation' : 'operand';
}

/** The tokens outside all brackets, where an opening bracket stands for all up to its end. */
function outermost(line: string): Token[] | 'unfinished' | 'fragment' {
  const found: Token[] = [];
  const open: string[] = [];
  for (const token of tokensOf(line)) {
    if (token.kind === 'close') {
      if (open.length === 0) return 'fragment';
      // A ] without its [ closes every parenthesis.
      open.length = token.text === ']' ? Math.max(open.lastIndexOf('['), 0) : open.length - 1;
      continue;
    }
    if (open.length === 0) found.push(token);
    if (token.kind === 'open' || token.kind === 'call') open.push(token.text);
  }
  return open.length > 0 ? 'unfinished' : found;
}

/** `line` in a form that an operator applies to as a whole. */
export function asOperand(line: string): string {
  const shape = shapeOf(line);
  return shape === 'operation' ? `(${line})` : shape === 'sequence' ? `progn(${line})` : line;
}

/** `line` as one expression, with the value of the last if it has several. */
export function asExpression(line: string): string {
  return shapeOf(line) === 'sequence' ? `progn(${line})` : line;
}
