import { ChannelError } from '../../../channel/index.js';
import { type Token, tokensOf } from './shape.js';

/** The script's own variables while it evaluates a question. SKILL's scope is dynamic, so they hide globals. */
const HIDDEN = ['id', 'data', 'line', 'result', 'capturedWarning', 'pythonCode', 'tempPort'];
const MENTION = new RegExp(`\\b(?:${HIDDEN.join('|')})\\b`);
/** The script writes the answer to the process in this one. */
const PROCESS_VARIABLE = 'id';

/** Forms that do not evaluate a name where it stands. */
const QUOTING =
  /^(?:quote|help|declare\w*|def\w+|\w*[pP]roc(?:edure)?|(?:get|set|putprop)\w*q(?<!^setq)|[fs]?scanf)$/;
/** Forms that assign to their first argument. */
const ASSIGNING = new Set(['setq', 'setf', 'gets', 'sprintf']);
/** Forms whose first or second argument is a variable of their own. */
const LOOPS = new Set(['for', 'foreach', 'forall', 'exists', 'setof']);
const MAPPINGS = /^map(?:c|car|can|con|list)?$/;
const BEFORE_NO_VARIABLE = new Set(["'", '`', '->', '~>', '.']);

/** Refuses a global that no question can reach. */
export function checkGlobal(name: string): void {
  if (!HIDDEN.includes(name)) return;
  throw new ChannelError(
    'BAD_DATA',
    `the global ${name} is hidden by a local variable of skillbridge's script: use another name, or bind it with let`,
  );
}

/**
 * Refuses code that reads a hidden global, or that overwrites the one that the script needs to answer.
 * Only the first use of each name counts, and code that may be binding the name passes.
 */
export function checkGlobalsIn(line: string): void {
  if (!MENTION.test(line)) return;
  const tokens = Array.from(tokensOf(line));
  const unseen = new Set(HIDDEN);
  /** For each open bracket, whether the names in it are surely evaluated. */
  const evaluated: boolean[] = [];

  for (const [index, { kind, text }] of tokens.entries()) {
    const quoted = BEFORE_NO_VARIABLE.has(tokens[index - 1]?.text ?? '');
    const sure = evaluated.at(-1) ?? true;
    if (kind === 'call') evaluated.push(sure && !quoted && !QUOTING.test(text));
    else if (kind === 'open') evaluated.push(sure && (text !== '(' || tokens[index + 1]?.text === 'list'));
    else if (kind === 'close') evaluated.pop();
    else if (!quoted && unseen.delete(text) && sure && !mayBind(tokens, index)) checkGlobal(text);
  }
}

function mayBind(tokens: readonly Token[], index: number): boolean {
  const name = tokens[index]?.text;
  const before = tokens[index - 1];
  if (tokens[index + 1]?.text === '=' || ASSIGNING.has(before?.text ?? '')) return name !== PROCESS_VARIABLE;
  if (before?.kind !== 'call') return MAPPINGS.test(before?.text ?? '');
  if (LOOPS.has(before.text)) return true;
  // A user's own macro that binds its first argument goes on to use it.
  for (let at = index + 1, depth = 1; depth > 0 && at < tokens.length; at++) {
    const { kind, text } = tokens[at] as Token;
    if (kind === 'atom' && text === name) return before.text !== 'progn';
    depth += kind === 'close' ? -1 : kind === 'call' || kind === 'open' ? 1 : 0;
  }
  return false;
}
