// Tools on a farm. The ssh rows run a real sshd on a pipe, which needs the folder /run/sshd.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPool, startTool, type TclTool, type ToolOptions } from 'chanstack/kv';
import { type Contender, race, show } from './measure.js';

const JOBS = 1000;
const CALLS = 500;
const SSHD = '/usr/sbin/sshd';

async function job(tool: TclTool): Promise<number> {
  return (await tool.eval('expr {6 * 7}')).toNumber() === 42 ? 1 : 0;
}

async function sumOf(counts: Promise<number>[]): Promise<number> {
  return (await Promise.all(counts)).reduce((sum, count) => sum + count);
}

/** Both sides run two jobs at a time, and the pool's own start and close are timed too. */
export async function pool(): Promise<void> {
  async function inPool(): Promise<number> {
    await using tools = await startPool('tclsh', { size: 2 });
    return await sumOf(Array.from({ length: JOBS }, () => tools.use(job)));
  }
  async function startingEach(): Promise<number> {
    let done = 0;
    for (let i = 0; i < JOBS / 2; i++) {
      await using tool = await startTool('tclsh');
      done += await job(tool);
    }
    return done;
  }
  const name = 'a new tclsh for each job';
  await race({
    total: JOBS,
    unit: 'jobs',
    rounds: 1,
    ours: inPool,
    others: { [name]: () => sumOf([startingEach(), startingEach()]) },
    targets: { [name]: 10 },
  });
}

/** The arguments with which ssh reaches an sshd that it starts itself. */
function sshArguments(folder: string): string[] {
  for (const key of ['host', 'user'])
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(folder, key)]);
  writeFileSync(
    join(folder, 'config'),
    `HostKey ${folder}/host\nAuthorizedKeysFile ${folder}/user.pub\nStrictModes no\n`,
  );
  const options = [
    `ProxyCommand=${SSHD} -i -f ${folder}/config`,
    `UserKnownHostsFile=${folder}/known_hosts`,
    'StrictHostKeyChecking=accept-new',
    'BatchMode=yes',
  ];
  return [
    '-F',
    '/dev/null',
    '-i',
    join(folder, 'user'),
    ...options.flatMap((option) => ['-o', option]),
    'farm',
  ];
}

export async function durable(): Promise<void> {
  if (!existsSync(SSHD) || !existsSync('/run/sshd'))
    return show('chanstack', 'not measured: it needs sshd and /run/sshd');
  const folder = mkdtempSync(join(tmpdir(), 'cs-bench-'));
  const ssh = sshArguments(folder);
  const tools: TclTool[] = [];
  async function callsWith(options: ToolOptions): Promise<Contender> {
    const tool = await startTool('tclsh', { ssh, output: 'ignore', ...options });
    tools.push(tool);
    return async () => {
      let done = 0;
      for (let i = 0; i < CALLS; i++) done += await job(tool);
      return done;
    };
  }
  try {
    await race({
      total: CALLS,
      unit: 'calls',
      ours: await callsWith({ session: join(folder, 'durable'), durable: true }),
      others: {
        'plain ssh': await callsWith({}),
        'a session with a daemon': await callsWith({ session: join(folder, 'daemon') }),
      },
      targets: { 'plain ssh': 0.5 },
    });
  } finally {
    await Promise.all(tools.map((tool) => tool.close()));
    rmSync(folder, { recursive: true });
  }
}
