import { ChannelError } from '../../../channel/index.js';
import { asOperand } from './shape.js';
import { checkSource, SLOT, toExpression } from './source.js';
import { encode, type SkillArgument, SkillTerm } from './values.js';

class Code extends SkillTerm {
  constructor(readonly text: string) {
    super();
  }

  toSkill(): string {
    return this.text;
  }
}

const ENDS_IN_OPERATOR = /(?<!\\)[-+*/<>=!&|^~:'`]$/;
/** Not a sign, a quote or a negation, which start the next expression. */
const STARTS_WITH_OPERATOR = /^(?:-|\[|\.|\s*(?:[+*/<>=&|^:]|!=|[-~]>|-\s))/;

/** SKILL code, to be evaluated where it is used. To put values into it, use `code` as a template tag. */
export function code(source: string): SkillTerm;
/**
 * SKILL code with each value encoded, so that in code`strlen(${text})` the text stays a string.
 * Other code next to an operator is put in parentheses.
 * @example await skill.eval(code`ddGetObj(${library})->cells~>name`);
 */
export function code(source: TemplateStringsArray, ...values: SkillArgument[]): SkillTerm;
export function code(source: string | TemplateStringsArray, ...values: SkillArgument[]): SkillTerm {
  const template = typeof source === 'string' ? [source] : source.raw;
  const line = toExpression(template.map(checkSource).join(SLOT));
  if (line === '') throw new ChannelError('BAD_DATA', 'the code is empty');
  const parts = line.split(SLOT);
  const filled = parts.map((after, index) =>
    index === 0 ? after : fill(parts[index - 1] as string, values[index - 1], after) + after,
  );
  return new Code(filled.join('').trimStart());
}

function fill(before: string, value: unknown, after: string): string {
  const afterOperator = ENDS_IN_OPERATOR.test(before.trimEnd());
  const isOperand = value instanceof Code && (afterOperator || STARTS_WITH_OPERATOR.test(after));
  const text = isOperand ? asOperand(value.text) : encode(value);
  // Without a space, a sign would join the operator before it, and a parenthesis the name.
  const joins = text.startsWith('-') || (text.startsWith('(') && !afterOperator);
  return joins && !before.endsWith(' ') ? ` ${text}` : text;
}
