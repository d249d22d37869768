import { inspect } from 'node:util';
import { compose, deflate, lines, openPair } from 'chanstack';
import { printTrace } from 'chanstack/trace';

export async function lookInside(): Promise<void> {
  console.log('A look inside a stack that hangs');
  const [client, server] = openPair();
  const served = await server.push(compose([deflate(), lines()]));
  const serving = served.receive().then(() => served.send('PONG'));
  await client.push(deflate());
  const messages = await client.push(lines());

  await messages.write('PING');
  const reply = messages.receive();
  console.log('  a snapshot shows that the request is still in the compressor:');
  console.log(inspect(client).replace(/^/gm, '    '));

  console.log('  a trace of the flush that was missing:');
  const stop = client.trace(printTrace(process.stdout, { label: '   ' }));
  await client.flush();
  console.log(`  reply: ${await reply}\n`);
  stop();
  await serving;
  // The client stays open until the server has written its trailer.
  await client.end();
  await server.close();
  await client.close();
}
