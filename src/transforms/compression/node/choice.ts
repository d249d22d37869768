// Picks the private handle where it behaves as expected, and public calls where it does not. Bun, Deno and a future
// Node each have a handle of their own, and one that merely exists may still cut data short.
import { ChannelError } from '../../../channel/index.js';
import type { Decoder, Encoder } from '../format.js';
import { type Algorithm, SAMPLE_TEXT } from './algorithms.js';
import { HandleDecoder } from './handle-decoder.js';
import { StreamDecoder } from './stream-decoder.js';
import { StreamEncoder } from './stream-encoder.js';

const verdicts = new Map<string, boolean>();

export function encoderFor(algorithm: Algorithm, bulk: boolean): Encoder {
  return new StreamEncoder(algorithm, handleWorks(algorithm), bulk);
}

export function decoderFor(algorithm: Algorithm): Decoder {
  if (handleWorks(algorithm)) return new HandleDecoder(algorithm);
  if (algorithm.endIsKnown || passes(algorithm, streamTellsEnd)) return new StreamDecoder(algorithm);
  throw new ChannelError('UNSUPPORTED', `this runtime's zlib cannot tell where ${algorithm.name} data ends`);
}

function handleWorks(algorithm: Algorithm): boolean {
  const verdict = verdicts.get(algorithm.name) ?? passes(algorithm, handleExpands);
  verdicts.set(algorithm.name, verdict);
  return verdict;
}

function passes(algorithm: Algorithm, trial: (algorithm: Algorithm, sample: Buffer) => boolean): boolean {
  try {
    return trial(algorithm, Buffer.from(algorithm.sample, 'hex'));
  } catch {
    return false;
  }
}

/** The end must be seen neither early nor late, and no byte after it taken. */
function handleExpands(algorithm: Algorithm, sample: Buffer): boolean {
  const decoder = new HandleDecoder(algorithm);
  const findsEnd = !algorithm.endIsKnown;
  const output: Buffer[] = [];
  const feed = (data: Buffer): boolean => {
    for (const piece of decoder.feed(data)) if (output.push(piece as Buffer) > SAMPLE_TEXT.length * 2) break;
    return decoder.ended;
  };
  try {
    if (feed(sample.subarray(0, -1)) || feed(sample.subarray(-1)) !== findsEnd) return false;
    decoder.reset();
    feed(findsEnd ? Buffer.concat([sample, sample]) : sample);
    return decoder.taken === sample.length && String(Buffer.concat(output)) === SAMPLE_TEXT.repeat(2);
  } finally {
    decoder.close();
  }
}

function streamTellsEnd(algorithm: Algorithm, sample: Buffer): boolean {
  return algorithm.measure(Buffer.concat([sample, sample]), SAMPLE_TEXT.length) === sample.length;
}
