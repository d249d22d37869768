// What is over must keep no memory: calls that were given up, and channels that were shared with a worker.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { isMainThread, type MessagePort, parentPort, Worker } from 'node:worker_threads';
import { connect, counter, listen, openMemory } from 'chanstack';
import { openShared, shareChannel } from 'chanstack/threads';
import { usage } from './usage.js';

/** Runs `job` a few times to load and compile its code, and then checks that `count` more runs keep nothing. */
async function checkNothingStays(name: string, count: number, job: () => Promise<void>): Promise<void> {
  for (let i = 0; i < 500; i++) await job();
  const before = await usage();
  for (let i = 0; i < count; i++) await job();
  const after = await usage();
  console.log(`${count} ${name}. Live MiB before and after: ${before.liveMib} ${after.liveMib}`);
  assert.ok(after.liveMib < before.liveMib + 2, 'memory has grown');
}

export async function givenUpCalls(): Promise<void> {
  await using server = await listen({ port: 0 }, () => {});
  const channel = await connect(server.address);
  // The peer never reads, and this is more than the system holds for it.
  channel.write(Buffer.alloc(32 * 2 ** 20)).catch(() => {});
  await checkNothingStays('flushes and reads that were given up', 50_000, async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const calls = Promise.allSettled([channel.flush({ signal }), channel.readLine({ signal })]);
    controller.abort();
    assert.ok((await calls).every(({ status }) => status === 'rejected'));
  });
  await channel.abort();
  await server.close({ graceMs: 0 });
}

export async function sharedChannels(): Promise<void> {
  const worker = new Worker(new URL(import.meta.url));
  await checkNothingStays('shared channels that were closed', 10_000, async () => {
    const channel = openMemory('hello\n');
    const port = shareChannel(channel);
    worker.postMessage(port, [port]);
    assert.deepEqual(await once(worker, 'message'), ['hello']);
    await channel.close();
  });
  await worker.terminate();
}

if (!isMainThread) {
  parentPort?.on('message', async (port: MessagePort) => {
    const channel = await openShared(port);
    await channel.push(counter());
    const line = await channel.readLine();
    await channel.close();
    parentPort?.postMessage(line);
  });
}
