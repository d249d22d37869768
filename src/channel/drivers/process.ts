import type { ChildProcess, SpawnOptions } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { load } from '../../helpers/lazy.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { makeChildPipes } from '../../platform/child-pipes.js';
import { channelOver } from '../channel.js';
import type { Channel, WaitOptions } from '../types.js';
import { StreamDriver } from './stream.js';

/** Pipes hold less than sockets do. With this, as much can be on its way through a child before we read. */
const OUTPUT_HELD = 512 * 1024;
const SOCKETS = ['pipe', 'pipe'] as const;

type Child = ChildProcess & { stdin: Writable; stdout: Readable };

/** The `base` of a child process's channel. */
export interface ProcessBase {
  /** Node's object for the child, to signal it or learn its id. */
  readonly child: ChildProcess;
  /** Asking for this keeps Node running until the child has ended, also after the close. */
  readonly exited: Promise<{ code: number | null; signal: string | null }>;
}

/**
 * A child's stdin and stdout; its stderr is ours. Closing the channel closes the pipes, and only an abort kills it.
 *
 * @example
 * await using sort = await openProcess('sort');
 * await sort.write('b\na\n');
 * await sort.end();
 * console.log(await sort.readLine());
 */
export async function openProcess(
  command: string,
  args: readonly string[] = [],
  options: Pick<SpawnOptions, 'cwd' | 'env'> = {},
): Promise<Channel<ProcessBase>> {
  warnOfUnknown('openProcess', options, ['cwd', 'env'] satisfies (keyof typeof options)[]);
  // Under Jest, `process.env` is a copy, which Node's own default would pass over.
  const { cwd, env = process.env } = options;
  const child = await start(command, args, { cwd, env });
  const exited: ProcessBase['exited'] = new Promise((resolve) => {
    child.once('exit', (code, signal) => resolve({ code, signal }));
  });
  let awaited = false;

  class ProcessDriver extends StreamDriver {
    /** The end of its input alone would look like success to the child. */
    override abort(): void {
      child.kill();
    }

    override close(options: WaitOptions): Promise<void> {
      if (!awaited) child.unref();
      return super.close(options);
    }
  }

  return channelOver(new ProcessDriver({ read: child.stdout, write: child.stdin }), {
    child,
    get exited(): ProcessBase['exited'] {
      awaited = true;
      child.ref();
      return exited;
    },
  });
}

async function start(command: string, args: readonly string[], options: SpawnOptions): Promise<Child> {
  const { spawn } = load('node:child_process');
  const { Socket } = load('node:net');
  const pipes = await makeChildPipes();
  const theirs = pipes && [pipes.stdin.read, pipes.stdout.write];
  const reading = { fd: pipes?.stdout.read.release(), writable: false, readableHighWaterMark: OUTPUT_HELD };
  const ours = pipes && {
    stdin: new Socket({ fd: pipes.stdin.write.release(), readable: false }),
    stdout: new Socket(reading),
  };
  try {
    const child = spawn(command, args, {
      ...options,
      stdio: [...(theirs?.map(({ fd }) => fd) ?? SOCKETS), 'inherit'],
    });
    await new Promise((resolve, reject) => child.once('spawn', resolve).on('error', reject));
    return Object.assign(child, ours) as Child;
  } catch (error) {
    ours?.stdin.destroy();
    ours?.stdout.destroy();
    throw error;
  } finally {
    for (const end of theirs ?? []) end.close();
  }
}
