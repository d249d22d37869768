import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Address, connect, listen } from 'chanstack';
import { onTestFinished } from 'vitest';
import { scratchFolder } from '../../support/files.js';
import { gate } from '../support.js';

export function fileWith(data) {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, data);
  return path;
}

export function fifos(count) {
  const folder = scratchFolder();
  const paths = Array.from({ length: count }, (_, i) => join(folder, `fifo${i}`));
  execFileSync('mkfifo', paths);
  return paths;
}

/** `listen`, for as long as the running test. */
export async function serve(address, onChannel, options?) {
  const server = await listen(address, onChannel, options);
  onTestFinished(() => server.close());
  return server;
}

/** The server's and the client's end of a real connection. */
export async function socketPair(address: Address = { port: 0 }) {
  const accepted = gate();
  const server = await serve(address, accepted.open);
  return Promise.all([accepted.opened, connect(server.address)]);
}
