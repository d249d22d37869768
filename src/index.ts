export {
  ChannelError,
  type ConnectOptions,
  connect,
  createChannel,
  type ErrorCode,
  encodeNumber,
  type FifoOptions,
  type FileOptions,
  framing,
  listen,
  openFifo,
  openFile,
  openMemory,
  openPair,
  openProcess,
  openStdio,
  type ProcessBase,
} from './channel/index.js';
export type * from './channel/types.js';
export * from './transforms/index.js';
