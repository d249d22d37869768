import { isMainThread } from 'node:worker_threads';

/**
 * The program of a spare: `spare-main.js <module> <master's pid>`, with the master on descriptor 3.
 * Node runs it twice: as its first `--import`, ahead of the user's loaders, and then as the program.
 */
export async function main(url: string): Promise<void> {
  // A command's worker threads inherit the `--import`.
  if (!isMainThread) return;
  const { prepareSpare, runSpare } = await import('./spare-process.js');
  if (url.endsWith('?first')) prepareSpare(url);
  else process.exit(await runSpare());
}
