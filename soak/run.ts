// Load on loopback, for about four minutes. It fails if a check does.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';

import { fileURLToPath } from 'node:url';
import {
  base64,
  type Channel,
  checksum,
  connect,
  counter,
  createChannel,
  listen,
  openProcess,
} from 'chanstack';
import { givenUpCalls, sharedChannels } from './leftovers.js';
import { longRecording } from './recording.js';
import { receive } from './transfer.js';
import { usage } from './usage.js';

const MIB = 1024 * 1024;
const CONNECTIONS = 1000;
const ROUNDS = 5;
/** Seven in ten finish. Those marked `kill` go to a process of their own, which does not survive them. */
const FATES = ['reset', 'stall', 'kill', ...Array.from({ length: 7 }, () => 'finish')];

async function startPeer(): Promise<{ port: number; stop(): Promise<unknown> }> {
  const peer = await openProcess(process.execPath, [fileURLToPath(new URL('peer.js', import.meta.url))]);
  const { child, exited } = peer.base;
  return {
    port: Number(await peer.readLine()),
    stop: () => Promise.all([child.kill('SIGKILL'), exited, peer.close()]),
  };
}

async function round(): Promise<Record<string, number>> {
  const [steady, doomed] = await Promise.all([startPeer(), startPeer()]);
  const fates = Array.from({ length: CONNECTIONS }, (_, i) => FATES[i % FATES.length] as string);
  const channels = await Promise.all(
    fates.map((fate) => connect({ port: (fate === 'kill' ? doomed : steady).port })),
  );
  const givenUp = new AbortController();
  setMaxListeners(2 * CONNECTIONS, givenUp.signal);
  const outcomes = channels.map(async (channel, i) => {
    await channel.write(`${fates[i]}\n`);
    const outcome = await receive(channel, givenUp.signal).then(
      (matches) => (matches ? 'matched' : 'CORRUPT'),
      () => 'error',
    );
    await channel.close().catch(() => {});
    return outcome;
  });
  const allBut = (...waiting: string[]): Promise<unknown> =>
    Promise.all(outcomes.filter((_, i) => !waiting.includes(fates[i] as string)));
  await allBut('stall', 'kill');
  await doomed.stop();
  await allBut('stall');
  givenUp.abort();

  const tally: Record<string, number> = {};
  for (const [i, outcome] of (await Promise.all(outcomes)).entries()) {
    assert.equal(
      outcome,
      fates[i] === 'finish' ? 'matched' : 'error',
      `a connection that was to ${fates[i]}`,
    );
    tally[outcome] = (tally[outcome] ?? 0) + 1;
  }
  await steady.stop();
  return tally;
}

async function manyConnections(): Promise<void> {
  // The first round loads and compiles code, which then stays.
  await round();
  const before = await usage();
  console.log(`${CONNECTIONS} connections at once, ${ROUNDS} times. At the start:`, before);
  for (let i = 0; i < ROUNDS; i++) console.log(' ', await round(), await usage());
  const after = await usage();
  assert.equal(after.descriptors, before.descriptors);
  assert.ok(after.liveMib < before.liveMib + 2, 'memory has grown');
}

async function stackOn(channel: Channel): Promise<ReturnType<typeof checksum>> {
  await channel.push(counter());
  await channel.push(base64());
  return channel.push(checksum('crc32'));
}

async function longCopy(): Promise<void> {
  const size = 10e9;
  const block = randomBytes(60_000);
  let sent: ReturnType<typeof checksum> | undefined;
  await using server = await listen({ port: 0 }, async (channel) => {
    sent = await stackOn(channel);
    await createChannel({ read: () => block }).copyTo(channel, { size });
    await channel.close();
  });
  await using channel = await connect(server.address);
  const received = await stackOn(channel);
  const start = performance.now();
  const residentMib: number[] = [];
  const nowhere = createChannel({ write(): void {} });
  for (let part = 0; part < 10; part++) {
    assert.equal(await channel.copyTo(nowhere, { size: size / 10 }), size / 10);
    residentMib.push(Math.round(process.memoryUsage.rss() / MIB));
  }
  assert.equal(await channel.read(), null);
  assert.deepEqual(received.digest('read'), sent?.digest('write'));
  console.log(
    `10 GB in ${Math.round((performance.now() - start) / 1000)} s. Resident MiB after each GB: ${residentMib.join(' ')}`,
  );
  assert.ok(Math.max(...residentMib) < (residentMib[0] as number) + 100, 'memory has grown');
}

setTimeout(() => assert.fail('the soak has hung'), 15 * 60_000).unref();
await givenUpCalls();
await sharedChannels();
await longCopy();
await longRecording();
await manyConnections();
