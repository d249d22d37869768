// Node gives a child sockets where a shell gives it pipes, and Linux cannot open /dev/stdout or /dev/stdin
// on a socket. Node cannot make a pipe, so a shell makes two, and we open their ends through /proc.
// Named FIFOs would not do: a child that opened /dev/stdin after our close would wait for ever.

import { fs, load } from '../helpers/lazy.js';
import { type Handover, openForSocket } from './handover.js';
import { socketsHaveDescriptors } from './runtime.js';

export interface Pipe {
  readonly read: Handover;
  readonly write: Handover;
}

/** The last part has the pipes as 4 and 5. It says who it is, and stays until its input, 3, ends. */
const SCRIPT =
  'exec 3<&0; : | { exec 4<&0; : | { exec 5<&0; read -r pid x </proc/self/stat; echo $pid; read x <&3; }; }';

/** The pipes for a child's stdin and stdout, or undefined where they are not needed or cannot be had. */
export async function makeChildPipes(): Promise<{ stdin: Pipe; stdout: Pipe } | undefined> {
  if (process.platform !== 'linux' || !socketsHaveDescriptors()) return undefined;
  const { spawn } = load('node:child_process');
  const { constants } = fs();
  const opened: Handover[] = [];
  let release: (() => Promise<unknown>) | undefined;
  try {
    const shell = spawn('/bin/sh', ['-c', SCRIPT], { env: {}, stdio: ['pipe', 'pipe', 'ignore'] });
    const gone = new Promise((resolve) => shell.on('error', resolve).on('close', resolve));
    release = (): Promise<unknown> => {
      shell.stdin?.destroy();
      return gone;
    };
    const pid = await Promise.race([gone, new Promise((resolve) => shell.stdout.once('data', resolve))]);
    const open = async (fd: number, flags: number): Promise<Handover> => {
      opened.push(await openForSocket(`/proc/${Number(String(pid))}/fd/${fd}`, flags));
      return opened.at(-1) as Handover;
    };
    const pipeAt = async (fd: number): Promise<Pipe> => ({
      read: await open(fd, constants.O_RDONLY),
      write: await open(fd, constants.O_WRONLY),
    });
    return { stdin: await pipeAt(4), stdout: await pipeAt(5) };
  } catch {
    for (const end of opened) end.close();
    return undefined;
  } finally {
    // While the shell has them open too, neither side would see the other leave.
    await release?.();
  }
}
