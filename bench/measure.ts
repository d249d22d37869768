/** Does the whole job once, and returns how much of it was done. It may time itself, to leave out its set-up. */
export type Contender = () => Promise<number | Timed>;
export interface Timed {
  done: number;
  ms: number;
}

export interface Race {
  /** What every contender must return. */
  total: number;
  unit: string;
  /** Fewer than usual for a slow job, and more for a short one. */
  rounds?: number;
  ours: Contender;
  /** A string says why that one is not measured. */
  others: Record<string, Contender | string>;
  /** The least that our rate over a peer's should be. Those without one are floors, or for comparison. */
  targets: Record<string, number>;
}

const ROUNDS = 7;
const MAX_ROUNDS = Number(process.env.CHANSTACK_BENCH_ROUNDS ?? Infinity);

export async function timed(job: () => Promise<number>): Promise<Timed> {
  const start = performance.now();
  return { done: await job(), ms: performance.now() - start };
}

/** The times of each contender, fastest first. They take turns, after a round to warm up. */
export async function timesOf(
  contenders: readonly Contender[],
  total: number,
  rounds = ROUNDS,
): Promise<number[][]> {
  const times = contenders.map((): number[] => []);
  for (let round = 0; round <= Math.min(rounds, MAX_ROUNDS); round++) {
    for (const [index, contender] of contenders.entries()) {
      const start = performance.now();
      const result = await contender();
      const { done, ms } =
        typeof result === 'number' ? { done: result, ms: performance.now() - start } : result;
      if (done !== total) throw new Error(`contender ${index} did ${done} of ${total}`);
      if (round > 0) times[index]?.push(ms);
    }
  }
  return times.map((each) => each.sort((a, b) => a - b));
}

export async function race({ total, unit, rounds = ROUNDS, ours, others, targets }: Race): Promise<void> {
  const entries = Object.entries({ chanstack: ours, ...others });
  const measured = entries.filter((entry): entry is [string, Contender] => typeof entry[1] !== 'string');
  const times = await timesOf(
    measured.map(([, contender]) => contender),
    total,
    rounds,
  );
  const ourBest = times[0]?.[0] as number;
  for (const [index, [name]] of measured.entries()) {
    const own = times[index] as number[];
    const best = own[0] as number;
    const spread = `±${Math.round(((own[own.length >> 1] as number) / best - 1) * 100)}%`;
    const rate = `${withPrefix((total / best) * 1000)}${unit}/s`;
    show(
      name,
      rate.padStart(17),
      spread.padStart(5),
      index === 0 ? '' : verdict(best / ourBest, targets[name]),
    );
  }
  for (const [name, reason] of entries) if (typeof reason === 'string') show(name, `not measured: ${reason}`);
}

/** `ratio` is what another contender spends over what we spend. */
export function verdict(ratio: number, target?: number): string {
  const outcome = target ? `target ${target}: ${ratio >= target ? 'met' : 'MISSED'}` : '';
  return `ours ${ratio.toFixed(2)}x`.padEnd(14) + outcome;
}

export function show(name: string, ...cells: string[]): void {
  console.log(`  ${name.padEnd(34)} ${cells.join('  ')}`.trimEnd());
}

function withPrefix(rate: number): string {
  return rate >= 1e6
    ? `${(rate / 1e6).toFixed(rate >= 1e8 ? 0 : 2)} M`
    : `${Math.round(rate).toLocaleString('en')} `;
}
