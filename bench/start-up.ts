// Short processes: the time from the start of one to its first output, or to its end.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startMaster } from 'chanstack/zeus';
import { logLines, scratchFile, textOf } from './log.js';
import { type Contender, race, show, type Timed, timed, timesOf } from './measure.js';
import { ENV } from './programs.js';

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));
const module = (source: string): string[] => ['--input-type=module', '-e', source];

async function firstOutput(args: string[], env = ENV): Promise<Timed> {
  let exited: Promise<unknown> | undefined;
  const result = await timed(async () => {
    const child = spawn(process.execPath, args, {
      cwd: pathOf('.'),
      env,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    exited = once(child, 'close');
    return String(await Promise.race([once(child.stdout, 'data'), exited])) === 'ready\n' ? 1 : 0;
  });
  await exited;
  return result;
}

function report(names: string[], times: number[][]): number[] {
  return times.map((own, index) => {
    const [best, median] = [own[0] as number, own[own.length >> 1] as number];
    show(
      names[index] as string,
      `${best.toFixed(0)} ms`.padStart(8),
      `±${Math.round((median / best - 1) * 100)}%`,
    );
    return best;
  });
}

export async function importing(): Promise<void> {
  const programs = ['', "import 'chanstack';"].map(
    (source) => () => firstOutput(module(`${source} console.log('ready')`)),
  );
  const [bare, ours] = report(['Node alone', "import 'chanstack'"], await timesOf(programs, 1, 15)) as [
    number,
    number,
  ];
  show('ratio', `${(ours / bare).toFixed(2)}x`.padStart(8));
}

/** A whole script that counts the matching lines in a log of about this size. */
export function script(bytes: number, target: number): Promise<void> {
  const log = textOf(logLines());
  const rows = log.slice(0, log.indexOf('\n', bytes)).split('\n');
  const path = scratchFile('log', textOf(rows));
  const matches = rows.filter((row) => row.includes('WARN')).length;
  const run =
    (name: string): Contender =>
    async () => {
      const { stdout } = spawnSync(process.execPath, [pathOf(`scripts/${name}.js`), path], { env: ENV });
      return Number(stdout) === matches ? 1 : 0;
    };
  return race({
    total: 1,
    unit: 'runs',
    rounds: 21,
    ours: run('chanstack'),
    others: { readline: run('readline'), 'floor: readFileSync and split': run('floor') },
    targets: { readline: target },
  });
}

export async function zeus(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'bench-'));
  const preload = pathOf('heavy-boot.js');
  const master = await startMaster({ preload, path: join(folder, 'zeus.sock'), spares: 1 });
  const cold = (): Promise<Timed> =>
    firstOutput(module("(await import('./heavy-boot.js')).commands.greet()"));
  async function warm(): Promise<Timed> {
    await master.ready();
    const result = await firstOutput([pathOf('../../dist/cli/main.js'), 'zeus', 'run', 'greet'], {
      ...ENV,
      ZEUSSOCK: master.address.path,
    });
    // Loading the next spare must not slow the cold start.
    await master.ready();
    return result;
  }
  const [slow, fast] = report(['a cold start', 'chanstack zeus run'], await timesOf([cold, warm], 1)) as [
    number,
    number,
  ];
  show(
    'ratio',
    `${(slow / fast).toFixed(2)}x`.padStart(8),
    `target 2: ${slow / fast >= 2 ? 'met' : 'MISSED'}`,
  );
  await master.close();
  rmSync(folder, { recursive: true });
}
