// All that the rest of the source may know of the channel. src/index.ts picks what users see.
export { ByteQueue } from './bytes/byte-queue.js';
export { Cursor, checkDelimiter, noDelimiter } from './bytes/cursor.js';
export { encodeNumber, layoutOf, MAX_VARINT } from './bytes/numbers.js';
export { channelOver, createChannel } from './channel.js';
export { type AnyLayer, compose, partsOf } from './compose.js';
export { type ChunkLoop, type CopyOptions, copy } from './copy.js';
export * from './drivers/index.js';
export { ChannelError, type ErrorCode, locate } from './errors.js';
export { METHODS, type Method, methodsOf, nameOf } from './layers/contract.js';
export { Cutter, cutShort } from './messages/cutting.js';
export { framing } from './messages/parsers.js';
export { checkPushable } from './push.js';
export type * from './types.js';
