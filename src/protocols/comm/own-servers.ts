// tcllib sends to a client's announced port over the connection that it already has, and never dials the port.
import type { Socket } from 'node:net';
import { TclError } from '../tcl/interpreter.js';
import type { CommHandler } from './types.js';

interface OwnServer {
  readonly host: string;
  readonly port: number;
  readonly handler: CommHandler;
  /** It has a `prepare` or an `onPeer`, either of which may turn a client away. */
  readonly filtersClients: boolean;
}

const EVERY_ADDRESS = ['0.0.0.0', '::'];
const servers = new Set<OwnServer>();

/** Registers a listening server of this thread, until the returned function is called. */
export function register(server: OwnServer): () => void {
  servers.add(server);
  return () => void servers.delete(server);
}

export function noHandler(reason = ''): TclError {
  return new TclError(`this peer takes no scripts${reason}`, { errorCode: ['COMM', 'NO_HANDLER'] });
}

/** Answers as our server on `port` would, but only for a peer that could have connected to that server and been accepted. */
export function handlerOfPort(port: number, { localAddress }: Partial<Socket>): CommHandler {
  return (script, peer) => {
    const server = [...servers].find(
      (own) => own.port === port && (own.host === localAddress || EVERY_ADDRESS.includes(own.host)),
    );
    if (server && !server.filtersClients) return server.handler(script, peer);
    const problem = server ? 'chooses its clients' : 'is not open to you';
    throw noHandler(`, and its port ${port} ${problem}; give connectComm a handler`);
  };
}
