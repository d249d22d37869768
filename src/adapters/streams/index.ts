export { startTls, type TlsClientOptions, type TlsServerOptions } from '../tls/start-tls.js';
export { type ChannelDuplex, type DuplexOptions, type SocketOptions, toDuplex, toSocket } from './duplex.js';
export { fromTransformStreams, type TransformStreams } from './from-transform-streams.js';
export { openStreams } from './open-streams.js';
export { type FlushableStream, toTransformStream } from './to-transform-stream.js';
export { openWebStreams, toWebStreams } from './web.js';
