// A server that echoes lines, in the manner that its argument names. It loads only what that manner needs.
// It tells its parent its port, answers the parent's questions about itself, and ends with the parent.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';

export type ServerKind = keyof typeof SERVERS;
export type Question = keyof typeof ANSWERS;

async function listenWithNet(serve: (socket: Socket) => void): Promise<number> {
  const server = createServer({ noDelay: true }, serve).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}

const SERVERS = {
  async chanstack(): Promise<number> {
    const { lines, listen } = await import('chanstack');
    const server = await listen({ port: 0 }, async (channel) => {
      const messages = await channel.push(lines());
      // biome-ignore lint/suspicious/useIterableCallbackReturn: this forEach waits for what is returned.
      await messages.forEach((line) => messages.send(line));
      await channel.close();
    });
    return server.address.port;
  },
  async split2(): Promise<number> {
    const { default: split2 } = await import('split2');
    return listenWithNet((socket) => socket.pipe(split2()).on('data', (line) => socket.write(`${line}\n`)));
  },
  bare: (): Promise<number> => listenWithNet((socket) => socket.on('data', (data) => socket.write(data))),
};

const ANSWERS = {
  cpuMs(): number {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  },
  async liveBytes(): Promise<number> {
    // Buffers are freed a little after the collection that finds them dead.
    for (let i = 0; i < 3; i++) await nextTurn().then(() => globalThis.gc?.());
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  },
};

process.on('message', async (question: Question) => process.send?.(await ANSWERS[question]()));
process.on('disconnect', () => process.exit());
process.send?.(await SERVERS[process.argv[2] as ServerKind]());
