import { encode } from '../code/values.js';

/**
 * The script evaluates each piece of input as it arrives, and a piece can be as small as 4,096 bytes.
 * A line stays below that by the room for a few markers, which may be read in one piece with it.
 */
const MAX_LINE = 3800;
/** What a line has besides its part: the variable's name twice, a tag, and some syntax. */
const MAX_PART = MAX_LINE - 120;

/** Whether the script is sure to read the question in one piece. */
export function fitsInOneLine(question: string): boolean {
  return question.length * 3 < MAX_LINE || Buffer.byteLength(question) < MAX_LINE;
}

/**
 * Statements that gather `question` in `variable`, last part first.
 * A list keeps SKILL's time linear, where a growing string would be copied for each part.
 */
export function* gatherParts(question: string, variable: string): Generator<string, undefined> {
  for (let start = 0; start < question.length; ) {
    const { literal, end } = partAt(question, start);
    yield `${variable} = cons(${literal} ${start === 0 ? 'nil' : variable})`;
    start = end;
  }
}

/** Unbinds the variable first, so that nothing is left if the question fails or never ends. */
export function evaluateParts(variable: string): string {
  return `evalstring(buildString(reverse(prog1(${variable} ${dropParts(variable)})) ""))`;
}

/** The statement that frees the gathered parts. */
export function dropParts(variable: string): string {
  return `${variable} = 'unbound`;
}

function partAt(question: string, start: number): { literal: string; end: number } {
  for (let length = MAX_PART - 2; ; ) {
    let end = Math.min(start + length, question.length);
    const splitsPair = (question.codePointAt(end - 1) as number) > 0xffff;
    if (splitsPair) end--;
    const literal = encode(question.slice(start, end));
    if (literal.length <= MAX_PART) return { literal, end };
    // Escapes took room. Aiming a little low saves a third try.
    length = Math.floor((0.97 * (end - start) * MAX_PART) / literal.length);
  }
}
