import type { Command } from 'commander';
import { createProgram, runProgram } from './shared/program.js';

type Loader = () => Promise<{ register(program: Command): void }>;

/** One file for each subcommand. Its `register` declares it. */
const subcommands = new Map<string, Loader>([
  ['pipe', () => import('./pipe/pipe.js')],
  ['spy', () => import('./spy/spy.js')],
  ['tcl', () => import('./tcl/command.js')],
  ['sessions', () => import('./tcl/sessions.js')],
  ['comm', () => import('./comm.js')],
  ['skill', () => import('./skill/command.js')],
  ['zeus', () => import('./zeus.js')],
]);

export async function main(): Promise<void> {
  const program = createProgram('chanstack').description('Channels with a stack of transforms');
  // Only help and usage errors need every subcommand, and start-up time is the point of `zeus run`.
  const named = subcommands.get(process.argv[2] ?? '');
  for (const load of named ? [named] : subcommands.values()) (await load()).register(program);
  await runProgram(program);
}
