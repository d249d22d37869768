// All that the rest of the source may know of the channel. src/index.ts picks what users see.
export { ByteQueue } from './buffer/byte-queue.js';
export { Cursor, checkDelimiter, noDelimiter } from './buffer/cursor.js';
export { encodeNumber, layoutOf, MAX_VARINT } from './buffer/numbers.js';
export { markAsNodeError } from './caller-stack.js';
export { channelOver, createChannel } from './channel.js';
export { AsyncParse, type ParseInput } from './codec/async-parse.js';
export { cutShort, FrameDecoder } from './codec/frame-decoder.js';
export { framing } from './codec/parsers.js';
export { type AnyLayer, checkOneLayer, compose, partsOf } from './compose.js';
export { checkPushable, METHODS, type Method, methodsOf, nameOf } from './contract.js';
export { type ChunkLoop, type CopyOptions, copy } from './copy.js';
export * from './drivers/index.js';
export { ChannelError, type ErrorCode, locate } from './errors.js';
export { formatSnapshot } from './inspect.js';
export { type PrintTraceOptions, printTrace } from './print-trace.js';
export { type RelayOptions, relay } from './relay.js';
export { type RequestOptions, type Requests, requests } from './requests.js';
export type * from './types.js';
