// Records 5 GB, which is past the wrap of TCP's sequence numbers, and replays it. It needs that much free disk.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Channel, checksum, connect, createChannel, listen } from 'chanstack';
import { openReplay, record } from 'chanstack/trace';

const MIB = 1024 * 1024;
const SIZE = 5e9;
const PARTS = 10;

/** Asks for each part in turn, and resolves to the CRC of them all. */
async function download(label: string, channel: Channel): Promise<Buffer> {
  const received = await channel.push(checksum('crc32'));
  const nowhere = createChannel({ write(): void {} });
  const start = performance.now();
  const residentMib: number[] = [];
  for (let part = 0; part < PARTS; part++) {
    await channel.write(`part ${part}\n`);
    assert.equal(await channel.copyTo(nowhere, { size: SIZE / PARTS }), SIZE / PARTS);
    residentMib.push(Math.round(process.memoryUsage.rss() / MIB));
  }
  await channel.end();
  assert.equal(await channel.read(), null);
  await channel.close();
  const seconds = Math.round((performance.now() - start) / 1000);
  console.log(`5 GB ${label} in ${seconds} s. Resident MiB after each tenth: ${residentMib.join(' ')}`);
  assert.ok(Math.max(...residentMib) < (residentMib[0] as number) + 100, 'memory has grown');
  return received.digest('read');
}

export async function longRecording(): Promise<void> {
  const { bavail, bsize } = statfsSync(tmpdir());
  assert.ok(bavail * bsize > 1.2 * SIZE, `the recording needs 6 GB in ${tmpdir()}`);
  const folder = mkdtempSync(join(tmpdir(), 'cs-soak-'));
  const path = join(folder, 'long.pcapng');
  const block = randomBytes(60_001);
  try {
    await using server = await listen({ port: 0 }, async (channel) => {
      const source = createChannel({ read: () => block });
      while (await channel.readLine()) await source.copyTo(channel, { size: SIZE / PARTS });
      await channel.close();
    });
    const channel = await connect(server.address);
    await channel.push(record(path));
    const live = await download('recorded', channel);
    assert.deepEqual(await download('replayed', await openReplay(path)), live);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
