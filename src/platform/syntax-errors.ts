import { types } from 'node:util';
import { runInThisContext } from 'node:vm';

const RETHROW = 'chanstack:rethrow';

/**
 * Puts the file and line into the stack of an ES module's syntax error. Node keeps them hidden,
 * and shows them only if the error ends the process or comes out of a script that node:vm runs.
 * Where that has no effect, the stack stays as it was.
 */
export function withLocation(error: unknown): unknown {
  if (!types.isNativeError(error) || !error.stack?.startsWith('SyntaxError')) return error;
  const { stack } = error;
  const slot = Symbol.for(RETHROW);
  Reflect.set(globalThis, slot, error);
  try {
    runInThisContext(`throw globalThis[Symbol.for('${RETHROW}')]`, { filename: RETHROW });
  } catch {
    if (error.stack.startsWith(RETHROW)) error.stack = stack;
  }
  Reflect.deleteProperty(globalThis, slot);
  return error;
}
