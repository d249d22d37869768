export { type ConnectCommOptions, connectComm } from './client.js';
export { type CommFramingOptions, commFraming } from './framing.js';
export { type ListenCommOptions, listenComm, serveComm } from './server.js';
export type { CommHandler, CommOptions, CommPeer } from './types.js';
