import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { scratchFolder } from './files.js';

/** Starts a program for the running test. Resolves with its first line that is like `ready`. */
export async function startServer(ready: RegExp, command: string, ...args: string[]) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const stop = async () => void (child.kill() && (await exited));
  onTestFinished(stop);
  for await (const line of createInterface(child.stdout)) if (ready.test(line)) return { line, stop };
  throw new Error(`${command} has ended`);
}

/** A real Redis on a Unix socket. */
export async function startRedis() {
  const folder = scratchFolder();
  const path = join(folder, 'redis.sock');
  const flags = ['--port', '0', '--unixsocket', path, '--save', '', '--dir', folder];
  const { stop } = await startServer(/ready to accept/i, 'redis-server', ...flags);
  return { path, stop };
}
