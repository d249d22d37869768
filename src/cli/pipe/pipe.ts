import { isatty } from 'node:tty';
import type { Command } from 'commander';
import type { Channel, CopyOptions } from '../../channel/index.js';
import { ignore } from '../../helpers/waiting.js';
import { type Checksum, type FlushReason, type Layer, perDirection, type Transform } from '../../index.js';
import { showProgress } from '../shared/display.js';
import { repeatable } from '../shared/flags.js';
import { escaped, inCommandTerms } from '../shared/layer-options.js';
import { LAYER_FORMS, ONLY_FOR_INPUT, type ParsedLayer, parseLayers } from '../shared/layers.js';
import { log, withExamples } from '../shared/program.js';
import { beforeSignalEnds } from '../shared/signals.js';
import { addTlsFlags, planSockets, type TlsFlags } from '../shared/sockets.js';
import type { Endpoint } from './endpoint.js';
import { pushDecoders, readsUtf16 } from './input.js';
import { parseEndpoint, socketIn } from './names.js';
import { checkDistinct, modeOfCopy, prepareEndpoint } from './open.js';

interface Flags extends TlsFlags {
  decode?: string[];
  encode?: string[];
  from: string;
  to: string;
  follow?: boolean;
  terminator?: string;
  force?: boolean;
}

/** How long a compressor may hold back what a followed file has given. */
const FLUSH_AFTER_MS = 200;

/** Each file of a rotated log may start with a byte-order mark. */
const WHEN_FOLLOWING = { encoding: { marks: 'all' } };

const HELP = `
Layers, with options by position or as name=value:
${LAYER_FORMS}

Addresses:
  -                         stdin or stdout
  PATH, file:PATH           a file or FIFO; a file is changed only if the copy succeeds
  tcp:[HOST:]PORT           connect; the host is loopback by default
  tls:[HOST:]PORT           the same with TLS; the certificate is checked
  unix:PATH                 connect to a Unix socket
  listen:PORT, listen:tcp:HOST:PORT, listen:tls:PORT, listen:unix:PATH   wait for one connection
  exec:COMMAND              a shell command's output or input`;

export function register(program: Command): void {
  const command = program
    .command('pipe')
    .description('copy through a stack of layers')
    .option('--decode <layers>', 'undo these, left to right, on the way in', repeatable)
    .option('--encode <layers>', 'apply these, left to right, on the way out', repeatable)
    .option('--from <address>', 'where to read', '-')
    .option('--to <address>', 'where to write', '-')
    .option('--follow', 'wait at the end of the input file for more, as tail -F does')
    .option('--terminator <text>', 'with --follow, end a line that a rotation has cut with this, such as \\n')
    .option('--force', 'let compressed data go to a terminal, or come from one')
    .addHelpText('after', HELP)
    .action(pipe);
  withExamples(
    addTlsFlags(command),
    'chanstack pipe --encode gzip,base64:wrap=76 --from report.txt --to report.b64',
    'chanstack pipe --decode base64,gzip < report.b64',
    'chanstack pipe --follow --from app.log --decode encoding:shift_jis',
  );
}

async function pipe(flags: Flags): Promise<void> {
  const { follow = false } = flags;
  const decode = (flags.decode ?? []).flatMap((list) => parseLayers(list, follow ? WHEN_FOLLOWING : {}));
  const encode = (flags.encode ?? []).flatMap((list) => parseLayers(list));
  const misplaced = encode.find(({ name }) => ONLY_FOR_INPUT.includes(name));
  if (misplaced) throw new Error(`${misplaced.name} works on what is read, so it belongs in --decode`);
  const [from, to] = [parseEndpoint(flags.from, 'read'), parseEndpoint(flags.to, 'write')];
  checkDistinct(from, to, follow);
  const settings = { follow, terminator: terminatorOf(flags, decode), mode: modeOfCopy(from) };
  const plan = planSockets(
    flags,
    [socketIn(from), socketIn(to)].filter((socket) => socket !== undefined),
  );
  const openSource = await prepareEndpoint(from, 'read', settings, plan);
  const openTarget = await prepareEndpoint(to, 'write', settings, plan);
  const source = await openSource();
  if (!flags.force) checkNoTerminal(source, decode, 'read from');
  const target = await openTarget();
  if (!flags.force) checkNoTerminal(target, encode.toReversed(), 'written to');
  const decoding = await pushDecoders(source.channel, decode);
  for (const layer of encode.toReversed()) await target.channel.push(forOutput(layer));

  const stopped = new AbortController();
  const done = (async (): Promise<void> => {
    try {
      await (follow ? copyLive(source, target, stopped.signal) : copyAll(source, target));
      await source.finish(!stopped.signal.aborted && (await decoding.check()));
      await target.finish(true);
    } catch (error) {
      // Trailers would make a cut copy pass for whole, but a followed file has no end of its own.
      const flushed = flushPastFault(target.channel, encode.length).then(() =>
        follow ? target.finish(true) : undefined,
      );
      // A target that has failed may never take it.
      await Promise.race([flushed, target.failure ?? flushed]).catch(ignore);
      throw new Error(inCommandTerms((await target.explain?.(error)) ?? error));
    }
    for (const { transform } of decode) reportChecksum(transform, 'read');
    for (const { transform } of encode) reportChecksum(transform, 'write');
  })();
  // A signal is how following ends, so the output gets its trailers first.
  if (follow) {
    beforeSignalEnds(() => {
      stopped.abort();
      return done.catch(log);
    });
  }
  await done;
  // A command whose output was not all wanted would keep the process waiting.
  if (!stopped.signal.aborted) process.exit(0);
}

function terminatorOf({ terminator, follow }: Flags, decode: readonly ParsedLayer[]): Buffer | undefined {
  if (terminator === undefined) return undefined;
  if (!follow) throw new Error('--terminator needs --follow');
  const bytes = escaped.parse(terminator);
  if (!bytes?.length) throw new Error(`--terminator must be ${escaped.wanted}`);
  // An odd byte would garble all that follows it.
  if (decode.some(readsUtf16) && (bytes.length % 2 === 1 || !bytes.includes(0)))
    throw new Error(
      String.raw`--terminator is in the file's encoding; use '\n\0' for UTF-16LE, or '\0\n' for UTF-16BE`,
    );
  return bytes;
}

async function copyAll(source: Endpoint, target: Endpoint): Promise<void> {
  let copied = 0;
  const hideProgress = showProgress(() => copied);
  const onProgress = (bytes: number): void => {
    copied = bytes;
  };
  await copy(source, target, { onProgress }).finally(hideProgress);
}

async function copyLive(source: Endpoint, target: Endpoint, signal: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const flush = (): void => {
    timer = undefined;
    // The copy reports a failure of the output.
    target.channel.flush().catch(ignore);
  };
  const onProgress = (): void => {
    timer ??= setTimeout(flush, FLUSH_AFTER_MS);
  };
  try {
    await copy(source, target, { signal, onProgress });
  } catch (error) {
    if (error !== signal.reason) throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** Puts out what came before a fault. A layer that has failed refuses a flush, so it has to go first. */
async function flushPastFault(channel: Channel, encoders: number): Promise<void> {
  for (let left = encoders; left >= 0; left--) {
    try {
      return await channel.flush();
    } catch {
      if (left > 0) await channel.pop().catch(ignore);
    }
  }
}

function copy(source: Endpoint, target: Endpoint, options: CopyOptions): Promise<unknown> {
  const failures = [source, target].flatMap(({ failure }) => failure ?? []);
  return Promise.race([source.channel.copyTo(target.channel, options), ...failures]);
}

/** `layers` start with the one that is nearest to the endpoint. */
function checkNoTerminal({ fd }: Endpoint, layers: readonly ParsedLayer[], action: string): void {
  const nearest = layers.find(({ form }) => form === 'compressed' || form === 'printable');
  if (nearest?.form === 'compressed' && fd !== undefined && isatty(fd))
    throw new Error(
      `${nearest.name}: compressed data is not ${action} a terminal; redirect it, or use --force`,
    );
}

/** Serves the output alone: a command's own output passes untouched, and empty input is still compressed. */
function forOutput({ name, transform, form }: ParsedLayer): Transform {
  const layer = perDirection({ write: transform });
  const { flush } = layer as Required<Transform>;
  return Object.assign(layer, {
    name,
    // Only compressors and framings hold much back. The others would pad, and so make the output depend on timing.
    flush: (reason: FlushReason, handle: Layer) =>
      reason === 'flush' && form !== 'compressed' && form !== 'framed' ? null : flush(reason, handle),
  });
}

function reportChecksum(layer: Transform, direction: 'read' | 'write'): void {
  if ('digest' in layer) log((layer as Checksum).digest(direction).toString('hex'));
}
