import { BACKSLASH, CLOSE_BRACE, OPEN_BRACE } from './parse.js';

const SPECIAL = /[ \t-\r{}[\]$;"\\]/;
const WANTS_BRACES = /^[{"]|[ \t-\r[$;\\]/;
const LIST_ESCAPED = /[ \t-\r{}[\]$;"\\]/g;
/** Adds what matters in a comment or an array index, and what a file or a wire might alter. */
const SCRIPT_ESCAPED = /[\0- {}[\]$;"\\#()]|\p{Surrogate}/gu;
const BEYOND_FFFF = /[\u{10000}-\u{10ffff}]/gu;
const NAMED_ESCAPES: Readonly<Record<string, string>> = {
  '\t': '\\t',
  '\n': '\\n',
  '\v': '\\v',
  '\f': '\\f',
  '\r': '\\r',
};

/** Quotes one element exactly as `list` does. The `first` one must not look like a comment. */
export function quoteElement(text: string, first: boolean): string {
  if (text === '') return '{}';
  const comment = first && text.startsWith('#');
  if (!comment && !SPECIAL.test(text)) return text;
  if (!fitsInBraces(text)) return (comment ? '\\' : '') + text.replace(LIST_ESCAPED, escapeCharacter);
  if (comment || WANTS_BRACES.test(text)) return `{${text}}`;
  return text.replace(/[\]"]/g, '\\$&');
}

/** Quotes with backslashes alone, which hold inside double quotes and in the middle of a word too. */
export function escapeText(text: string): string {
  return text.replace(SCRIPT_ESCAPED, escapeCharacter);
}

/** `escapeText`, with characters beyond U+FFFF escaped too. Tcl 8 reads only two `\u`, and Tcl 9 only one `\U`. */
export function escapeWideText(text: string, tclVersion: 8 | 9): string {
  return escapeText(text).replace(BEYOND_FFFF, (character) => {
    if (tclVersion === 8) return character.split('').map(escapeCharacter).join('');
    return `\\U${character.codePointAt(0)?.toString(16).padStart(8, '0')}`;
  });
}

function fitsInBraces(text: string): boolean {
  let depth = 0;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code === OPEN_BRACE) depth++;
    else if (code === CLOSE_BRACE && --depth < 0) return false;
    else if (code === BACKSLASH && (++i === text.length || text[i] === '\n')) return false;
  }
  return depth === 0;
}

function escapeCharacter(character: string): string {
  if (character >= ' ' && character <= '~') return `\\${character}`;
  return NAMED_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
