import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { messageOf } from '../../helpers/errors.js';
import { ignore } from '../../helpers/waiting.js';
import {
  type Address,
  type Channel,
  connect,
  counter,
  hexDump,
  listen,
  openPair,
  openStdio,
  perDirection,
  spy,
} from '../../index.js';
import { commFraming } from '../../protocols/comm/index.js';
import { skillFraming } from '../../protocols/skill/index.js';
import { formatSocket, SOCKET_FORMS, socketOf } from '../shared/addresses.js';
import { coloured, escapeControls } from '../shared/display.js';
import { type AnyFraming, FRAMINGS, framingRecipe } from '../shared/framings.js';
import { formatRecipes, parseItem } from '../shared/layer-options.js';
import { parseLayers } from '../shared/layers.js';
import { log, untilSignalled, withExamples } from '../shared/program.js';
import { leadsTo } from './own-address.js';

const SHOWN = {
  comm: framingRecipe({}, () => commFraming()),
  skill: framingRecipe({}, () => skillFraming()),
  ...FRAMINGS,
};

/** How the bytes are decoded for showing, as the flags give it. */
interface Decoding {
  decode?: string;
  framing?: string;
}

type Print = (text: string) => Promise<void>;

export function register(program: Command): void {
  const command = program
    .command('spy')
    .description('relay connections unchanged, and print what crosses: > from the client, < to it')
    .requiredOption('--listen <address>', `where clients connect: ${SOCKET_FORMS}`)
    .requiredOption('--to <address>', 'the server to relay to')
    .option('--decode <layers>', 'undo these layers, as pipe does, before showing each direction')
    .option('--framing <name>', 'show messages, in place of a hex dump')
    .addHelpText('after', `\nFramings, with options by position or as name=value:\n${formatRecipes(SHOWN)}`)
    .action(run);
  withExamples(command, 'chanstack spy --listen tcp:4200 --to tcp:4100 --framing comm');
}

async function run(flags: Decoding & { listen: string; to: string }): Promise<void> {
  // Each direction makes its own, but a mistake should show before any client comes.
  if (flags.framing !== undefined) parseFraming(flags.framing);
  if (flags.decode !== undefined) parseLayers(flags.decode);
  const to = socketOf(flags.to);
  const signalled = untilSignalled();
  await using stdout = openStdio();
  const running = new Set<Promise<unknown>>();
  let count = 0;
  const server = await listen(socketOf(flags.listen), (client) => {
    const label = `#${++count}`;
    const relayed = relay(client, to, flags, (text) => stdout.write(text.replace(/^(?=.)/gm, `${label} `)));
    running.add(relayed);
    return relayed.finally(() => running.delete(relayed));
  });
  if (await leadsTo(to, server.address)) {
    await server.close();
    throw new Error(`--to ${flags.to} is where the spy itself listens`);
  }
  log(`listening on ${formatSocket(server.address)}`);
  await signalled;
  await server.close();
  await Promise.allSettled(running);
}

async function relay(client: Channel, to: Address, decoding: Decoding, print: Print): Promise<void> {
  const views = [new View('>', decoding, print), new View('<', decoding, print)] as const;
  const traffic = await client.push(counter());
  await client.push(spy({ read: views[0].feed, write: views[1].feed }));
  let server: Channel | undefined;
  let failure = '';
  try {
    server = await connect(to);
    await Promise.all([pass(client, server), pass(server, client)]);
  } catch (error) {
    failure = ` (${escapeControls(messageOf(error))})`;
  }
  await Promise.allSettled([client[Symbol.asyncDispose](), server?.[Symbol.asyncDispose]()]);
  await Promise.all(views.map((view) => view.finish()));
  await print(`closed${failure}: ${traffic.bytesRead} bytes >, ${traffic.bytesWritten} bytes <\n`);
}

async function pass(from: Channel, to: Channel): Promise<void> {
  await from.copyTo(to);
  await to.end();
}

function parseFraming(item: string): AnyFraming {
  const unknown = (name: string, known: string): string => `--framing must be one of ${known}, not '${name}'`;
  return parseItem(item, SHOWN, unknown, ({ make }, values) => make(values));
}

function formatMessage(message: {}): string {
  if (!Buffer.isBuffer(message)) return JSON.stringify(message);
  return isUtf8(message) ? JSON.stringify(String(message)) : `hex ${message.toString('hex')}`;
}

/** Prints one direction. It decodes a copy of the bytes, so that a failure cannot disturb the relay. */
class View {
  readonly feed: Channel;
  readonly #arrow: '>' | '<';
  readonly #print: Print;
  readonly #shown: Promise<void>;

  constructor(arrow: '>' | '<', decoding: Decoding, print: Print) {
    const [feed, input] = openPair();
    this.feed = feed;
    this.#arrow = arrow;
    this.#print = print;
    this.#shown = this.#show(input, decoding).catch(ignore);
  }

  async finish(): Promise<void> {
    await this.feed.close();
    await this.#shown;
  }

  async #show(input: Channel, { decode, framing }: Decoding): Promise<void> {
    let failure: string | undefined;
    try {
      for (const { transform } of decode ? parseLayers(decode) : [])
        await input.push(perDirection({ read: transform }));
      await (framing ? this.#showMessages(input, framing) : this.#showBytes(input));
    } catch (error) {
      failure = `cannot decode (${messageOf(error)})`;
    }
    while (input.layers.length > 0) await input.pop().catch(ignore);
    if (!failure && (await input.peek(1)).length === 0) return;
    await this.#showLine(`${failure ?? 'the decoded stream has ended'}; the rest is in hex`);
    await this.#showBytes(input);
  }

  async #showBytes(input: Channel): Promise<void> {
    const dump = hexDump((text) => this.#print(text.replace(/^./gm, () => this.#colouredArrow())));
    for await (const chunk of input) await dump.read(chunk);
  }

  async #showMessages(input: Channel, framing: string): Promise<void> {
    if (framing === 'comm' && this.#arrow === '>') {
      const hello = await input.readLine();
      if (hello === null) return;
      await this.#showLine(JSON.stringify(hello));
    }
    const messages = await input.push(parseFraming(framing));
    for await (const message of messages) await this.#showLine(formatMessage(message));
  }

  #showLine(text: string): Promise<void> {
    return this.#print(`${this.#colouredArrow()} ${escapeControls(text)}\n`);
  }

  #colouredArrow(): string {
    return coloured(this.#arrow === '>' ? 'green' : 'cyan', this.#arrow);
  }
}
