// A tunnel, with TLS and gzip between its two ends. All its ports are on the loopback address.
// Before the exit listens on any other, have it check its clients with `requestCert` and `ca`.
//
//   node tunnel.js exit 7000 6379 cert.pem key.pem     beside the server
//   node tunnel.js entry 7001 7000 cert.pem            beside the client
//   redis-cli -p 7001
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type Channel, connect, gzip, listen, relay } from 'chanstack';
import { tls } from 'chanstack/tls';

const [role, port, nextPort, ...pemFiles] = process.argv.slice(2);
const [cert, key] = pemFiles.map((path) => readFileSync(path));

async function secure(link: Channel): Promise<void> {
  const options = role === 'exit' ? { isServer: true as const, cert, key } : { ca: cert };
  await link.push(tls(options), { signal: AbortSignal.timeout(10_000) });
  await link.push(gzip());
}

async function forward(accepted: Channel): Promise<void> {
  try {
    if (role === 'exit') await secure(accepted);
    await using next = await connect({ port: Number(nextPort) }, { keepAliveMs: 60_000 });
    if (role === 'entry') await secure(next);
    // It flushes gzip whenever a side pauses, and passes on a half-close or a reset.
    await relay(accepted, next);
  } catch (error) {
    // A client whose server cannot be reached gets a reset too.
    await accepted.abort(error);
    console.error(String(error));
  }
}

const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
const server = await listen({ port: Number(port) }, forward);
console.log(`listening on ${server.address.port}`);

await stopped;
const closed = server.close({ graceMs: 30_000 });
console.log('no longer listening; open connections have 30 s to finish');
await closed;
