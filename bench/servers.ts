// A line server under load. Each contender is a process of its own, and the clients are bare sockets in this one.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Question, ServerKind } from './line-server.js';
import { type Contender, race, show, verdict } from './measure.js';
import { ENV } from './programs.js';
import { KIB } from './sources.js';

export const LINE: string = 'x'.repeat(59);
export const PEER = 'net with split2';
export const FLOOR = 'floor: net, with no lines';

const CLIENTS_AT_ONCE = 50;

export interface LineServer extends AsyncDisposable {
  port: number;
  ask(question: Question): Promise<number>;
}

export async function startServer(kind: ServerKind): Promise<LineServer> {
  // CHANSTACK_BENCH_FLAGS=--cpu-prof, for instance, profiles our server.
  const flags = (kind === 'chanstack' && process.env.CHANSTACK_BENCH_FLAGS?.split(' ')) || [];
  const child = fork(new URL('line-server.js', import.meta.url), [kind], {
    env: ENV,
    execArgv: ['--expose-gc', ...flags],
  });
  const answer = async (): Promise<number> => (await once(child, 'message'))[0];
  return {
    port: await answer(),
    ask(question): Promise<number> {
      child.send(question);
      return answer();
    },
    async [Symbol.asyncDispose](): Promise<void> {
      child.disconnect();
      await once(child, 'exit');
    },
  };
}

/** Connects, and sends a line each time that the last has come back. The socket is left open. */
function converse(port: number, trips: number): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const socket = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', reject);
    let left = trips;
    socket.on('data', (reply) => {
      if (reply.length !== LINE.length + 1) reject(new Error(`the server answered ${reply}`));
      else if (--left > 0) socket.write(`${LINE}\n`);
      else resolve(socket);
    });
    socket.write(`${LINE}\n`);
  });
}

async function hangUp(socket: Socket): Promise<void> {
  await once(socket.end(), 'close');
}

async function repeat<T>(count: number, atOnce: number, job: () => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  let started = 0;
  async function work(): Promise<void> {
    while (started++ < count) results.push(await job());
  }
  await Promise.all(Array.from({ length: atOnce }, work));
  return results;
}

interface Load {
  connections: number;
  atOnce: number;
  trips: number;
}

const SHORT: Load = { connections: 3000, atOnce: CLIENTS_AT_ONCE, trips: 1 };
const LONG: Load = { connections: 200, atOnce: 200, trips: 300 };

/** The time is the server's processor time, in all its threads. */
async function serve(server: LineServer, { connections, atOnce, trips }: Load): ReturnType<Contender> {
  const before = await server.ask('cpuMs');
  const served = await repeat(connections, atOnce, () => converse(server.port, trips).then(hangUp));
  return { done: served.length * trips, ms: (await server.ask('cpuMs')) - before };
}

function raceServers(load: Load, target: number, contender: (kind: ServerKind) => Contender): Promise<void> {
  return race({
    total: load.connections * load.trips,
    unit: 'lines',
    rounds: 5,
    ours: contender('chanstack'),
    others: { [PEER]: contender('split2'), [FLOOR]: contender('bare') },
    targets: { [PEER]: target },
  });
}

async function raceWarmServers(load: Load, target: number): Promise<void> {
  await using chanstack = await startServer('chanstack');
  await using split2 = await startServer('split2');
  await using bare = await startServer('bare');
  await raceServers(load, target, (kind) => () => serve({ chanstack, split2, bare }[kind], load));
}

export function warm(): Promise<void> {
  return raceWarmServers(SHORT, 0.9);
}

export function cold(): Promise<void> {
  return raceServers(SHORT, 0.7, (kind) => async () => {
    await using server = await startServer(kind);
    return await serve(server, SHORT);
  });
}

export function conversations(): Promise<void> {
  return raceWarmServers(LONG, 0.9);
}

/** The server's live bytes while it holds this many connections, each after one line, and once they have closed. */
async function hold(server: LineServer, count: number): Promise<{ open: number; closed: number }> {
  const sockets = await repeat(count, CLIENTS_AT_ONCE, () => converse(server.port, 1));
  const open = await server.ask('liveBytes');
  await repeat(count, CLIENTS_AT_ONCE, () => hangUp(sockets.pop() as Socket));
  return { open, closed: await server.ask('liveBytes') };
}

async function bytesPerConnection(kind: ServerKind): Promise<number> {
  await using server = await startServer(kind);
  // The first connections also pay for compiled code.
  const { closed: before } = await hold(server, 500);
  return ((await hold(server, 3000)).open - before) / 3000;
}

export async function idleHeap(): Promise<void> {
  const inKib = (bytes: number): string => `${(bytes / KIB).toFixed(2)} KiB`.padStart(17);
  const ours = await bytesPerConnection('chanstack');
  show('chanstack', inKib(ours));
  const peer = await bytesPerConnection('split2');
  show(PEER, inKib(peer), verdict(peer / ours, 0.8));
  const floor = await bytesPerConnection('bare');
  show(FLOOR, inKib(floor), verdict(floor / ours));
}

export async function flatMemory(): Promise<void> {
  const [connections, waves, maxBytesKept] = [10_000, 4, 16];
  await using server = await startServer('chanstack');
  const samples = await repeat(waves, 1, () => hold(server, connections));
  const inMib = (bytes: number): string => (bytes / KIB / KIB).toFixed(1);
  show('with 10,000 open, in each wave', `${samples.map(({ open }) => inMib(open)).join(', ')} MiB`);
  show('once they have closed', `${samples.map(({ closed }) => inMib(closed)).join(', ')} MiB`);
  const growth = (samples.at(-1)?.closed as number) - (samples[0]?.closed as number);
  const kept = growth / ((waves - 1) * connections);
  show(
    'kept for each, after the first wave',
    `${kept.toFixed(1)} bytes`,
    `target ${maxBytesKept}: ${kept <= maxBytesKept ? 'met' : 'MISSED'}`,
  );
}
