import { isUtf8 } from 'node:buffer';
import { ignore } from '../../helpers/waiting.js';
import { type Channel, hexDump, openPair, perDirection } from '../../index.js';
import { commFraming } from '../../protocols/comm/index.js';
import { skillFraming } from '../../protocols/skill/index.js';
import { coloured, escapeControls } from '../shared/display.js';
import {
  type AnyFraming,
  CompactJson,
  FRAMINGS,
  type FramingRecipe,
  framingRecipe,
} from '../shared/framings.js';
import { formatRecipes, inCommandTerms, parseItem } from '../shared/layer-options.js';
import { parseLayers } from '../shared/layers.js';

const SHOWN: Record<string, FramingRecipe> = {
  comm: framingRecipe({}, () => commFraming()),
  skill: framingRecipe({}, () => skillFraming()),
  ...FRAMINGS,
};

/** How the bytes are decoded for showing, as the flags give it. */
export interface Decoding {
  decode?: string;
  framing?: string;
}

export type Print = (text: string) => Promise<void>;

export const FRAMING_FORMS: string = formatRecipes(SHOWN);

/** Each view makes its own layers, but a mistake should show before any client comes. */
export function checkDecoding({ decode, framing }: Decoding): void {
  if (framing !== undefined) parseFraming(framing);
  if (decode !== undefined) parseLayers(decode);
}

function parseFraming(item: string): AnyFraming {
  const unknown = (name: string, known: string): string => `--framing must be one of ${known}, not '${name}'`;
  return parseItem(item, SHOWN, unknown, ({ make }, values) => make(values));
}

function formatMessage(message: {}): string {
  if (message instanceof CompactJson) return message.text;
  if (!Buffer.isBuffer(message)) return JSON.stringify(message);
  return isUtf8(message) ? JSON.stringify(String(message)) : `hex ${message.toString('hex')}`;
}

/** Prints one direction. It decodes a copy of the bytes, so that a failure cannot disturb the relay. */
export class View {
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
      failure = `cannot decode (${inCommandTerms(error)})`;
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
