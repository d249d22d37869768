import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { testWithEnv } from '../../support/peers.js';
import { eventually, expectSweep, failureOf, isRunning, listener, start, textOf } from './support.js';

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Starts munge and a one-node Slurm on loopback, and gives the environment in which srun finds them. */
async function startSlurm() {
  const folder = scratchFolder();
  chmodSync(folder, 0o755);
  const env = { ...process.env, SLURM_CONF: join(folder, 'slurm.conf') };
  writeFileSync(
    env.SLURM_CONF,
    `ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=${await freePort()}
SlurmdPort=${await freePort()}
SlurmUser=root
AuthInfo=socket=${folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=${folder}
SlurmdSpoolDir=${folder}
SlurmctldPidFile=${folder}/slurmctld.pid
SlurmdPidFile=${folder}/slurmd.pid
SlurmctldLogFile=${folder}/slurmctld.log
SlurmdLogFile=${folder}/slurmd.log
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
`,
  );
  function daemon(command, ...args) {
    const child = spawn(command, args, { env, stdio: 'ignore' });
    const exited = once(child, 'exit');
    onTestFinished(async () => void (child.kill() && (await exited)));
  }
  execFileSync('mungekey', ['-c', '-k', `${folder}/munge.key`]);
  const files = {
    socket: 'munge.sock',
    'key-file': 'munge.key',
    'pid-file': 'munge.pid',
    'seed-file': 'munge.seed',
  };
  daemon('munged', '-F', '-f', ...Object.entries(files).map(([flag, name]) => `--${flag}=${folder}/${name}`));
  await eventually(() => existsSync(`${folder}/munge.sock`));
  daemon('slurmctld', '-D', '-c');
  daemon('slurmd', '-D', '-N', 'localhost');
  await eventually(() => execFileSync('sinfo', ['-h', '-o', '%T'], { env, encoding: 'utf8' }) === 'idle\n');
  return env;
}

testWithEnv('CHANSTACK_SLURM')(
  'srun runs a tool over stdio and over the socket, and the job ends with it',
  async () => {
    const env = await startSlurm();
    const options = { launcher: ['srun'], env };
    const { output, printed } = listener();
    const tool = await start('tclsh', { ...options, transport: 'stdio', output });
    const run = await tool.run('puts -nonewline a; puts stderr b; info exists env(SLURM_JOB_ID)');
    expect(run).toMatchObject({ value: { text: '1' }, output: 'ab\n' });
    expect((await textOf(tool.call('set', 'x', 'é'.repeat(200_000)))).length).toBe(200_000);
    const runaway = failureOf(tool.eval('puts begun; while 1 {}'));
    await printed('begun');
    await tool.interrupt();
    expect(await runaway).toMatchObject({ message: 'interrupted' });
    await tool.close();

    const overSocket = await start('tclsh', { ...options, transport: 'socket' });
    expect((await overSocket.run('puts b')).output).toBe('b\n');
    await overSocket.close();

    const killed = await start('tclsh', { ...options, transport: 'stdio' });
    const pid = (await killed.eval('pid')).toNumber();
    const busy = failureOf(killed.eval('after 60000'));
    await killed.kill();
    await Promise.all([busy, eventually(() => !isRunning(pid))]);
    await eventually(() => execFileSync('squeue', ['-h'], { env, encoding: 'utf8' }) === '');
  },
  120_000,
);

testWithEnv('CHANSTACK_SLURM')(
  'the sweep example runs through srun, and leaves no job',
  async () => {
    const env = await startSlurm();
    await expectSweep(['--srun'], env);
    await eventually(() => execFileSync('squeue', ['-h'], { env, encoding: 'utf8' }) === '');
  },
  120_000,
);
