export type { SkillClient } from './client.js';
export { code } from './code/template.js';
export {
  float,
  key,
  keywords,
  type SkillArgument,
  SkillFloat,
  SkillKey,
  SkillSymbol,
  type SkillTerm,
  symbol,
} from './code/values.js';
export { connectSkill, type SkillClientOptions, type SkillTarget } from './connect.js';
export { SkillError, type SkillErrorCode } from './errors.js';
export type { SkillExpression, SkillGlobal } from './expression.js';
export { type SkillFramingOptions, skillFraming } from './framing.js';
export type { SkillFunction, SkillFunctions } from './functions.js';
export { mockRemote, mockSkill } from './mock.js';
export { RemoteObject, RemoteTable, RemoteVector, type SkillValue } from './remote.js';
export { type SkillServer, type SkillServerOptions, serveSkill } from './server.js';
export type { SkillAddress } from './wire.js';
