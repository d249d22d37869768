// Server-sent events: a server that writes them, and a client that reads them from a fetch response and resumes.
//   node events.js         runs both
//   node events.js URL     prints the events of another server
import { type Channel, chunked, listen, type ServerSentEvent, serverSentEvents } from 'chanstack';
import { openWebStreams } from 'chanstack/streams';

const STEPS = ['compiling', 'linking\n2 warnings', 'testing', 'done'];

/** Sends two steps to each connection, so that the client has to come back for the rest. */
async function serve(channel: Channel): Promise<void> {
  let sent = 0;
  for (let line = await channel.readLine(); line; line = await channel.readLine())
    sent = Number(/^last-event-id: *(\d+)$/i.exec(line)?.[1] ?? sent);
  const steps = STEPS.slice(sent, sent + 2);
  if (steps.length === 0) {
    await channel.write('HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n');
  } else {
    await channel.write('HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n');
    await channel.write('Transfer-Encoding: chunked\r\nConnection: close\r\n\r\n');
    await channel.push(chunked());
    const events = await channel.push(serverSentEvents());
    for (const data of steps) await events.send({ event: 'step', id: String(++sent), retry: 10, data });
  }
  await channel.close();
}

/** As a browser does, it reconnects when a response ends, until the server answers 204. */
async function* subscribe(url: string): AsyncGenerator<ServerSentEvent> {
  let lastId = '';
  let retryMs = 3000;
  for (;;) {
    const response = await fetch(url, { headers: lastId ? { 'Last-Event-ID': lastId } : {} });
    if (!response.ok) throw new Error(`${url} answers ${response.status}`);
    if (!response.body) return;
    await using body = openWebStreams({ readable: response.body });
    for await (const event of await body.push(serverSentEvents())) {
      lastId = event.id ?? lastId;
      retryMs = event.retry ?? retryMs;
      yield event;
    }
    await new Promise((resolve) => setTimeout(resolve, retryMs));
  }
}

async function print(url: string): Promise<void> {
  for await (const { event = 'message', data } of subscribe(url)) console.log(event, JSON.stringify(data));
}

if (process.argv[2]) {
  await print(process.argv[2]);
} else {
  await using server = await listen({ port: 0 }, serve);
  await print(`http://127.0.0.1:${server.address.port}/`);
}
