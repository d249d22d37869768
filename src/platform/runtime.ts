/** The imitation of Node that runs this program, or undefined under Node itself. */
export const OTHER_RUNTIME: 'Bun' | 'Deno' | undefined = process.versions.bun
  ? 'Bun'
  : process.versions.deno
    ? 'Deno'
    : undefined;

/** Bun and Deno imitate Node's sockets, but cannot be relied on to make one of a descriptor, or to tell its own. */
export function socketsHaveDescriptors(): boolean {
  return !OTHER_RUNTIME;
}

/** A socket's descriptor, which Node keeps private, or -1 if it has none or the runtime does not tell. */
export function descriptorOf(socket: object): number {
  return (socketsHaveDescriptors() ? (socket as { _handle?: { fd?: number } })._handle?.fd : undefined) ?? -1;
}
