// The layers of `--decode`, and the checks that they have dropped or garbled nothing.
import { EMPTY } from '../../helpers/bytes.js';
import { type Channel, ChannelError, identity, type Output, type Transform } from '../../index.js';
import { failAfter, joined, tailOf } from '../../transforms/support/output.js';
import { charsetOf } from '../../transforms/text/encoding/labels.js';
import { isUtf16 } from '../../transforms/text/encoding/unicode.js';
import type { ParsedLayer } from '../shared/layers.js';

/** What has come up to one place in the stack. */
interface Probe {
  bytes: number;
  ended: boolean;
}

export interface Decoding {
  /** Rejects if input was missing or is left over. Resolves to whether the source was read to its end. */
  check(): Promise<boolean>;
}

const OTHER_BYTE_ORDER =
  'the text has the other byte order; use encoding:utf-16be for big-endian, or encoding:utf-16le for little-endian';

export async function pushDecoders(source: Channel, layers: readonly ParsedLayer[]): Promise<Decoding> {
  const bottom = await pushProbe(source);
  const selfEnding: { name: string; form: string; input: Probe; depth: number }[] = [];
  for (const layer of layers) {
    const { name, values, transform, form } = layer;
    if (form === 'compressed' || form === 'chunked')
      selfEnding.push({ name, form, input: await pushProbe(source), depth: source.layers.length });
    if (name === 'newlines' && (values.style === 'any' || values.style === 'cr'))
      await source.push(
        refusingLineEnd(name, '\r\0\n', 'the text is UTF-16; put encoding before this layer'),
      );
    await source.push(transform);
    // An LF with its bytes swapped is U+0A00, which is no character.
    if (readsUtf16(layer)) await source.push(refusingLineEnd(name, '\u0a00', OTHER_BYTE_ORDER));
  }
  return {
    async check(): Promise<boolean> {
      const empty = selfEnding.find(({ input }) => input.ended && input.bytes === 0);
      if (empty) throw new Error(`${empty.name}: the input is empty`);
      for (const { name, form, depth } of selfEnding.toReversed()) {
        // A limit drops what follows on purpose.
        if (source.layers.includes('limit', depth)) break;
        while (source.layers.length > depth) await source.pop();
        if (await source.read()) throw new Error(`${name}: other data follows the ${form} stream`);
      }
      return bottom.ended;
    },
  };
}

export function readsUtf16({ name, values }: ParsedLayer): boolean {
  return name === 'encoding' && isUtf16(charsetOf(String(values.label)));
}

/** Passes its input on, but fails if the first line ends in `wrong`, which takes three bytes. */
function refusingLineEnd(name: string, wrong: string, problem: string): Transform {
  /** The last two bytes. Undefined after the first line. */
  let tail: Buffer | undefined = EMPTY;
  function read(data: Buffer): Output {
    if (!tail) return data;
    const seen = joined(tail, data);
    const [at, lf] = [seen.indexOf(wrong), seen.indexOf('\n')];
    if (at >= 0 && (lf < 0 || at < lf))
      return failAfter(seen.subarray(tail.length, at + 2), new ChannelError('BAD_DATA', problem));
    tail = lf < 0 ? tailOf(seen.subarray(-2), 0) : undefined;
    return data;
  }
  return { ...identity(), name, read };
}

async function pushProbe(channel: Channel): Promise<Probe> {
  const probe = { bytes: 0, ended: false };
  await channel.push({
    ...identity(),
    oneToOne: true,
    read(data: Buffer): Buffer {
      probe.bytes += data.length;
      return data;
    },
    drain(reason: string): void {
      probe.ended ||= reason === 'end';
    },
  });
  return probe;
}
