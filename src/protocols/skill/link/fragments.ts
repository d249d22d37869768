import { encode } from '../code/values.js';

/**
 * The script evaluates each piece of input as it arrives, and a piece can be as small as 4,096 bytes.
 * This leaves room for a few sync requests, which may be read in one piece with the line.
 */
const MAX_LINE = 3800;
/** What a line has besides its fragment: the variable's name twice, a nonce, and some syntax. */
const MAX_FRAGMENT = MAX_LINE - 120;

/** Whether the script is sure to read the question in one piece. */
export function fitsInOneLine(question: string): boolean {
  return question.length * 3 < MAX_LINE || Buffer.byteLength(question) < MAX_LINE;
}

/**
 * Statements that collect `question` in `variable`, last fragment first.
 * A list keeps SKILL's time linear, where a growing string would be copied for each fragment.
 */
export function* storeFragments(question: string, variable: string): Generator<string, undefined> {
  for (let start = 0; start < question.length; ) {
    const { literal, end } = fragmentAt(question, start);
    yield `${variable} = cons(${literal} ${start === 0 ? 'nil' : variable})`;
    start = end;
  }
}

/** Unbinds the variable first, so that nothing is left if the question fails or never ends. */
export function evaluateFragments(variable: string): string {
  return `evalstring(buildString(reverse(prog1(${variable} ${dropFragments(variable)})) ""))`;
}

/** The statement that frees the collected fragments. */
export function dropFragments(variable: string): string {
  return `${variable} = 'unbound`;
}

function fragmentAt(question: string, start: number): { literal: string; end: number } {
  for (let length = MAX_FRAGMENT - 2; ; ) {
    let end = Math.min(start + length, question.length);
    const splitsPair = (question.codePointAt(end - 1) as number) > 0xffff;
    if (splitsPair) end--;
    const literal = encode(question.slice(start, end));
    if (literal.length <= MAX_FRAGMENT) return { literal, end };
    // Escapes took room. Aiming a little low saves a third try.
    length = Math.floor((0.97 * (end - start) * MAX_FRAGMENT) / literal.length);
  }
}
