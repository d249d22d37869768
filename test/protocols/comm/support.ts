import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { connect, openPair } from 'chanstack';
import { commFraming, connectComm, listenComm } from 'chanstack/comm';
import { onTestFinished } from 'vitest';
import { scratchFolder, vectors } from '../../support/files.js';
import { UNITS } from '../tcl/support.js';

export const captures = vectors('comm-captures').map((capture) => ({
  name: capture.name,
  client: Buffer.from(capture.client_bytes_hex, 'hex'),
  server: Buffer.from(capture.server_bytes_hex, 'hex'),
}));

export { gate } from '../../channel/support.js';

/** Runs a script in tclsh with comm loaded. `line` gives what it prints next. */
export function startTcl(script, tclsh = 'tclsh') {
  const file = join(scratchFolder(), 'peer.tcl');
  const preamble = 'package require comm; fconfigure stdout -buffering line; proc bgerror args {}';
  writeFileSync(file, `${preamble}\n${UNITS}\n${script}`);
  const child = spawn(tclsh, [file], { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const line = async () => (await lines.next()).value;
  async function rest() {
    const printed = [];
    for await (const text of lines) printed.push(text);
    return printed;
  }
  return { child, line, rest };
}

export async function tcllibServer(script = '', tclsh?) {
  const tcl = startTcl(`${script}\nputs [comm::comm self]; vwait forever`, tclsh);
  return { ...tcl, address: { port: Number(await tcl.line()) } };
}

/** Our server, closed when the test ends. `errors` is what its `onError` heard. */
export async function ourServer(handler, options = {}) {
  const errors = [];
  const onError = (error) => errors.push(error);
  const server = await listenComm({ port: 0 }, handler, { onError, lingerMs: 100, ...options });
  onTestFinished(() => server.close());
  return { server, errors, address: server.address };
}

export async function ourClient(to, options = {}) {
  const peer = await connectComm(to, options);
  onTestFinished(() => peer.close());
  return peer;
}

export async function rawClient(address, text) {
  const channel = await connect(address);
  onTestFinished(() => channel.close({ signal: AbortSignal.abort() }).catch(() => {}));
  await channel.write(text);
  return channel;
}

/** Our client, and the other end of its channel for the test to play the server by hand. */
export async function scriptedServer(options = {}) {
  const [near, far] = openPair();
  const errors = [];
  const peer = await ourClient(near, { onError: (error) => errors.push(error), lingerMs: 0, ...options });
  const hello = await far.readLine();
  return { peer, errors, hello, far, messages: () => far.push(commFraming()) };
}
