import { ChannelError } from '../../../channel/index.js';
import { excerpt } from '../../../helpers/errors.js';

const NAMESPACE = /^[A-Za-z_]\w*:::?(?=[^:])/;
const PLAIN_NAME = /^(?:[A-Za-z_]\w*:::?)?[A-Za-z_?][\w?]*$/;
const ESCAPE = /^\\\d|\\[ -/:-@[-`{-~]/g;
/** SKILL allows these too, but they are likelier code than a name, so the caller must escape them. */
const LIKE_CODE = /^\d|[-~]>|[^!-~]|[()"'`;\\]/;

/** Whether SKILL reads `name` as one name without any backslash. */
export function isPlainName(name: string): boolean {
  return PLAIN_NAME.test(name);
}

/** `name` as code. Each special character gets a backslash, so that SKILL reads one name and nothing else. */
export function spellName(name: string): string {
  if (typeof name !== 'string') {
    const kind = Array.isArray(name) ? 'an array' : typeof name;
    throw new ChannelError('BAD_DATA', `a SKILL name must be a string, not ${kind}`);
  }
  if (isPlainName(name)) return name;
  if (name === '' || LIKE_CODE.test(name.replace(ESCAPE, '_'))) {
    throw new ChannelError('BAD_DATA', `${excerpt(name)} is not a valid SKILL name`);
  }
  const namespace = NAMESPACE.exec(name)?.[0] ?? '';
  return namespace + nameOf(name.slice(namespace.length)).replace(/^\d|[^\w?]/g, '\\$&');
}

/** A spelled name without its backslashes. */
export function nameOf(spelled: string): string {
  return spelled.replace(/\\(.)/gs, '$1');
}
