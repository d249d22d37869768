//   node websocket-echo.js serve          prints its port, and sends each message back
//   node websocket-echo.js PORT TEXT...   sends each text, and prints the answers
import { type Channel, connect, listen } from 'chanstack';
import { asClient, asServer } from './websocket.js';

async function echo(channel: Channel): Promise<void> {
  const socket = await asServer(channel);
  for (let message = await socket.receive(); message !== null; message = await socket.receive())
    await socket.send(message);
  await channel.close();
}

const [port = 'serve', ...texts] = process.argv.slice(2);
if (port === 'serve') {
  console.log((await listen({ port: 0 }, echo)).address.port);
} else {
  await using channel = await connect({ port: Number(port) });
  const socket = await asClient(channel, `localhost:${port}`);
  for (const text of texts) {
    await socket.send(text);
    console.log(String(await socket.receive()));
  }
  await socket.close();
  while ((await socket.receive()) !== null);
}
