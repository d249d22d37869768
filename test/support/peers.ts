import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { test } from 'vitest';

const succeeds = (command: string, args: string[], input = '') =>
  spawnSync(command, args, { input, stdio: ['pipe', 'ignore', 'ignore'] }).status === 0;

const probes = {
  tcllib: () => succeeds('tclsh', [], 'exit [catch {package require comm}]'),
  'tcl-thread': () => succeeds('tclsh', [], 'exit [catch {package require Thread}]'),
  sshd: () => existsSync('/usr/sbin/sshd'),
  'gnu-tar': () => succeeds('sh', ['-c', 'tar --version | grep GNU']),
  procfs: () => existsSync('/proc/self/status'),
  'tcl-tls': () => succeeds('tclsh', [], 'exit [catch {package require tls}]'),
};

function skipped(reason: string) {
  return (name: string) => test(name, (context) => context.skip(reason));
}

/** A `test` that needs installed programs. Without one it is skipped, or fails under CHANSTACK_REQUIRE_PEERS. */
export function testWith(...peers: string[]) {
  const missing = peers.find(
    (peer) => !(probes[peer]?.() ?? succeeds('sh', ['-c', 'command -v "$0"', peer])),
  );
  if (!missing) return test;
  const reason = `${missing} is not installed`;
  if (!process.env.CHANSTACK_REQUIRE_PEERS) return skipped(reason);
  return (name: string) =>
    test(name, () => {
      throw new Error(reason);
    });
}

/** `testWith`, for a test that makes namespaces of its own. That takes root, and is skipped without. */
export function testAsRootWith(...peers: string[]) {
  const mayUnshare = process.getuid?.() === 0 && succeeds('unshare', ['-nm', 'true']);
  return mayUnshare ? testWith(...peers) : skipped('it needs root, and the right to make namespaces');
}

/** A `test` against a peer that no distribution ships, found through an environment variable. */
export function testWithEnv(variable: string) {
  return process.env[variable] ? test : skipped(`${variable} is not set`);
}
