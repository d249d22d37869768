export {
  code,
  flags,
  float,
  formatList,
  type TclArgument,
  type TclCode,
  type TclFloat,
  tcl,
} from './format.js';
export { type Interpreter, TclError, type TclErrorDetails } from './interpreter.js';
export { concat, parseDict, parseList } from './parse.js';
export { TclValue } from './value.js';
