// One line there and back over loopback TCP. Each contender is both the client and, in a process of its own, the server.
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { connect, lines } from 'chanstack';
import split2 from 'split2';
import { race, type Timed, timed } from './measure.js';
import { FLOOR, LINE, PEER, startServer } from './servers.js';

const TRIPS = 10_000;

export async function roundTrips(): Promise<void> {
  await using ours = await startServer('chanstack');
  await using peer = await startServer('split2');
  await using bare = await startServer('bare');

  async function overNet(port: number, split: boolean): Promise<Timed> {
    const socket = dial({ port, host: '127.0.0.1', noDelay: true });
    await once(socket, 'connect');
    let answer: (reply: { length: number }) => void;
    (split ? socket.pipe(split2()) : socket).on('data', (reply) => answer(reply));
    const result = await timed(async () => {
      let right = 0;
      for (let i = 0; i < TRIPS; i++) {
        const reply = await new Promise<{ length: number }>((resolve) => {
          answer = resolve;
          socket.write(`${LINE}\n`);
        });
        if (reply.length >= LINE.length) right++;
      }
      return right;
    });
    socket.end();
    return result;
  }

  await race({
    total: TRIPS,
    unit: 'trips',
    async ours(): Promise<Timed> {
      await using channel = await connect({ port: ours.port });
      const messages = await channel.push(lines());
      return await timed(async () => {
        let right = 0;
        for (let i = 0; i < TRIPS; i++) {
          await messages.send(LINE);
          if ((await messages.receive())?.length === LINE.length) right++;
        }
        return right;
      });
    },
    others: {
      [PEER]: () => overNet(peer.port, true),
      [FLOOR]: () => overNet(bare.port, false),
    },
    targets: { [PEER]: 1 },
  });
}
