// A server for multipart/form-data, which answers with the size and SHA-256 of each field.
// The body is a section of the connection, and each field is a section of the body, so none is held in memory.
//   node form-upload.js [PORT]
//   curl --compressed -F title=Holiday -F film=@film.mp4 http://127.0.0.1:PORT
import { type Channel, ChannelError, checksum, idleTimeout, listen, until } from 'chanstack';
import { acceptsGzip, type Head, openBody, readHead, send } from './http.js';

const MAX_FIELDS = 1000;

async function* fields(body: Channel, boundary: string): AsyncGenerator<{ name: string; content: Channel }> {
  const preamble = await body.section(until(`--${boundary}`));
  await preamble.close();
  while (String(await body.peek(2)) !== '--') {
    // The head's first line is what is left of the boundary's line.
    const head = await readHead(body);
    if (!head) throw new ChannelError('TRUNCATED', 'the form has no last boundary');
    const name = /;\s*name="([^"]*)"/.exec(head.headers.get('content-disposition') ?? '')?.[1];
    if (name === undefined) throw new ChannelError('BAD_DATA', 'a field has no name');
    await using content = await body.section(until(`\r\n--${boundary}`));
    yield { name, content };
  }
}

/** To keep the field instead, `content.copyTo(file)`. */
async function measure(content: Channel): Promise<string> {
  const sum = await content.push(checksum('sha256'));
  let size = 0;
  for await (const chunk of content) size += chunk.length;
  return `${size} ${sum.digest('read').toString('hex')}`;
}

async function readForm(channel: Channel, request: Head): Promise<string> {
  if (request.headers.get('expect') === '100-continue') await channel.write('HTTP/1.1 100 Continue\r\n\r\n');
  await using body = await openBody(channel, request);
  const type = request.headers.get('content-type') ?? '';
  const boundary = /^multipart\/form-data;.*\bboundary="?([^";]+)/i.exec(type)?.[1];
  if (!boundary) throw new ChannelError('BAD_DATA', 'the body is not multipart/form-data');
  const rows: string[] = [];
  for await (const { name, content } of fields(body, boundary)) {
    if (rows.length === MAX_FIELDS) throw new ChannelError('TOO_LARGE', `over ${MAX_FIELDS} fields`);
    rows.push(`${name} ${await measure(content)}\n`);
  }
  return rows.join('');
}

async function answer(channel: Channel): Promise<void> {
  await channel.push(idleTimeout(30_000));
  for (let request = await readHead(channel); request; request = await readHead(channel)) {
    try {
      await send(channel, 'HTTP/1.1 200 OK', await readForm(channel, request), acceptsGzip(request));
    } catch (error) {
      // A section whose end cannot be found has aborted the connection, so nobody is left to tell.
      if (!(error instanceof ChannelError) || !channel.writable) throw error;
      await send(channel, 'HTTP/1.1 400 Bad Request\r\nConnection: close', `${error.message}\n`, false);
      break;
    }
  }
  await channel.close();
}

const server = await listen({ port: Number(process.argv[2] ?? 0) }, answer);
console.log(server.address.port);
