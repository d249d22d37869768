import { execFileSync } from 'node:child_process';
import { realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { scratchFolder } from '../../support/files.js';

/**
 * A real sshd for each connection, in namespaces of its own, and the arguments with which ssh reaches it. It needs
 * no port. Unless `shared`, it has a temporary folder of its own, no network and no Node.
 * The function's `tmp` is where we see that folder, and `setDown` makes the host refuse connections.
 * With `busybox`, that stands in for its shell and for the utilities of which GNU's do more.
 */
export function sshHost({ shared = false, busybox = false } = {}) {
  const [folder, tmp] = [scratchFolder(), scratchFolder()];
  const write = (name, ...lines) => writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
  for (const key of ['host', 'user', 'stranger']) {
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(folder, key)]);
  }
  write('banner', 'Welcome to the farm');
  write(
    'sshd_config',
    'HostKey /run/host',
    'AuthorizedKeysFile /run/user.pub',
    'Banner /run/banner',
    'StrictModes no',
    'PermitUserRC no',
    'PasswordAuthentication no',
    'KbdInteractiveAuthentication no',
    'SetEnv FROM_LOGIN=yes',
    // As a login script may.
    'ForceCommand printf "message of the day"; eval "$SSH_ORIGINAL_COMMAND"',
  );
  write(
    'serve',
    `set -e; test ! -e ${folder}/down; mount -t tmpfs tmpfs /run; mkdir /run/sshd; cp -p ${folder}/* /run`,
    shared ? '' : `mount --bind /dev/null ${realpathSync(process.execPath)}; mount --bind ${tmp} /tmp`,
    // The Node that runs the tests need not be the system's own.
    shared
      ? ''
      : 'for node in /usr/local/bin/node /usr/bin/node; do test ! -f $node || mount --bind /dev/null $node; done',
    shared || tmpdir() === '/tmp' ? '' : `mkdir -p ${tmpdir()}; mount -t tmpfs tmpfs ${tmpdir()}`,
    `mkdir -p "/tmp/${shared ? '.' : "it's a \\$HOME"}"`,
    busybox
      ? 'for name in sed tail dd sleep sh; do mount --bind $(command -v busybox) $(command -v $name); done'
      : '',
    'exec /usr/sbin/sshd -i -f /run/sshd_config',
  );
  write(
    'ssh_config',
    `ProxyCommand unshare -m ${shared ? '' : '-n'} sh ${folder}/serve`,
    `UserKnownHostsFile ${folder}/known_hosts`,
    'StrictHostKeyChecking accept-new',
    'IdentitiesOnly yes',
    'IdentityAgent none',
    'BatchMode yes',
    'KexAlgorithms curve25519-sha256',
  );
  const args = (key = 'user') => ['-F', join(folder, 'ssh_config'), '-i', join(folder, key), 'farm'];
  const setDown = (down) => (down ? write('down') : rmSync(join(folder, 'down'), { force: true }));
  return Object.assign(args, { tmp, setDown });
}
