// The layers of `--decode`, and the checks that they have dropped nothing.
import { type Channel, identity } from '../../index.js';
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

export async function pushDecoders(source: Channel, layers: readonly ParsedLayer[]): Promise<Decoding> {
  const bottom = await pushProbe(source);
  const selfEnding: { name: string; form: string; input: Probe; depth: number }[] = [];
  for (const { name, transform, form } of layers) {
    if (form === 'compressed' || form === 'chunked')
      selfEnding.push({ name, form, input: await pushProbe(source), depth: source.layers.length });
    await source.push(transform);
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
