// A shell command as an end of `chanstack pipe`.
import { hasCode, isBrokenPipe } from '../../helpers/errors.js';
import { within } from '../../helpers/waiting.js';
import { type Channel, openProcess, type ProcessBase } from '../../index.js';
import { atExit } from '../shared/signals.js';
import { type Direction, type Endpoint, failureOf } from './endpoint.js';
import { openStdout } from './file.js';

/** A command that has stopped reading is most likely about to exit, and its status says more. */
const EXIT_WAIT_MS = 1000;

export async function openCommand(command: string, direction: Direction): Promise<Endpoint> {
  const channel = await openProcess('sh', ['-c', command]).catch((error) => {
    throw hasCode(error, 'ENOENT') ? new Error('exec: needs sh on the PATH; Git for Windows has one') : error;
  });
  const { exited, child } = channel.base;
  atExit(() => child.kill());
  // A command that is read gets no input, and one that is written to has our stdout.
  const otherDirection = direction === 'read' ? channel.end() : passOutput(channel);
  return {
    channel,
    failure: failureOf(otherDirection),
    async finish(whole): Promise<void> {
      if (direction === 'write') await channel.end();
      await otherDirection;
      const failure = whole && failureIn(command, await exited);
      await channel.close();
      if (failure) throw failure;
    },
    async explain(error): Promise<unknown> {
      if (direction === 'read' || !isBrokenPipe(error)) return error;
      const [exit] = (await within(EXIT_WAIT_MS, Promise.all([exited, otherDirection]))) ?? [];
      return (
        (exit && failureIn(command, exit)) ?? new Error(`EPIPE: '${command}' did not read all of its input`)
      );
    },
  };
}

function failureIn(command: string, { code, signal }: Awaited<ProcessBase['exited']>): Error | undefined {
  if (code === 0) return undefined;
  return new Error(`'${command}' ${signal ? `was killed by ${signal}` : `exited with status ${code}`}`);
}

async function passOutput(command: Channel): Promise<void> {
  const stdout = openStdout();
  await command.copyTo(stdout.channel);
  await stdout.finish(true);
}
