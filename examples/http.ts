// What http-exchange.ts and form-upload.ts share of HTTP/1.1: a head is parsed, and a body is a section.
import { type Channel, ChannelError, chunked, gzip, type ParserInput, type Step } from 'chanstack';

export interface Head {
  start: string;
  headers: Map<string, string>;
}

function* head(input: ParserInput): Step<Head> {
  const start = yield* input.line();
  const headers = new Map<string, string>();
  for (let line = yield* input.line(); line !== ''; line = yield* input.line()) {
    const colon = line.indexOf(':');
    if (colon < 1) throw new ChannelError('BAD_DATA', 'a header needs a name and a colon');
    headers.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim());
  }
  return { start, headers };
}

export const readHead = (channel: Channel): Promise<Head | null> =>
  channel.parse(head, { maxSize: 16 * 1024 });

export const acceptsGzip = ({ headers }: Head): boolean =>
  /\bgzip\b/.test(headers.get('accept-encoding') ?? '');

/** Closing the body leaves the connection at the next message, however much of it was read. */
export async function openBody(channel: Channel, { headers }: Head): Promise<Channel> {
  const length = headers.get('content-length') ?? '0';
  if (!/^\d{1,15}$/.test(length)) throw new ChannelError('BAD_DATA', 'Content-Length is not a count');
  const coding = headers.get('transfer-encoding')?.toLowerCase();
  if (coding && coding !== 'chunked')
    throw new ChannelError('UNSUPPORTED', 'Transfer-Encoding is not chunked');
  const body = await channel.section(coding ? chunked() : Number(length));
  if (headers.get('content-encoding') === 'gzip') await body.push(gzip());
  return body;
}

export async function send(channel: Channel, start: string, text: string, compress: boolean): Promise<void> {
  const coding = compress ? 'Content-Encoding: gzip\r\n' : '';
  await channel.write(`${start}\r\nTransfer-Encoding: chunked\r\n${coding}\r\n`);
  await using body = await channel.section(chunked(), { direction: 'write' });
  if (compress) await body.push(gzip());
  await body.write(text);
}
