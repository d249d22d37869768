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
const NAME = String.raw`(?:[\w?@$]|\\.|:::?(?=[\w?\\]))+`;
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
