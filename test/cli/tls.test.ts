// The tls: addresses of pipe and spy, against Node's own TLS.
import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { gate } from '../channel/support.js';
import { pemFiles, selfSigned } from '../support/tls.js';
import { shell, start } from './support.js';

const [identity, stranger] = [selfSigned(), selfSigned('elsewhere.test')];

async function serve(onSocket, options = identity) {
  const server = createServer(options, (socket) => onSocket(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

async function pipe(input, ...args) {
  const run = start(['pipe', ...args]);
  run.child.stdin.on('error', () => {}).end(input);
  return [await run.status, run.stdout, run.stderr];
}

/** Node sends no close_notify if it is ended in the turn of its handshake. */
const greet = (socket, text) => socket.write(text, () => setImmediate(() => socket.end()));
const failed = (cause) => [1, '', expect.stringMatching(cause)];

test("pipe checks a server's certificate, and its name, unless told not to", async () => {
  const port = await serve((socket) => greet(socket, `hello ${socket.servername}`));
  const ca = pemFiles(identity).cert;
  const misnamed = await serve((socket) => greet(socket, 'hello'), stranger);
  expect(
    await Promise.all([
      pipe('', '--from', `tls:${port}`),
      pipe('', '--from', `tls:localhost:${port}`, '--ca', ca),
      pipe('', '--from', `tls:${misnamed}`, '--ca', pemFiles(stranger).cert),
      pipe('', '--from', `tls:${misnamed}`, '--insecure'),
    ]),
  ).toEqual([failed(/self.signed/), [0, 'hello localhost', ''], failed(/does not match/), [0, 'hello', '']]);
});

test('input without close_notify is an error, unless --ignore-unexpected-eof is given', async () => {
  const port = await serve((socket) => socket.write('hello', () => socket.destroy()));
  const run = (...flags) => pipe('', '--from', `tls:${port}`, '--insecure', ...flags);
  expect(await Promise.all([run(), run('--ignore-unexpected-eof')])).toEqual([
    [1, 'hello', expect.stringMatching(/close_notify/)],
    [0, 'hello', ''],
  ]);
});

test('pipe sends with a client certificate, and fails without one', async () => {
  const received = gate();
  const options = { ...identity, ca: stranger.cert, requestCert: true };
  const port = await serve((socket) => received.open(socket.toArray()), options);
  const { cert, key } = pemFiles(stranger);
  const flags = ['--encode', 'hex', '--to', `tls:${port}`, '--ca', pemFiles(identity).cert];
  expect(await pipe('a', ...flags)).toEqual(failed(/certificate required|ECONNRESET|EPIPE/));
  expect(await pipe('a', ...flags, '--cert', cert, '--key', key)).toEqual([0, '', '']);
  expect((await received.opened).join('')).toBe('61');
});

test.each([
  ['a trusted client', stranger, (socket) => socket.end('hi'), [0, 'hi']],
  ['another client', identity, (socket) => socket.end('hi'), [1, '']],
  [
    'a client that is cut off',
    stranger,
    (socket) => socket.once('session', () => socket.destroy()).resume(),
    [1, ''],
  ],
])('pipe listens, with --ca, for %s', async (_, client, act, outcome) => {
  const { cert, key } = pemFiles(identity);
  const run = start([
    'pipe',
    '--from',
    'listen:tls:0',
    '--cert',
    cert,
    '--key',
    key,
    '--ca',
    pemFiles(stranger).cert,
  ]);
  act(
    connect({ host: '127.0.0.1', port: await run.port(), ca: identity.cert, ...client }).on(
      'error',
      () => {},
    ),
  );
  expect([await run.status, run.stdout]).toEqual(outcome);
  expect(run.stderr).toMatch(/^listening on tls:127/);
});

test('spy shows the plain text between a TLS client and a TLS server', async () => {
  const port = await serve((socket) => socket.pipe(socket));
  const front = selfSigned();
  const { cert, key } = pemFiles(front);
  const flags = ['--cert', cert, '--key', key, '--ca', pemFiles(identity).cert, '--framing', 'lines'];
  const spy = start(['spy', '--listen', 'tls:0', '--to', `tls:${port}`, ...flags]);
  const client = connect({ host: '127.0.0.1', port: await spy.port(), ca: front.cert }).end('secret\n');
  expect((await client.toArray()).join('')).toBe('secret\n');
  await expect
    .poll(() => spy.stdout, { timeout: 20_000 })
    .toBe('#1 > "secret"\n#1 < "secret"\n#1 closed: 7 bytes >, 7 bytes <\n');
});

test.each([
  ['pipe --from listen:0 --to listen:tls:0', /needs --cert/],
  ['pipe --ca package.json', /need a tls: address/],
  ['pipe --from listen:tls:0 --cert package.json', /a certificate and its key/],
  ['spy --listen 0 --to tls:1 --ca package.json', /holds no PEM certificate/],
  ['spy --listen 0 --to 1 --insecure', /--insecure is for/],
])('%s is refused before anything listens', (args, cause) => {
  const { status, stderr } = shell(`chanstack ${args}`);
  expect([status, stderr.split('\n')]).toEqual([1, [expect.stringMatching(cause), '']]);
});
