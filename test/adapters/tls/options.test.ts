// Each option that gets no warning is shown to have an effect.
import { execFile, execFileSync } from 'node:child_process';
import { constants, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { BlockList } from 'node:net';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { promisify } from 'node:util';
import { connect, listen, openPair } from 'chanstack';
import { tls } from 'chanstack/tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { selfSigned } from '../../support/tls.js';

const identity = selfSigned();
const other = selfSigned('other.example');
const V12 = { maxVersion: 'TLSv1.2' };
const [AES128, AES256] = ['ECDHE-ECDSA-AES128-GCM-SHA256', 'ECDHE-ECDSA-AES256-GCM-SHA384'];

/** Shakes hands, and has the server say something. Gives the sockets' answers, or the codes of both sides' errors. */
async function meet(client = {}, server = {}, [near, far] = openPair()) {
  let session: Buffer;
  const [asClient, asServer] = await Promise.allSettled([
    near.push(tls({ ca: identity.cert, ...client })).then(async ({ socket }) => {
      session = socket.getSession();
      socket.on('session', (ticket) => (session = ticket));
      await near.readLine();
      const { alpnProtocol: alpn } = socket;
      const [protocol, cipher, resumed] = [
        socket.getProtocol(),
        socket.getCipher().name,
        socket.isSessionReused(),
      ];
      return { protocol, cipher, alpn, resumed, session, group: socket.getEphemeralKeyInfo()?.name };
    }),
    far.push(tls({ isServer: true, ...identity, ...server })).then(() => far.write('hello\n')),
  ]);
  await Promise.all([near.abort(), far.abort()]);
  const errors = [asClient, asServer].flatMap(({ reason }) =>
    reason ? `${reason.code} ${reason.message}` : [],
  );
  return { ...asClient.value, error: errors.join(' | ') || undefined };
}

const refused = (pattern = /./) => ({ error: expect.stringMatching(pattern) });
const accepted = { error: undefined };

describe.each([
  ['client', (options, peer) => meet(options, peer)],
  ['server', (options, peer) => meet(peer, options)],
])('on a %s', (_, meetWith) => {
  test.each([
    [{ maxVersion: 'TLSv1.2' }, {}, { protocol: 'TLSv1.2' }],
    [{ minVersion: 'TLSv1.3' }, V12, refused(/PROTOCOL_VERSION/)],
    [{ secureProtocol: 'TLSv1_2_method' }, {}, { protocol: 'TLSv1.2' }],
    [{ secureOptions: constants.SSL_OP_NO_TLSv1_3 }, {}, { protocol: 'TLSv1.2' }],
    [{ ciphers: 'TLS_CHACHA20_POLY1305_SHA256' }, {}, { cipher: 'TLS_CHACHA20_POLY1305_SHA256' }],
    [{ sigalgs: 'ed25519' }, {}, refused(/SIGNATURE_ALGORITHM/)],
    [{ ecdhCurve: 'secp384r1' }, {}, { group: 'secp384r1' }],
    [{ ALPNProtocols: ['b'] }, { ALPNProtocols: ['a', 'b'] }, { alpn: 'b' }],
    [{ clientCertEngine: 'none-such' }, {}, refused(/engine|could not load/i)],
    [
      { key: undefined, privateKeyEngine: 'none-such', privateKeyIdentifier: 'a' },
      {},
      refused(/engine|could not load/i),
    ],
  ])('%j', async (options, peer, outcome) => {
    expect(await meetWith(options, peer)).toMatchObject(outcome);
  });

  test('keylog gets the secrets, and fails the push if it throws', async () => {
    const lines = [];
    await meetWith({ keylog: (line) => lines.push(String(line).split(' ')[0]) }, {});
    expect(lines).toEqual(
      expect.arrayContaining(['CLIENT_HANDSHAKE_TRAFFIC_SECRET', 'SERVER_TRAFFIC_SECRET_0']),
    );
    const keylog = () => {
      throw new Error('no room for the key');
    };
    expect(await meetWith({ keylog }, {})).toMatchObject(refused(/no room for the key/));
  });
});

const ofOther = { ca: other.cert };
test.each([
  ['ca', ofOther, {}, refused(/SELF_SIGNED/)],
  ['rejectUnauthorized', { ...ofOther, rejectUnauthorized: false }, {}, accepted],
  [
    'secureContext',
    { ca: undefined, secureContext: createSecureContext({ ca: identity.cert }) },
    {},
    accepted,
  ],
  ['host', { host: 'other.example' }, {}, refused(/ALTNAME/)],
  ['servername', { ...ofOther, servername: 'other.example' }, other, accepted],
  [
    'checkServerIdentity',
    { checkServerIdentity: () => new Error('not that one') },
    {},
    refused(/not that one/),
  ],
  ['signal', { signal: AbortSignal.abort() }, {}, refused(/ABORT/)],
  ['requestCert', {}, { requestCert: true }, refused(/DID_NOT_RETURN_A_CERTIFICATE/)],
  ["a client's key and cert, and a server's ca", other, { requestCert: true, ...ofOther }, accepted],
  ["a server's rejectUnauthorized", {}, { requestCert: true, rejectUnauthorized: false }, accepted],
  [
    'SNICallback',
    { servername: 'localhost' },
    { SNICallback: (name, done) => done(new Error(`no ${name}`)) },
    refused(/no localhost/),
  ],
  [
    'ALPNCallback',
    { ALPNProtocols: ['a', 'b'] },
    { ALPNCallback: ({ protocols }) => protocols[1] },
    { alpn: 'b' },
  ],
  ['the order of ciphers', { ...V12, ciphers: `${AES256}:${AES128}` }, {}, { cipher: AES128 }],
  [
    'honorCipherOrder',
    { ...V12, ciphers: `${AES256}:${AES128}` },
    { honorCipherOrder: false },
    { cipher: AES256 },
  ],
])('%s', async (_, client, server, outcome) => {
  expect(await meet(client, server)).toMatchObject(outcome);
});

test('pskCallback and pskIdentityHint', async () => {
  const psk = randomBytes(32);
  const shared = { ...V12, ciphers: 'PSK-AES128-GCM-SHA256' };
  const client = {
    ...shared,
    checkServerIdentity: () => undefined,
    pskCallback: (hint) => ({ psk, identity: hint }),
  };
  const server = {
    ...shared,
    pskIdentityHint: 'hint',
    pskCallback: (_, name) => (name === 'hint' ? psk : null),
  };
  expect(await meet(client, server)).toMatchObject({ cipher: shared.ciphers });
});

test('handshakeTimeout', async () => {
  const pushed = openPair()[0].push(tls({ isServer: true, ...identity, handshakeTimeout: 1 }));
  await expect(pushed).rejects.toMatchObject({ code: 'ERR_TLS_HANDSHAKE_TIMEOUT' });
});

test('enableTrace', async () => {
  const program = `
    import { openPair } from 'chanstack';
    import { tls } from 'chanstack/tls';
    const [near, far] = openPair();
    await Promise.allSettled([near.push(tls({ enableTrace: true })), far.push(tls({ isServer: true, enableTrace: true }))]);`;
  const { stderr } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    cwd: root,
  });
  expect(stderr).toMatch(/Sent (TLS )?Record.*?ClientHello.*Received (TLS )?Record.*?ClientHello/s);
});

testWith('openssl')('pfx, passphrase, crl, dhparam, minDHSize and allowPartialTrustChain', async () => {
  const cwd = scratchFolder();
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd, stdio: 'pipe' });
  const read = (name) => readFileSync(join(cwd, name));
  writeFileSync(join(cwd, 'index'), '');
  writeFileSync(
    join(cwd, 'config'),
    '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\n',
  );
  openssl('req -x509 -newkey ed25519 -nodes -subj /CN=authority -keyout ca.key -out ca');
  openssl('req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -CA ca -CAkey ca.key -keyout key -out cert');
  openssl('ca -config config -cert ca -keyfile ca.key -revoke cert');
  const crl = openssl('ca -config config -cert ca -keyfile ca.key -gencrl');
  const pfx = openssl('pkcs12 -export -inkey key -in cert -passout pass:word');
  const [ca, issued] = [read('ca'), { key: read('key'), cert: read('cert') }];
  const packed = { key: undefined, cert: undefined, pfx, passphrase: 'word' };
  const asking = { requestCert: true, ca };

  expect(await meet({ ca }, packed)).toMatchObject(accepted);
  expect(await meet(packed, asking)).toMatchObject(accepted);
  expect(await meet({ ca }, { ...packed, passphrase: 'wrong' })).toMatchObject(refused(/mac verify/));
  expect(await meet({ ca, crl }, issued)).toMatchObject(refused(/CERT_REVOKED/));
  expect(await meet(issued, { ...asking, crl })).toMatchObject(refused(/CERT_REVOKED/));

  const dhe = { ...V12, ca, ciphers: 'DHE-RSA-AES128-GCM-SHA256' };
  expect(await meet(dhe, { ...issued, ciphers: dhe.ciphers })).toMatchObject(refused(/NO_SHARED_CIPHER/));
  expect(await meet(dhe, { ...issued, ciphers: dhe.ciphers, dhparam: 'auto' })).toMatchObject({
    cipher: dhe.ciphers,
  });
  expect(
    await meet({ ...dhe, minDHSize: 8192 }, { ...issued, ciphers: dhe.ciphers, dhparam: 'auto' }),
  ).toMatchObject(refused(/DH_PARAM_SIZE/));

  expect(await meet({ ca: issued.cert }, issued)).toMatchObject(refused());
  // It came with Node 20.18.
  if (createSecureContext().context.setAllowPartialTrustChain)
    expect(await meet({ ca: issued.cert, allowPartialTrustChain: true }, issued)).toMatchObject(accepted);
});

test('blockList refuses a client before the handshake, and is refused where there is no address', async () => {
  async function meetOverTcp(blocked) {
    const blockList = new BlockList();
    blockList.addAddress(blocked);
    let accept: (channel) => void;
    const far = new Promise((resolve) => (accept = resolve));
    await using server = await listen({ port: 0 }, (channel) => accept(channel));
    return await meet({}, { blockList }, [await connect(server.address), await far]);
  }
  expect(await meetOverTcp('127.0.0.1')).toMatchObject(refused(/127.0.0.1, is in the blockList/));
  expect(await meetOverTcp('192.0.2.1')).toMatchObject(accepted);
  expect(await meet({}, { blockList: new BlockList() })).toMatchObject(refused(/UNSUPPORTED.*blockList/));
});

describe.each(['TLSv1.2', 'TLSv1.3'])('in %s', (maxVersion) => {
  async function resumes(first, second) {
    const { session } = await meet({ maxVersion }, first);
    return (await meet({ maxVersion, session }, second)).resumed;
  }

  test('a session is resumed by a server with the same options, and by no other', async () => {
    const sameAnew = () => ({ key: Buffer.from(identity.key), ALPNProtocols: ['a'], keylog() {} });
    expect(await resumes(sameAnew(), sameAnew())).toBe(true);
    expect(await resumes({}, { ca: other.cert })).toBe(false);
    expect(await resumes({ SNICallback() {} }, { SNICallback() {} })).toBe(false);
    const { session } = await meet({ maxVersion });
    expect(await meet({ maxVersion, session }, { requestCert: true })).toMatchObject(refused(/CERTIFICATE/));
  });

  test('ticketKeys, sessionIdContext and sessionTimeout', async () => {
    const ticketKeys = randomBytes(48);
    expect(await resumes({ ticketKeys }, { ticketKeys, ca: other.cert })).toBe(true);
    expect(await resumes({ ticketKeys }, { ticketKeys, sessionIdContext: 'other' })).toBe(false);
    // The session holds the ticket's lifetime, as field 9 of OpenSSL's encoding.
    expect((await meet({ maxVersion }, { sessionTimeout: 0x1234 })).session.toString('hex')).toContain(
      'a90402021234',
    );
  });

  test("the server's alert reaches a client in the same process", async () => {
    const { error } = await meet({ maxVersion }, { requestCert: true });
    expect(error.split(' | ')[0]).toMatch(/alert (handshake failure|certificate required)/);
  });
});

test.each([
  [false, ['requestCert', 'timeout', 'keepAlive', 'noDelay', 'lookup', 'ticketKeys', 'blockList']],
  [true, ['secureContext', 'allowHalfOpen', 'pauseOnConnect', 'highWaterMark']],
])('with isServer: %s, an option that would have no effect gets a warning', (isServer, names) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  for (const name of names) tls({ isServer, [name]: true });
  expect(warn.mock.calls.map(([text]) => /no option (\w+)/.exec(text)[1])).toEqual(names);
});

test.each([
  [{ keylog: 'keys.log' }, /keylog must be a function/],
  [{ isServer: true, blockList: ['127.0.0.1'] }, /blockList must be a net.BlockList/],
  [{ ca: 'ca.pem' }, /ca must be PEM text, not a path/],
  [{ isServer: true, requestCert: true, ca: ['/etc/ca'] }, /ca must be PEM/],
  [{ cert: './cert.pem' }, /cert must be PEM/],
  [{ isServer: true, key: 'C:\\key' }, /key must be PEM/],
])('%j is refused at once', (options, message) => {
  expect(() => tls(options)).toThrow(message);
});

test('a path that the handshake does not depend on is passed over', async () => {
  for (const [client, server] of [
    [{ ca: ['ca.pem', identity.cert] }],
    [{ ca: 'ca.pem', rejectUnauthorized: false }],
    [{ ca: 'ca.pem', key: 'key.pem', secureContext: createSecureContext({ ca: identity.cert }) }],
    [{}, { ca: 'ca.pem' }],
  ])
    expect(await meet(client, server)).toMatchObject(accepted);
});
