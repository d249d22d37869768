import { text } from 'node:stream/consumers';
import { isatty } from 'node:tty';
import { inspect } from 'node:util';
import { hasCode, messageOf } from '../../helpers/errors.js';
import {
  connectSkill,
  type SkillAddress,
  type SkillClient,
  type SkillClientOptions,
} from '../../protocols/skill/index.js';
import { escapeControls } from '../shared/display.js';
import { log } from '../shared/program.js';
import { millisecondsOf, withTimeout } from '../shared/timeout.js';

/** The flags of `skill eval`, besides the address. */
export interface EvalFlags {
  raw?: boolean;
  timeout?: string;
}

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null };

/** Prints the value of `source`, of the code on stdin, or of each entry at a prompt. */
export async function evaluate(
  address: SkillAddress,
  source: string | undefined,
  flags: EvalFlags,
): Promise<void> {
  if (source === undefined && isatty(0)) return evaluateAtPrompt(address, flags);
  const code = source ?? (await text(process.stdin));
  await withTimeout(flags.timeout, async (signal) => {
    await using skill = await connectTo(address, { signal });
    const value = await answerTo(skill, code, flags, signal);
    console.log(typeof value === 'string' ? value : inspect(value, WHOLE));
  });
}

async function evaluateAtPrompt(address: SkillAddress, flags: EvalFlags): Promise<void> {
  millisecondsOf(flags.timeout);
  const { prompt } = await import('./prompt.js');
  let skill = await connectTo(address, { reconnect: true });

  async function print(code: string, signal: AbortSignal): Promise<void> {
    try {
      if (skill.closed) skill = await connectTo(address, { reconnect: true, signal });
      const value = await answerTo(skill, code, flags, signal);
      console.log(flags.raw ? escapeControls(String(value)) : inspect(value, WHOLE));
    } finally {
      // On this connection, the next entry would wait for an answer that may never come.
      if (signal.aborted) await skill.close();
    }
  }

  await prompt((code, interrupted) =>
    withTimeout(flags.timeout, (late) =>
      print(code, late ? AbortSignal.any([interrupted, late]) : interrupted),
    ),
  );
  await skill.close();
}

function answerTo(
  skill: SkillClient,
  code: string,
  flags: EvalFlags,
  signal?: AbortSignal,
): Promise<unknown> {
  return flags.raw ? skill.ask(code, { signal }) : skill.eval(code, { signal });
}

function connectTo(address: SkillAddress, options: SkillClientOptions): Promise<SkillClient> {
  const onWarning = (line: string): void => log(`warning: ${line.trim()}`);
  return connectSkill(address, { ...options, onWarning }).catch((error) => {
    const absent = hasCode(error, 'ENOENT') || hasCode(error, 'ECONNREFUSED');
    throw absent ? new Error(`no server is running there (${messageOf(error)})`) : error;
  });
}
