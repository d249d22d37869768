// The socket addresses of `pipe` and `spy`, which may be `tls:` ones.
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { messageOf } from '../../helpers/errors.js';
import { withTimeout } from '../../helpers/waiting.js';
import type { Address, Channel } from '../../index.js';
import { formatSocket, socketOf } from './flags.js';

const HANDSHAKE_TIMEOUT_MS = 30_000;
const TLS_SCHEME = /^tls:/i;

export interface TlsFlags {
  cert?: string;
  key?: string;
  ca?: string;
  insecure?: boolean;
  ignoreUnexpectedEof?: boolean;
}

type Role = 'listen' | 'connect';

/** One socket that a command listens on or connects to. */
export interface SocketPlan {
  readonly address: Address;
  /** Runs the handshake, if the address asks for TLS. */
  secure(channel: Channel): Promise<void>;
  /** An address as the user would give it for this socket. */
  format(address: Address): string;
}

export type SocketPlanner = (role: Role, text: string) => Promise<SocketPlan>;

export function addTlsFlags(command: Command): Command {
  return command
    .option('--cert <file>', 'for tls: addresses, our certificate chain, in PEM')
    .option('--key <file>', 'its private key, if that is not in the same file')
    .option('--ca <file>', 'trust only these certificates; a listener then asks its clients for one')
    .option('--insecure', "do not check a server's certificate")
    .option('--ignore-unexpected-eof', 'accept TLS input that ends without close_notify');
}

/**
 * Shares out the flags among all the sockets of a command, and returns a function that plans one of them.
 * If it both listens and connects by TLS, the certificate is the listener's, and `--ca` is for the connection.
 */
export function planSockets(flags: TlsFlags, sockets: readonly (readonly [Role, string])[]): SocketPlanner {
  const usesTls = (wanted: Role): boolean =>
    sockets.some(([role, text]) => role === wanted && TLS_SCHEME.test(text));
  const [listens, connects] = [usesTls('listen'), usesTls('connect')];
  const { cert, key = cert, ca, insecure, ignoreUnexpectedEof } = flags;
  if (!listens && !connects && (key ?? ca) !== undefined)
    throw new Error('--cert, --key and --ca need a tls: address');
  if (!listens && !connects && ignoreUnexpectedEof)
    throw new Error('--ignore-unexpected-eof needs a tls: address');
  if (insecure && (!connects || ca))
    throw new Error('--insecure is for connecting to a tls: address, without --ca');
  if ((listens || key) && !cert)
    throw new Error(`${listens ? 'listening on a tls: address' : '--key'} needs --cert`);

  return async (role, text) => {
    const address = socketOf(text.replace(TLS_SCHEME, 'tcp:'));
    if (!TLS_SCHEME.test(text)) return { address, secure: async () => {}, format: formatSocket };
    const identity = role === 'listen' || !listens ? { cert, key } : {};
    const trust = role === 'connect' || !connects ? { ca } : {};
    const secure = await makeHandshake(role, address, {
      ...identity,
      ...trust,
      insecure,
      ignoreUnexpectedEof,
    });
    return { address, secure, format: (bound) => formatSocket(bound).replace('tcp', 'tls') };
  };
}

async function makeHandshake(role: Role, address: Address, flags: TlsFlags): Promise<SocketPlan['secure']> {
  const [{ isIP }, { createSecureContext }, { tls }] = await Promise.all([
    import('node:net'),
    import('node:tls'),
    import('../../adapters/tls/index.js'),
  ]);
  const [cert, key, ca] = [flags.cert, flags.key, flags.ca].map((path) => path && readFileSync(path));
  if (ca !== undefined && !ca.includes('CERTIFICATE-----'))
    throw new Error(`'${flags.ca}' holds no PEM certificate`);
  try {
    // Now, and not when the first client has come.
    createSecureContext({ cert, key });
  } catch (error) {
    throw new Error(`--cert and --key must be a certificate and its key, in PEM: ${messageOf(error)}`);
  }
  const host = 'host' in address ? address.host : undefined;
  const options =
    role === 'listen'
      ? { isServer: true as const, cert, key, ca, requestCert: ca !== undefined }
      : {
          cert,
          key,
          ca,
          rejectUnauthorized: !flags.insecure,
          servername: host && !isIP(host) ? host : undefined,
        };
  const expired = (): Error => new Error(`no TLS handshake within ${HANDSHAKE_TIMEOUT_MS / 1000} s`);
  return async (channel) => {
    const layer = tls({ ...options, ignoreUnexpectedEof: flags.ignoreUnexpectedEof });
    await withTimeout(HANDSHAKE_TIMEOUT_MS, expired, (signal) => channel.push(layer, { signal }));
  };
}
