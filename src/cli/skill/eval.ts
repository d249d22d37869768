import { isatty } from 'node:tty';
import { inspect } from 'node:util';
import { createChannel, openStdio } from '../../channel/index.js';
import { attempt, hasCode, messageOf } from '../../helpers/errors.js';
import { shapeOf } from '../../protocols/skill/code/shape.js';
import { toSequence } from '../../protocols/skill/code/source.js';
import {
  connectSkill,
  type SkillAddress,
  type SkillClient,
  type SkillClientOptions,
  SkillError,
} from '../../protocols/skill/index.js';
import { escapeControls } from '../shared/display.js';
import { millisecondsOf, withTimeout } from '../shared/flags.js';
import { log } from '../shared/program.js';
import { repl } from '../shared/repl.js';
import { History } from './history.js';

/** The flags of `skill eval`, besides the address. */
export interface EvalFlags {
  raw?: boolean;
  timeout?: string;
  encoding?: string;
}

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null };

/** Prints the value of `source`, of the code on stdin, or of each entry at a prompt. */
export async function evaluate(
  address: SkillAddress,
  source: string | undefined,
  flags: EvalFlags,
): Promise<void> {
  if (source === undefined && isatty(0)) return prompt(address, flags);
  const code = source ?? (await readStdin(flags.encoding));
  await withTimeout(flags.timeout, async (signal) => {
    await using skill = await connectTo(address, { signal });
    const value = await answerTo(skill, code, flags, signal);
    console.log(typeof value === 'string' ? value : inspect(value, WHOLE));
  });
}

async function readStdin(encoding: string | undefined): Promise<string> {
  const { linesOfScript } = await import('../tcl/script.js');
  await using stdio = openStdio();
  let whole = '';
  /** The lines since a string or a comment opened. */
  let open = '';
  const onlyInComments = (line: string): boolean =>
    codeOf(`${open}${line}\n*/`)?.includes('\ufffd') === false;
  const input = createChannel({ read: () => stdio.read() });
  for await (const line of linesOfScript(input, 'stdin', encoding, onlyInComments)) {
    whole += `${line}\n`;
    open += `${line}\n`;
    if (codeOf(open) !== undefined) open = '';
  }
  return whole;
}

async function prompt(address: SkillAddress, flags: EvalFlags): Promise<void> {
  millisecondsOf(flags.timeout);
  let skill = await connectTo(address, { reconnect: true });
  let running = new AbortController();
  const history = new History();
  const output = process.stdout.isTTY ? process.stdout : process.stderr;

  async function print(code: string, timeout: AbortSignal | undefined): Promise<void> {
    const signal = timeout ? AbortSignal.any([running.signal, timeout]) : running.signal;
    try {
      if (skill.closed) skill = await connectTo(address, { reconnect: true, signal });
      const value = await answerTo(skill, code, flags, signal);
      console.log(flags.raw ? escapeControls(String(value)) : inspect(value, WHOLE));
    } finally {
      // On this connection, the next entry would wait for an answer that may never come.
      if (signal.aborted) await skill.close();
    }
  }

  async function run(entry: string): Promise<void> {
    const line = toSequence(entry);
    if (line === '') return;
    history.add(line);
    running = new AbortController();
    await withTimeout(flags.timeout, (timeout) => print(entry, timeout)).catch((error) =>
      log(escapeControls(messageOf(error))),
    );
  }

  const interrupt = (): void =>
    running.abort(new Error('no longer waiting; SKILL may still be working on it'));
  const unfinished = await repl({
    prompts: ['skill> ', '  ...> '],
    output,
    history,
    isComplete,
    run,
    interrupt,
  });
  output.write('\n');
  if (unfinished !== '') log('the last entry was not finished, and was not sent');
  await skill.close();
}

function isComplete(entry: string): boolean {
  const line = /(?<!\\)(?:\\\\)*\\\n$/.test(entry) ? undefined : codeOf(entry);
  return line === '' || (line !== undefined && shapeOf(line) !== 'unfinished');
}

/** The code on one line and without comments, or undefined if a string or a comment is still open. */
function codeOf(source: string): string | undefined {
  return attempt(() => toSequence(source));
}

function answerTo(
  skill: SkillClient,
  code: string,
  flags: EvalFlags,
  signal?: AbortSignal,
): Promise<unknown> {
  if (flags.raw) return skill.ask(code, { signal });
  return skill.eval(code, { signal }).catch((error) => {
    throw error instanceof SkillError ? new Error(error.reason) : error;
  });
}

export function connectTo(address: SkillAddress, options: SkillClientOptions): Promise<SkillClient> {
  const onWarning = (line: string): void => log(`warning: ${line.trim()}`);
  return connectSkill(address, { ...options, onWarning }).catch((error) => {
    const absent = hasCode(error, 'ENOENT', 'ECONNREFUSED');
    throw absent ? new Error(`no server is running there (${messageOf(error)})`) : error;
  });
}
