import { accessSync, constants, existsSync } from 'node:fs';
import { dirname, extname } from 'node:path';
import type { Command } from 'commander';
import { messageOf } from '../../helpers/errors.js';
import { type Channel, connect, counter, listen, openStdio, relay, spy } from '../../index.js';
import { record } from '../../trace/index.js';
import { escapeControls } from '../shared/display.js';
import { log, withExamples } from '../shared/program.js';
import { untilSignalled } from '../shared/signals.js';
import { addTlsFlags, planSockets, type SocketPlan, type TlsFlags } from '../shared/sockets.js';
import { leadsTo } from './own-address.js';
import { checkDecoding, type Decoding, FRAMING_FORMS, type Print, View } from './view.js';

interface Flags extends Decoding, TlsFlags {
  listen: string;
  to: string;
  time?: boolean;
  record?: string;
}

/** The two sides of the spy. */
interface Route {
  readonly front: SocketPlan;
  readonly back: SocketPlan;
}

export function register(program: Command): void {
  const command = program
    .command('spy')
    .description('relay connections unchanged, and print what crosses: > from the client, < to it')
    .requiredOption(
      '--listen <address>',
      'where clients connect: tcp:[HOST:]PORT, tls:[HOST:]PORT or unix:PATH',
    )
    .requiredOption('--to <address>', 'the server to relay to')
    .option('--decode <layers>', 'undo these layers, as pipe does, before showing each direction')
    .option('--framing <name>', 'show messages, in place of a hex dump')
    .option('--time', 'start each line with the time of day')
    .option(
      '--record <file>',
      'write each connection as pcapng, for Wireshark: a.pcapng, a-2.pcapng and so on',
    )
    .addHelpText('after', `\nFramings, with options by position or as name=value:\n${FRAMING_FORMS}`)
    .action(run);
  withExamples(addTlsFlags(command), 'chanstack spy --listen tcp:4200 --to tcp:4100 --framing comm');
}

async function run(flags: Flags): Promise<void> {
  checkDecoding(flags);
  if (flags.record !== undefined)
    accessSync(existsSync(flags.record) ? flags.record : dirname(flags.record), constants.W_OK);
  const plan = planSockets(flags, [
    ['listen', flags.listen],
    ['connect', flags.to],
  ]);
  const route = { front: await plan('listen', flags.listen), back: await plan('connect', flags.to) };
  const signalled = untilSignalled();
  await using stdout = openStdio();
  const running = new Set<Promise<unknown>>();
  let count = 0;
  const server = await listen(route.front.address, (client) => {
    const number = ++count;
    const label = (): string => `${flags.time ? `${timeOfDay()} ` : ''}#${number} `;
    const settings = { ...flags, record: flags.record && numbered(flags.record, number) };
    const watched = watch(client, route, settings, (text) => stdout.write(text.replace(/^(?=.)/gm, label())));
    running.add(watched);
    return watched.finally(() => running.delete(watched));
  });
  if (await leadsTo(route.back.address, server.address)) {
    await server.close();
    throw new Error(`--to ${flags.to} is where the spy itself listens`);
  }
  log(`listening on ${route.front.format(server.address)}`);
  await signalled;
  await server.close({ graceMs: 0 });
  await Promise.allSettled(running);
}

/** Relays one client, and prints what crosses. */
async function watch(client: Channel, route: Route, flags: Flags, print: Print): Promise<void> {
  const views = [new View('>', flags, print), new View('<', flags, print)] as const;
  const traffic = counter();
  let server: Channel | undefined;
  let failure = '';
  try {
    await route.front.secure(client);
    await client.push(traffic);
    await client.push(spy({ read: views[0].feed, write: views[1].feed }));
    server = await connect(route.back.address);
    await route.back.secure(server);
    // On this side, Wireshark knows the protocol by the server's port, and a replay plays the server.
    if (flags.record) await server.push(record(flags.record));
    await relay(client, server);
  } catch (error) {
    failure = ` (${escapeControls(messageOf(error))})`;
    await Promise.all([client.abort(error), server?.abort(error)]);
  }
  await Promise.all(views.map((view) => view.finish()));
  await print(`closed${failure}: ${traffic.bytesRead} bytes >, ${traffic.bytesWritten} bytes <\n`);
}

function numbered(path: string, number: number): string {
  const extension = extname(path);
  return number === 1 ? path : `${path.slice(0, path.length - extension.length)}-${number}${extension}`;
}

function timeOfDay(): string {
  const now = new Date();
  return `${now.toTimeString().slice(0, 8)}.${String(now.getMilliseconds()).padStart(3, '0')}`;
}
