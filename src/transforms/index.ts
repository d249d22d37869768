export { inverse } from './combine/inverse.js';
export { mapMessages } from './combine/map-messages.js';
export { type PayloadsOptions, payloads } from './combine/payloads.js';
export { perDirection } from './combine/per-direction.js';
export {
  type BrotliOptions,
  brotli,
  type DeflateOptions,
  deflate,
  deflateRaw,
  type Gzip,
  type GzipHeader,
  type GzipOptions,
  gzip,
  type PerMessageDeflate,
  type PerMessageDeflateOptions,
  perMessageDeflate,
  type ZstdOptions,
  zstd,
} from './compression/index.js';
export { identity } from './control/identity.js';
export { idleTimeout } from './control/idle-timeout.js';
export { limit } from './control/limit.js';
export { rewind } from './control/rewind.js';
export { throttle } from './control/throttle.js';
export { type UntilOptions, until } from './control/until.js';
export { type Chunked, type ChunkedOptions, chunked } from './framings/chunked/index.js';
export { contentLength } from './framings/content-length.js';
export { delimited } from './framings/delimited.js';
export { type JsonLinesOptions, jsonLines } from './framings/json-lines.js';
export { type LengthPrefixedOptions, lengthPrefixed } from './framings/length-prefixed.js';
export { type LinesOptions, lines } from './framings/lines.js';
export { netstring } from './framings/netstring.js';
export { type ServerSentEvent, serverSentEvents } from './framings/server-sent-events/index.js';
export { type Checksum, checksum } from './observe/checksum.js';
export { type Counter, counter, type ObserverOptions } from './observe/counter.js';
export { type HexDumpOptions, hexDump } from './observe/hex-dump.js';
export { type SpyTarget, type SpyTargets, spy } from './observe/spy.js';
export { type Base64Options, base64 } from './text/base64/index.js';
export { type EncodingOptions, encoding } from './text/encoding/index.js';
export { hex } from './text/hex.js';
export { type NewlinesOptions, newlines } from './text/newlines.js';
export { otp } from './text/otp.js';
export { rot } from './text/rot.js';
export { spacer } from './text/spacer.js';
