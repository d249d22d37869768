import { PassThrough } from 'node:stream';
import { identity, openMemory, openPair, relay, requests } from 'chanstack';
import { connectComm, serveComm } from 'chanstack/comm';
import { observe, observePaced, writeAll } from 'chanstack/rxjs';
import { connectSkill, serveSkill } from 'chanstack/skill';
import {
  fromTransformStreams,
  openStreams,
  openWebStreams,
  startTls,
  toDuplex,
  toSocket,
  toWebStreams,
} from 'chanstack/streams';
import { checkLayer, fault, openRandomCuts } from 'chanstack/testing';
import { openShared, shareChannel } from 'chanstack/threads';
import { tls } from 'chanstack/tls';
import { serveCommand } from 'chanstack/zeus';
import { EMPTY } from 'rxjs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure } from '../channel/support.js';

async function warningsOf(run) {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await run();
  return warn.mock.calls.map(([text]) => text.split(';')[0]);
}

const talking = (sendOptions, receiveOptions) => ({
  ...identity(),
  async initialize(_, layer) {
    await layer.send('', sendOptions);
    await layer.receive(receiveOptions);
  },
});

async function pushShared(layer) {
  await using channel = await openShared(shareChannel(openMemory()));
  await channel.push(layer);
}

test.each([
  ['tls as a client has no option serverName', () => tls({ serverName: 'a' })],
  ['tls as a client has no option handshakeTimeout', () => tls({ handshakeTimeout: 1 })],
  ['tls as a server has no option requestcert', () => tls({ isServer: true, requestcert: true })],
  [
    'startTls as a server has no option CA',
    () => failure(startTls(openPair()[0], { isServer: true, CA: '', signal: AbortSignal.abort() })),
  ],
  ['toDuplex has no option flsh', () => toDuplex(openMemory(), { flsh: true })],
  ['fromTransformStreams has no option writ', () => fromTransformStreams({ writ: () => new PassThrough() })],
  ['openStreams has no option writable', () => openStreams({ read: new PassThrough(), writable: 1 })],
  ['openWebStreams has no option write', () => openWebStreams({ readable: new ReadableStream(), write: 1 })],
  ['writeAll has no option max', () => writeAll(EMPTY, openMemory(), { max: 1 })],
  ['checkLayer has no option selfending', () => checkLayer(identity, { samples: ['a'], selfending: true })],
  ['fault has no option offset', () => fault({ action: 'cut', offset: 1 })],
  ['openRandomCuts has no option max', () => openRandomCuts('a', { max: 1 })],
  ['layer.send has no option flsh', () => openMemory().push(talking({ flsh: true }))],
  ['layer.receive has no option timeout', () => openMemory().push(talking({}, { timeout: 1 }))],
  ['layer.send has no option optionl', () => pushShared(talking({ optionl: true }))],
  ['layer.receive has no option ms', () => pushShared(talking({}, { ms: 1 }))],
  ['push takes a signal as an option', () => openMemory().push(identity(), new AbortController().signal)],
])('a warning says that %s', async (text, run) => {
  expect(await warningsOf(run)).toEqual([text]);
});

test("Node's own options, and what else a base carries, get no warning", async () => {
  const warnings = await warningsOf(() => {
    tls({ host: 'a', port: 1, servername: 'a', ca: '', session: undefined, minVersion: 'TLSv1.3' });
    tls({ isServer: true, key: '', cert: '', requestCert: true, handshakeTimeout: 1, SNICallback() {} });
    openStreams({ read: new PassThrough(), write: new PassThrough(), child: 1 });
  });
  expect(warnings).toEqual([]);
});

test.each([
  ...Object.entries({ toSocket, toDuplex, toWebStreams, startTls, requests, shareChannel }),
  ...Object.entries({ observe, observePaced, connectComm, connectSkill, serveCommand }),
  ['relay', (promise) => relay(openMemory(), promise)],
  ['copyTo', (promise) => openMemory().copyTo(promise)],
  ['writeAll', (promise) => writeAll(EMPTY, promise)],
  ['serveComm', (promise) => serveComm(promise, () => '')],
  ['serveSkill', (promise) => serveSkill({ port: 0 }, promise)],
  ['connectSkill', (promise) => connectSkill({ direct: promise })],
])('%s names a forgotten await', async (name, call) => {
  await expect(async () => call(Promise.resolve(openMemory()))).rejects.toThrow(
    `${name} was given a promise`,
  );
});
