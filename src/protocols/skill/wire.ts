// What skillbridge's programs agree on: where a server listens, and the form of questions and answers.
import { type Address, ChannelError, type TcpAddress, type UnixAddress } from '../../channel/index.js';
import { excerpt } from '../../helpers/errors.js';
import { checkInteger, warnOfUnknown } from '../../helpers/options.js';
import { SkillError } from './errors.js';

/** An id is the one given to `pyStartServer`, where it defaults to 'default'. */
export type SkillAddress = Address | { id: string };

const WINDOWS_DEFAULT_PORT = 7777;

/** Where skillbridge's own programs look for an id. They ignore TMPDIR. */
export function resolveAddress(address: SkillAddress): Address {
  warnOfUnknown('a SKILL address', address, ['id', 'path', 'port', 'host'] satisfies (
    | 'id'
    | keyof (TcpAddress & UnixAddress)
  )[]);
  if (!('id' in address)) return address;
  const { id } = address;
  if (typeof id !== 'string' || !/^[^/\0]+$/.test(id)) {
    throw new RangeError(`a server id must be some text without a slash, not ${JSON.stringify(id)}`);
  }
  if (process.platform !== 'win32') return { path: `/tmp/skill-server-${id}.sock` };
  return { port: id === 'default' ? WINDOWS_DEFAULT_PORT : checkInteger('id', Number(id), 0, 65535) };
}

/** A payload that starts with this closes the connection, and gets no answer. */
export const CLOSE_REQUEST = '$close';
/** skillbridge's client knows a timeout by exactly this text, with no newline after it. */
export const TIMEOUT = '<timeout>';

const SUCCESS = 'success ';
const FAILURE = 'failure ';

/** Refuses what SKILL would not answer exactly once, since every later answer would then be out of step. */
export function checkQuestion(question: string): string {
  if (question.trim() === '') throw new ChannelError('BAD_DATA', 'the question is empty');
  if (question.includes('\n')) throw new ChannelError('BAD_DATA', 'the question holds a newline');
  if (question.includes('\0')) throw new ChannelError('BAD_DATA', 'the question holds a NUL character');
  return question;
}

/** Takes off one LF or CRLF at the end. */
export function withoutNewline(text: string): string {
  if (!text.endsWith('\n')) return text;
  return text.slice(0, text.endsWith('\r\n') ? -2 : -1);
}

/** Whether the line is an answer with a value. */
export function isSuccess(line: string): boolean {
  return line.startsWith(SUCCESS);
}

/** Whether the line is a success or a failure, and not other output. */
export function isAnswer(line: string): boolean {
  return isSuccess(line) || line.startsWith(FAILURE);
}

/** The answer that reports `reason`. */
export function failure(reason: string): string {
  return FAILURE + reason;
}

/** The text after `success `. Anything else throws. */
export function resultOf(answer: string): string {
  const line = withoutNewline(answer);
  if (line.startsWith(SUCCESS)) return line.slice(SUCCESS.length);
  if (line.startsWith(FAILURE)) {
    const reason = line.slice(FAILURE.length);
    throw new SkillError(reason, { code: reason === TIMEOUT ? 'TIMEOUT' : 'FAILURE' });
  }
  // skillbridge's server outlives SKILL, and then answers everything with no bytes at all.
  if (answer === '') throw new ChannelError('CLOSED', 'the answer is empty: SKILL has gone away');
  throw new ChannelError('BAD_DATA', `the answer ${excerpt(line)} starts with neither success nor failure`);
}
