// The options, the handshake and the checks of certificates, for the layer and for `startTls` alike.
import { type BlockList, isIPv6, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ConnectionOptions, connect, createServer, type TLSSocket, type TlsOptions } from 'node:tls';
import { ChannelError, type Mode } from '../../channel/index.js';
import { kindOf } from '../../helpers/bytes.js';
import { warnOfUnknown } from '../../helpers/options.js';
import { OTHER_RUNTIME } from '../../platform/runtime.js';
import { connectedHost } from '../../platform/tls-socket.js';
import { ticketKeysFor } from './ticket-keys.js';

interface CommonOptions {
  /** Gets each line of the key log, from the start of the handshake. Whoever has those can decrypt the session. */
  keylog?: ((line: Buffer) => void) | undefined;
}
export interface ClientOptions extends Omit<ConnectionOptions, 'socket' | 'port' | 'path'>, CommonOptions {
  isServer?: false | undefined;
}
export interface ServerOptions extends Omit<TlsOptions, 'signal' | 'blockList'>, CommonOptions {
  isServer: true;
  /** Clients whose address is in it are refused before the handshake. */
  blockList?: BlockList | undefined;
}

// Only those that have an effect. Node's others are for the socket, which here is the channel's business.
const OPTIONS_OF_BOTH = `isServer keylog ca cert key pfx passphrase crl rejectUnauthorized ALPNProtocols minVersion
  maxVersion secureProtocol secureOptions ciphers sigalgs ecdhCurve pskCallback clientCertEngine privateKeyEngine
  privateKeyIdentifier enableTrace`;
const OPTIONS_OF_CLIENT = `${OPTIONS_OF_BOTH} host port servername checkServerIdentity secureContext session minDHSize
  allowPartialTrustChain signal`;
const OPTIONS_OF_SERVER = `${OPTIONS_OF_BOTH} requestCert SNICallback ALPNCallback dhparam honorCipherOrder
  sessionIdContext sessionTimeout ticketKeys handshakeTimeout pskIdentityHint blockList`;

/** Node ignores options that it does not know, so a misspelt `requestCert` would let anybody in without a word. */
export function checkOptions(owner: string, options: ClientOptions | ServerOptions, ...own: string[]): void {
  const [side, names] = options?.isServer ? ['server', OPTIONS_OF_SERVER] : ['client', OPTIONS_OF_CLIENT];
  warnOfUnknown(`${owner} as a ${side}`, options, [...new Set([...names.split(/\s+/), ...own])]);
  if (options?.keylog && typeof options.keylog !== 'function')
    throw new TypeError(`keylog must be a function that takes each line, not ${kindOf(options.keylog)}`);
  if (options?.isServer && options.blockList && typeof options.blockList.check !== 'function')
    throw new TypeError(`blockList must be a net.BlockList, not ${kindOf(options.blockList)}`);
  for (const name of ['ca', 'cert', 'key'] as const) {
    const values = [options?.[name]].flat();
    if (values.length > 0 && values.every(isPath) && dependsOn(name, options))
      throw new TypeError(`${name} must be PEM text, not a path; read the file first`);
  }
}

function isPath(value: unknown): boolean {
  return typeof value === 'string' && /[./\\]/.test(value) && !value.includes('-----BEGIN');
}

/** Whether a handshake can succeed only if the option is right. Node passes over a `ca` that it cannot read. */
function dependsOn(name: 'ca' | 'cert' | 'key', options: ClientOptions | ServerOptions): boolean {
  if (!options.isServer && options.secureContext) return false;
  if (name !== 'ca') return true;
  if (options.rejectUnauthorized === false || options.pfx || options.pskCallback) return false;
  if (options.isServer) return Boolean(options.requestCert) && !options.SNICallback;
  return !options.session && process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0';
}

export function checkTwoWay({ readable, writable }: Mode): void {
  if (readable && writable) return;
  throw new ChannelError('MODE', 'TLS needs a channel that is open for both reading and writing');
}

export function checkRuntime(): void {
  if (OTHER_RUNTIME !== 'Bun') return;
  const reason = 'it drops what is written once the peer has ended its output';
  throw new ChannelError('UNSUPPORTED', `TLS cannot run under Bun: ${reason}`);
}

export function closedEarly(): ChannelError {
  return new ChannelError('CLOSED', 'the channel closed during the TLS handshake');
}

interface Outcome {
  accepted(socket: TLSSocket): void;
  /** Also hears of errors after the handshake. */
  failed(error: unknown): void;
}

/** Runs a handshake over `transport`. `base` is the channel's, which may know the peer's name or address. */
export function runHandshake(
  transport: Duplex,
  options: ClientOptions | ServerOptions,
  base: unknown,
  { accepted, failed }: Outcome,
): void {
  const keylog = (line: Buffer): void => {
    try {
      options.keylog?.(line);
    } catch (error) {
      failed(error);
    }
  };
  if (options.isServer) {
    if (options.blockList) checkNotBlocked(options.blockList, base);
    const ticketKeys = options.ticketKeys ?? ticketKeysFor(options);
    // Through a server that never listens, since a bare TLSSocket does not verify a client's certificate.
    const server = createServer({ ...options, ticketKeys }, (socket) => accepted(socket.on('error', failed)));
    if (options.keylog) server.on('keylog', keylog);
    server.on('tlsClientError', (error, socket) => failed(refusalOf(socket) ?? error));
    server.emit('connection', transport);
  } else {
    const host = options.host ?? connectedHost(base);
    const socket = connect({ ...options, host, socket: transport }, () => accepted(socket));
    if (options.keylog) socket.on('keylog', keylog);
    socket.on('error', failed).on('close', () => failed(closedEarly()));
  }
}

/** Node's server checks this when it accepts a connection, which it never does here. */
function checkNotBlocked(blockList: BlockList, base: unknown): void {
  const address = (base as Partial<Socket> | undefined)?.remoteAddress;
  if (!address)
    throw new ChannelError('UNSUPPORTED', "blockList needs a base that has the client's IP address");
  if (blockList.check(address, isIPv6(address) ? 'ipv6' : 'ipv4'))
    throw new ChannelError('CLOSED', `the client's address, ${address}, is in the blockList`);
}

/** Node reports a refused client certificate as a hang-up, and leaves the real cause on the socket. */
function refusalOf({ authorizationError }: TLSSocket): Error | undefined {
  if (!authorizationError) return undefined;
  const code = String(authorizationError);
  return Object.assign(new Error(`the client's certificate was refused: ${code}`), { code });
}
