import { checkInteger, warnOfUnknown } from '../../../helpers/options.js';
import type { Address, TcpAddress, UnixAddress } from '../../types.js';
import { systemError } from '../system-error.js';

const LOOPBACK = '127.0.0.1';
const WINDOWS_PIPE = /^[\\/]{2}[^\\/]+[\\/]pipe[\\/]./i;
/** The size of `sun_path`, less its NUL. */
const MAX_PATH = process.platform === 'linux' ? 107 : 103;

/** The address with its default filled in. Node would cut a long path short without a word. */
export function checkAddress(address: Address, lowestPort: number): Required<TcpAddress> | UnixAddress {
  // With `hostname` for `host`, the connection would go to the loopback address.
  warnOfUnknown('an address', address, ['port', 'host', 'path']);
  const { port, host, path } = (address ?? {}) as Partial<TcpAddress & UnixAddress>;
  if (port !== undefined && path === undefined) {
    // An empty host would mean every interface.
    return { port: checkInteger('port', port, lowestPort, 65535), host: host || LOOPBACK };
  }
  if (typeof path !== 'string' || path === '' || port !== undefined) {
    throw new TypeError('an address must be { port }, { port, host } or { path }');
  }
  if (process.platform === 'win32') {
    if (WINDOWS_PIPE.test(path)) return { path };
    throw systemError('EINVAL', `on Windows a socket path must start with \\\\.\\pipe\\, unlike ${path}`);
  }
  const length = Buffer.byteLength(path);
  if (length > MAX_PATH) {
    const problem = `the socket path is too long, ${length} bytes of at most ${MAX_PATH}: ${path}`;
    throw systemError('ENAMETOOLONG', problem);
  }
  // Node takes a path that looks like a number for a port.
  return { path: Number.isNaN(Number(path)) ? path : `./${path}` };
}
