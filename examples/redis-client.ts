// A Redis client: `node redis-client.js /path/to/redis.sock`.
import { connect, requests } from 'chanstack';
import { resp } from './resp.js';

await using channel = await connect({ path: process.argv[2] ?? '/run/redis/redis-server.sock' });
const redis = requests(await channel.push(resp()));

/** Calls that are made at once are pipelined. */
async function call(...words: string[]): Promise<unknown> {
  const { value } = await redis.call(words);
  if (value instanceof Error) throw value;
  return value;
}

console.log(await call('SET', 'example:greeting', 'Grüße\r\nzusammen'));
console.log(JSON.stringify(await call('MGET', 'example:greeting', 'example:missing')));
const lengths = await Promise.all(
  Array.from({ length: 10_000 }, (_, i) => call('RPUSH', 'example:list', `item ${i}`)),
);
console.log(lengths.at(-1), ((await call('LRANGE', 'example:list', '0', '-1')) as string[]).at(-1));
console.log(await call('INCR', 'example:list').catch(String));
console.log(await call('DEL', 'example:greeting', 'example:list'));
