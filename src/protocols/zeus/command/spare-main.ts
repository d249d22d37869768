/**
 * The program of a spare: `spare-main.js <module> <master's pid>`, with the master on descriptor 3.
 * Node runs this file twice: as its first `--import`, ahead of the user's loaders, and then as the program.
 */
import { isMainThread } from 'node:worker_threads';

// A command's worker threads inherit the `--import`.
if (isMainThread) {
  // Both runs get the one copy of this module.
  const { prepareSpare, runSpare } = await import('./spare-process.js');
  if (import.meta.url.endsWith('?first')) prepareSpare(import.meta.url);
  else process.exit(await runSpare());
}
