import { messageOf } from '../../helpers/errors.js';
import { readProc } from '../../platform/descriptors.js';

/** What a plain command inherits from its caller, apart from descriptors. */
interface ProcessContext {
  folder: string;
  umask: number;
  environment: NodeJS.ProcessEnv;
}

/** This process's folder, umask and environment, as one message. */
export function describeContext(): string {
  // `process.umask()` reads the mask by changing it, which other threads would notice.
  const [, umask = '022'] = /^Umask:\s*(\d+)/m.exec(readProc('self', 'status')) ?? [];
  const context = { folder: process.cwd(), umask: Number.parseInt(umask, 8), environment: process.env };
  return JSON.stringify(context satisfies ProcessContext);
}

/**
 * Makes a caller's context this process's own. `inherited` is the environment that it started with:
 * what a module has set since then would be set in a plain command too, so it stays unless the caller has it.
 */
export function enterContext(description: string, inherited: NodeJS.ProcessEnv): void {
  try {
    const { folder, umask, environment }: ProcessContext = JSON.parse(description);
    process.chdir(folder);
    process.umask(umask);
    for (const [name, value] of Object.entries(inherited)) {
      if (process.env[name] === value) delete process.env[name];
    }
    Object.assign(process.env, environment);
  } catch (cause) {
    throw new Error(`cannot enter the caller's folder: ${messageOf(cause)}`, { cause });
  }
}
