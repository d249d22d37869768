import { IMPLICIT_PROPERTIES } from '../../protocols/skill/functions.js';
import type { SkillAddress } from '../../protocols/skill/index.js';
import { withTimeout } from '../shared/flags.js';
import { connectTo } from './eval.js';

/** Only such names get into the output, so that no answer can put code there. */
const PREFIXED_NAME = /^([a-z][a-z\d]*)([A-Z])(\w*)$/;

/** Prints TypeScript declarations of the functions that SKILL has now, with one of `prefixes` if any is given. */
export function printTypes(
  address: SkillAddress,
  prefixes: string[],
  flags: { timeout?: string },
): Promise<void> {
  return withTimeout(flags.timeout, async (signal) => {
    await using skill = await connectTo(address, { signal });
    const names = await skill.eval('buildString(listFunctions("^[a-z][a-z0-9]*[A-Z]"))', { signal });
    const members = membersByPrefix(typeof names === 'string' ? names.split(' ') : []);
    const missing = prefixes.find((prefix) => !members.has(prefix));
    if (missing !== undefined) throw new Error(`SKILL has no function with the prefix '${missing}'`);
    if (members.size === 0) throw new Error('SKILL listed no functions');
    const groups = [...members].filter(([prefix]) => prefixes.length === 0 || prefixes.includes(prefix));
    console.log(`// Written by chanstack skill types.
import 'chanstack/skill';

declare module 'chanstack/skill' {
  interface SkillFunctions {
${groups.map(([prefix, lines]) => `    ${prefix}: {\n${lines}    };`).join('\n')}
  }
}`);
  });
}

function membersByPrefix(names: string[]): Map<string, string> {
  const members = new Map<string, string>();
  for (const name of new Set(names.sort())) {
    const [, prefix, initial = '', rest] = PREFIXED_NAME.exec(name) ?? [];
    const method = initial.toLowerCase() + rest;
    if (prefix && !IMPLICIT_PROPERTIES.has(method))
      members.set(prefix, `${members.get(prefix) ?? ''}      ${method}: '${name}';\n`);
  }
  return members;
}
