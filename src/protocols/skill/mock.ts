import { ChannelError } from '../../channel/index.js';
import { messageOf } from '../../helpers/errors.js';
import { SkillClient } from './client.js';
import { spellName } from './code/names.js';
import { encode, propertiesOf, SkillFloat, SkillKey, SkillSymbol } from './code/values.js';
import { SkillError } from './errors.js';
import { RequestQueue } from './link/queue.js';
import { RemoteObject, RemoteTable, RemoteVector } from './remote.js';

const REMOTES = { object: RemoteObject, table: RemoteTable, vector: RemoteVector };

/**
 * A client for tests, with no Virtuoso. `answer` gets each question's text, and returns its value or throws its failure.
 * @example const skill = mockSkill((question) => (question === 'getVersion( )' ? 'IC23.1' : null));
 */
export function mockSkill(answer: (question: string) => unknown): SkillClient {
  if (typeof answer !== 'function') throw new TypeError(`answer must be a function, not ${typeof answer}`);

  async function respond(question: string): Promise<string> {
    let value: unknown;
    try {
      value = await answer(question);
    } catch (cause) {
      throw cause instanceof SkillError ? cause : new SkillError(messageOf(cause), { cause });
    }
    return `success ${printed(value)}`;
  }

  const queue: RequestQueue = new RequestQueue({
    send: (question) =>
      void respond(question).then(
        (line) => queue.answer(line),
        (error) => queue.fail(error),
      ),
  });
  return new SkillClient({ queue, close: async () => {} }, {});
}

/** A remote object for a mock to return. Later questions refer to it as `name`. */
export function mockRemote(
  name: string,
  kind: 'object' | 'table' | 'vector' = 'object',
): RemoteObject | RemoteTable {
  if (!Object.hasOwn(REMOTES, kind))
    throw new RangeError(`kind must be 'object', 'table' or 'vector', not ${kind}`);
  const problem = 'a mock remote object works only after mockSkill has answered with it';
  return new REMOTES[kind](() => Promise.reject(new ChannelError('UNSUPPORTED', problem)), spellName(name));
}

/** The value as skillbridge's script prints it, so that the client decodes it as it would a real answer. */
function printed(value: unknown): string {
  if (value === null || value === undefined || value === false) return 'None';
  if (value === true) return 'True';
  if (typeof value !== 'object' || value instanceof SkillFloat) return encode(value);
  if (value instanceof SkillKey) return `Symbol('?${value.name}')`;
  if (value instanceof SkillSymbol) return `Symbol('${value.name.replaceAll('\\', '\\\\')}')`;
  if (value instanceof RemoteVector) return `Vector(${encode(value.name)})`;
  if (value instanceof RemoteTable) return `Table(${encode(value.name)})`;
  if (value instanceof RemoteObject) return `Remote(${encode(value.name)})`;
  if (Array.isArray(value)) return value.length === 0 ? 'None' : `[${Array.from(value, printed)}]`;
  return `{${propertiesOf(value).map(([name, item]) => `'${name}':${printed(item)}`)}}`;
}
