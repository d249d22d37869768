import type { Command } from 'commander';
import { connectComm } from '../protocols/comm/index.js';
import { concat } from '../protocols/tcl/index.js';
import { printResult } from './shared/display.js';
import { SOCKET_FORMS, socketOf, withTimeout } from './shared/flags.js';
import { withExamples } from './shared/program.js';

export function register(program: Command): void {
  const send = program
    .command('comm')
    .description("talk to a program that uses tcllib's comm")
    .command('send')
    .description('run a script in a comm server, and print its result')
    .option('--async', 'do not wait for the result')
    .option('--timeout <seconds>', 'give up after this long')
    .argument('<address>', `PORT, ${SOCKET_FORMS}`)
    .argument('<script...>', 'the script; several words are joined as by concat')
    .passThroughOptions()
    .action(run);
  withExamples(send, "chanstack comm send 4100 'info patchlevel'");
}

function run(address: string, words: string[], flags: { async?: boolean; timeout?: string }): Promise<void> {
  return withTimeout(flags.timeout, async (signal) => {
    // A failed connection rejects the call too, and one report is enough.
    await using peer = await connectComm(socketOf(address), { signal, onError(): void {} });
    if (flags.async) await peer.post(concat(words));
    else printResult(await peer.eval(concat(words), { signal }));
  });
}
