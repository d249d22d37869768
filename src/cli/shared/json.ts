// JSON as the command line shows it. JavaScript's numbers would round a 64-bit id.

/** Only a number with many digits, an exponent or a negative zero can change on its way through a double. */
const MAY_CHANGE = /[\d.]{16}|\d[eE]|-0\b/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*|\s+/g;

/** One JSON value without white space, and with the value of each of its numbers intact. */
export class CompactJson {
  readonly text: string;

  constructor(line: string) {
    const rewritten = JSON.stringify(JSON.parse(line));
    const tokens = rewritten !== line && MAY_CHANGE.test(line) ? line.match(TOKEN) : null;
    const changes = tokens?.some(wouldChange);
    this.text = changes ? line.replace(TOKEN, (token) => token.trim()) : rewritten;
  }
}

function wouldChange(token: string): boolean {
  return /^[-\d]/.test(token) && MAY_CHANGE.test(token) && String(Number(token)) !== token;
}
