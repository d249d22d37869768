import type { Socket } from 'node:net';
import { type Address, type Channel, connect, type WaitOptions } from '../../channel/index.js';
import { checkAwaited, checkInteger, warnOfUnknown } from '../../helpers/options.js';
import { ignore } from '../../helpers/waiting.js';
import { leaseName } from './client-name.js';
import { Connection } from './connection.js';
import { type CommVersion, checkVersions, formatHello, isChannel, sendLine, setUp } from './handshake.js';
import { handlerOfPort } from './own-servers.js';
import { COMMON_OPTIONS, type CommHandler, type CommOptions, type CommPeer, settingsOf } from './types.js';

/** The options of {@link connectComm}. */
export interface ConnectCommOptions extends CommOptions, WaitOptions {
  /** Answers the scripts that the server sends. Without one, they get an error, or go to the server on `port`. */
  handler?: CommHandler | undefined;
  /** The versions to offer, the preferred one first; `[3, 2]` by default. */
  versions?: readonly CommVersion[] | undefined;
  /** The port to announce, on which this program serves comm itself. */
  port?: number | undefined;
}

/**
 * Connects to a comm server, or speaks as the client on a channel, which it then owns.
 * @example
 * await using tcl = await connectComm({ port: 4100 });
 * console.log((await tcl.eval('info patchlevel')).text);
 */
export async function connectComm(
  to: Address | Channel,
  options: ConnectCommOptions = {},
): Promise<CommPeer> {
  checkAwaited('connectComm', to);
  warnOfUnknown('connectComm', options, [
    ...COMMON_OPTIONS,
    'handler',
    'port',
    'signal',
    'versions',
  ] satisfies (keyof ConnectCommOptions)[]);
  const settings = settingsOf(options);
  const versions = checkVersions(options.versions);
  const { port } = options;
  if (port !== undefined) checkInteger('port', port, 0, 65_535);
  const given = isChannel(to) ? to : await connect(to, { signal: options.signal });
  const base: Partial<Socket> = given.base ?? {};
  const handler = options.handler ?? (port ? handlerOfPort(port, base) : undefined);
  return setUp(given, options, async (channel) => {
    const name = port === undefined ? await leaseName() : { id: String(port), release: ignore };
    try {
      await sendLine(channel, formatHello(name.id, versions));
      const peer = await new Connection(channel, name.id, handler, settings, versions[0] === 3).start();
      void peer.finished.then(() => whenClosed(base, name.release));
      return peer;
    } catch (error) {
      name.release();
      throw error;
    }
  });
}

/** A socket stays open behind its closed channel until the server has closed too. */
function whenClosed(base: Partial<Socket>, callback: () => void): void {
  if (base.closed === false && base.once) base.once('close', callback);
  else callback();
}
