// HTTP/1.1 with keep-alive, chunked and gzip: one connection, with a section for each body.
//   node http-exchange.js serve           answers each request with its path and its body in upper case
//   node http-exchange.js PORT PATH...    posts to each path
import { type Channel, connect, idleTimeout, listen } from 'chanstack';
import { acceptsGzip, type Head, openBody, readHead, send } from './http.js';

async function receive(channel: Channel): Promise<(Head & { text: string }) | null> {
  const head = await readHead(channel);
  if (!head) return null;
  await using body = await openBody(channel, head);
  return { ...head, text: String(await body.readAll({ maxSize: 1024 * 1024 })) };
}

async function answer(channel: Channel): Promise<void> {
  await channel.push(idleTimeout(5000));
  for (let request = await receive(channel); request; request = await receive(channel)) {
    const text = `${request.start.split(' ')[1]} ${request.text.toUpperCase()}\n`;
    await send(channel, 'HTTP/1.1 200 OK', text, acceptsGzip(request));
  }
  await channel.close();
}

const [port = 'serve', ...paths] = process.argv.slice(2);
if (port === 'serve') {
  console.log((await listen({ port: 0 }, answer)).address.port);
} else {
  await using channel = await connect({ port: Number(port) });
  for (const path of paths) {
    await send(channel, `POST ${path} HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip`, 'hello', true);
    const response = await receive(channel);
    console.log(`${response?.start}: ${response?.text.trimEnd()}`);
  }
}
