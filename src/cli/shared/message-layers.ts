// A framing as a layer of `pipe`, which copies bytes.
import { type Bytes, type Framing, mapMessages, type Output, payloads, type Transform } from '../../index.js';
import type { AnyFraming } from './framings.js';
import { CompactJson } from './framings.js';
import { inCommandTerms } from './layer-options.js';
import { log } from './program.js';

const LF = 0x0a;
const DEFAULT_SIZE = 16 * 1024;
/** If the first line fails in one of these ways, no later one can be trusted. */
const FAULT_OF_WHOLE_INPUT =
  /the text is UTF-|the lines end in CR|the input is compressed|a pretty-printed value/;

/** Gives the messages of `lines` or `jsonLines` as lines again, once they have been checked. */
export function checkedLines(framing: AnyFraming, skip = false): Transform {
  let isFirst = true;
  function read(message: {}): Buffer {
    isFirst &&= message === '';
    return Buffer.from(`${message instanceof CompactJson ? message.text : message}\n`);
  }
  function onSkip(error: Error): void {
    if (isFirst && FAULT_OF_WHOLE_INPUT.test(error.message)) throw error;
    isFirst = false;
    log(`chanstack: skipped: ${inCommandTerms(error)}`);
  }
  const mapped = mapMessages(framing, { read });
  return payloads(mapped as Framing<Buffer, Bytes>, skip ? { onSkip } : {});
}

/**
 * Joins the payloads on the way in, and cuts the output into messages of `size` bytes, so that it does not depend on
 * how the input came. With `byLine`, each message is a line of the plain side.
 */
export function payloadLayer(
  framing: Framing<Buffer, Bytes>,
  byLine = false,
  size: number = DEFAULT_SIZE,
): Transform {
  if (size < 1) throw new RangeError(`size must be at least 1, not ${size}`);
  const read = (payload: Buffer): Buffer => Buffer.concat([payload, Buffer.of(LF)]);
  const layer = payloads(byLine ? mapMessages(framing, { read }) : framing);
  const most = byLine ? (framing.maxSize as number) : size;
  let held: Buffer[] = [];
  let heldSize = 0;

  function message(): Buffer {
    const payload = Buffer.concat(held);
    held = [];
    heldSize = 0;
    return Buffer.from(framing.write(payload));
  }

  function write(data: Buffer): Output {
    const frames: Buffer[] = [];
    for (let at = 0; at < data.length; ) {
      const end = byLine ? data.indexOf(LF, at) : at + size - heldSize;
      const complete = end >= 0 && end <= data.length;
      const piece = Buffer.from(data.subarray(at, complete ? end : undefined));
      held.push(piece);
      heldSize += piece.length;
      if (heldSize > most) throw new Error(`a line is longer than ${most} bytes`);
      if (complete) frames.push(message());
      at += piece.length + (byLine ? 1 : 0);
    }
    return Buffer.concat(frames);
  }

  return {
    ...layer,
    name: framing.name,
    initialize: async (mode, handle) => [...((await layer.initialize?.(mode, handle)) ?? []), 'flush'],
    write,
    flush: (reason) => (heldSize > 0 && (reason === 'end' || !byLine) ? message() : null),
  };
}
