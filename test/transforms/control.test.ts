import { counter, limit, openPair, rewind, throttle } from 'chanstack';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { cut, readText } from '../support/channels.js';
import { failure, noise, reading } from './helpers.js';

test('limit ends the input on a live connection, and counts afresh at each push', async () => {
  const [near, far] = openPair();
  const three = limit(3);
  await far.write('abcdef');
  for (const expected of ['abc', 'def']) {
    await near.push(three);
    expect(await readText(near)).toBe(expected);
    await near.pop();
  }
});

describe('rewind', () => {
  test('replays at once on a silent connection, and after the end of input', async () => {
    const [near, far] = openPair();
    await near.push(rewind(8));
    await far.write('0123456789');
    expect(String(await near.readExactly(10))).toBe('0123456789');
    expect(await near.seek(-8, 'current')).toBe(2);
    expect(String(await near.readExactly(8))).toBe('23456789');
    await far.end();
    expect(await near.read()).toBeNull();
    await near.seek(6);
    expect(await readText(near)).toBe('6789');
  });

  test('refuses to go back further than it keeps, and carries on', async () => {
    const channel = await reading(rewind(2), ...cut('abcdefgh', 1));
    await channel.readExactly(1);
    await expect(channel.seek(-2, 'current')).rejects.toThrow();
    for (let i = 0; i < 5; i++) await channel.read();
    await expect(channel.seek(0)).rejects.toMatchObject(failure('UNSUPPORTED', 'last 2 bytes'));
    await expect(channel.seek(0, 'end')).rejects.toMatchObject(failure('UNSUPPORTED'));
    expect([await channel.tell(), await readText(channel)]).toEqual([6, 'gh']);
  });

  test('a pop keeps the position', async () => {
    const channel = await reading(rewind(4), 'GET /', ' HTTP');
    await channel.readExactly(4);
    await channel.seek(0);
    await channel.pop();
    expect(await readText(channel)).toBe('GET / HTTP');
  });

  test.each([1, 3, 100])('a pop finishes a forward seek, in chunks of %i', async (size) => {
    for (const [target, rest] of [
      [11, 'bcdef'],
      [20, ''],
    ]) {
      const channel = await reading(rewind(5), ...cut('0123456789abcdef', size));
      await channel.readExactly(8);
      await channel.seek(target);
      await channel.pop();
      expect(await readText(channel)).toBe(rest);
    }
  });

  test('any reads and seeks within the window agree with a plain array', async () => {
    const data = noise(2000);
    const steps = fc.array(fc.tuple(fc.integer({ min: -16, max: 16 }), fc.nat(20)), { maxLength: 40 });
    await fc.assert(
      fc.asyncProperty(steps, fc.integer({ min: 1, max: 50 }), fc.boolean(), async (moves, size, covered) => {
        const channel = await reading(rewind(16), ...cut(data, size));
        if (covered) await channel.push(counter());
        let [position, furthest] = [0, 0];
        for (const [move, count] of moves) {
          const target = Math.max(0, furthest - 16, position + move);
          expect(await channel.seek(target - position, 'current')).toBe(target);
          position = target + count;
          furthest = Math.max(furthest, position);
          expect(await channel.readExactly(count)).toEqual(data.subarray(target, position));
          expect(await channel.tell()).toBe(position);
        }
      }),
    );
  });
});

describe('throttle', () => {
  beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] }));
  afterEach(() => void vi.useRealTimers());

  /** Runs the clock until `work` is done, and returns how far it went. */
  async function timeOf(work) {
    const start = performance.now();
    let end;
    work.finally(() => (end = performance.now()));
    while (end === undefined) await vi.advanceTimersByTimeAsync(10);
    await work;
    return end - start;
  }

  test.each([1, 30, 2000])('paces each direction by itself, in chunks of %i', async (size) => {
    const data = noise(2000);
    const channel = await reading(throttle(1000), ...cut(data, size));
    const send = async () => {
      for (const chunk of cut(data, size)) await channel.write(chunk);
      await channel.flush();
    };
    const both = Promise.all([channel.readAll(), send()]);
    const elapsed = await timeOf(both);
    expect(elapsed).toBeGreaterThanOrEqual(1940);
    expect(elapsed).toBeLessThan(2300);
    expect([(await both)[0], channel.base.written()]).toEqual([data, data]);
  });

  test('lets a large write out bit by bit, and gives no credit for a quiet spell', async () => {
    const passed = counter();
    const channel = await reading(passed);
    await channel.push(throttle(1000));
    await channel.write('a');
    await vi.advanceTimersByTimeAsync(60_000);
    const writing = channel.write(noise(1000));
    await vi.advanceTimersByTimeAsync(500);
    expect(passed.bytesWritten).toBeGreaterThan(300);
    expect(passed.bytesWritten).toBeLessThan(600);
    await timeOf(writing);
  });
});
