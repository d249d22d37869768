import { dirname, join } from 'node:path';
import { ChannelError } from '../../channel/index.js';
import { attempt } from '../../helpers/errors.js';
import { requireFrom } from '../../helpers/lazy.js';
import { OTHER_RUNTIME } from '../../platform/runtime.js';

let made: NodeJS.Require | undefined;

/** `require`, from wherever this code now is. A CommonJS bundle leaves `import.meta` empty. */
function requireHere(): NodeJS.Require {
  made ??= requireFrom(import.meta.url ?? (typeof __filename === 'string' ? __filename : process.execPath));
  return made;
}

/** Loads a module at once, and out of a bundler's sight. */
export function loadModule<T>(name: string): T {
  return requireHere()(name);
}

/** The folder of the installed package. A bundle that is far from node_modules has none. */
export function packageFolder(): string | undefined {
  return attempt(() => dirname(requireHere().resolve('chanstack/package.json')));
}

/** The end of each error that a bundle causes. */
export const BUNDLE_ADVICE = 'keep chanstack out of the bundle, and install it beside it';

/** The program that each spare runs. */
export function spareProgram(): string {
  const folder = packageFolder();
  if (folder) return join(folder, 'dist/protocols/zeus/command/spare-main.js');
  const reason = "its spares run a file of chanstack's package, which is not installed here";
  throw new ChannelError('UNSUPPORTED', `a master cannot start from a bundle: ${reason}; ${BUNDLE_ADVICE}`);
}

const WHY_NOT = {
  Bun: 'Bun crashes when native code waits for a descriptor',
  Deno: "Deno's node:fs refuses descriptors that it has not opened itself",
};

/** Refuses the runtimes on which descriptors cannot be passed. */
export function checkRuntime(): void {
  if (OTHER_RUNTIME)
    throw new ChannelError('UNSUPPORTED', `chanstack/zeus needs Node: ${WHY_NOT[OTHER_RUNTIME]}`);
}
