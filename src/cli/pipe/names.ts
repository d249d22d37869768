// What the text of `--from` or `--to` names.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Direction } from './endpoint.js';

const SCHEMES = ['file', 'fifo', 'tcp', 'tls', 'unix', 'listen', 'exec'] as const;
const STANDARD_NAMES = ['/dev/stdin', '/dev/stdout', '/dev/stderr'];

export interface EndpointName {
  readonly scheme: (typeof SCHEMES)[number] | 'stdio';
  readonly rest: string;
}

export function parseEndpoint(text: string, direction: Direction): EndpointName {
  const [, word, rest = text] = /^([a-z][a-z\d]*(?:[-+][a-z]+\d?)*):(.*)$/is.exec(text) ?? [];
  const scheme = SCHEMES.find((known) => known === word?.toLowerCase());
  if (word && !scheme && !isFileName(text, word)) {
    throw new Error(
      `unknown scheme '${word}:'; use ${SCHEMES.join(':, ')}:, or ./${text} for a file of that name`,
    );
  }
  if (rest === '') throw new Error(`'${text}' names nothing to ${direction}`);
  if (scheme && scheme !== 'file') return { scheme, rest };
  const path = scheme ? rest : text;
  const isStdio = text === '-' || descriptorOf(path) === (direction === 'read' ? 0 : 1);
  return { scheme: isStdio ? 'stdio' : 'file', rest: path };
}

/** The descriptor that a path such as /dev/stderr or /dev/fd/3 stands for. */
export function descriptorOf(path: string): number | undefined {
  const whole = resolve(path);
  const fd = Number(/^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(whole)?.[1] ?? STANDARD_NAMES.indexOf(whole));
  return fd >= 0 ? fd : undefined;
}

/** `notes:v2.txt` is a file, and so are whatever exists and `C:\out` on Windows. `tpc:4000` and `flie:out.txt` are slips. */
function isFileName(text: string, word: string): boolean {
  if (existsSync(text) || (process.platform === 'win32' && word.length === 1)) return true;
  return /^[^/]*\.[a-z]\w*$/i.test(text) && !SCHEMES.some((scheme) => resembles(word.toLowerCase(), scheme));
}

/** Whether two words differ, apart from the order, by at most one letter each. */
function resembles(word: string, scheme: string): boolean {
  const missing = [...word].reduce((letters, letter) => letters.replace(letter, ''), scheme).length;
  return missing <= 1 && word.length - (scheme.length - missing) <= 1;
}

/** What an endpoint does with which socket address, if it is a socket. */
export function socketIn({ scheme, rest }: EndpointName): ['listen' | 'connect', string] | undefined {
  if (scheme === 'listen') return ['listen', rest];
  return scheme === 'tcp' || scheme === 'tls' || scheme === 'unix'
    ? ['connect', `${scheme}:${rest}`]
    : undefined;
}
