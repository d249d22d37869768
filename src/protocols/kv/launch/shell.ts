import { randomBytes } from 'node:crypto';
import type { ToolOptions } from '../options.js';
import type { Program } from '../presets.js';

/** What to start for the stdio transport, and what to write to its stdin first. */
export interface ShellStart {
  readonly commandLine: readonly string[];
  readonly input: string;
}

/** The line that the shell waits for before it passes stdin on. Sent earlier, it would be read as script. */
export const BRIDGE_IS_READY = '\n';

/** Stands for the far side's temporary folder in the tool's arguments. */
const TEMPORARY = 'CHANSTACK_TEMPORARY_FOLDER';
/** The user's `env` may have replaced the PATH. */
const FIND_UTILITIES = 'PATH=$PATH:/usr/bin:/bin';

// Some tools cannot take a script whose path needs quoting.
const CHOOSE_TEMPORARY = `case $TMPDIR in /*[!A-Za-z0-9/._-]* | [!/]* | '') chanstack_temporary=/tmp ;;
*) chanstack_temporary=$TMPDIR ;; esac
[ -w "$chanstack_temporary" ] || chanstack_temporary=/tmp`;

// The bridge opens /dev/stdout, which a socket does not allow.
const ENSURE_PIPE = `if ! [ -p /dev/stdout ] || ! [ -w /dev/stdout ]; then
  (${FIND_UTILITIES}; trap '' TERM; exec cat "$chanstack_folder/output") &
  exec > "$chanstack_folder/output"
fi`;

// A busy tool reads nothing, and ssh sends no signal when its client dies. So this reads stdin in the tool's place,
// and ends the tool when that ends. The host's first line says that the bridge has opened the FIFOs.
// Opening one for both directions first keeps the second opening from waiting for a tool that has died.
const STDIN_FORWARDER = `exec 9<&0
(
  ${FIND_UTILITIES}
  trap '' PIPE HUP
  if read -r line; then
    exec 3<> "$chanstack_folder/calls" 4> "$chanstack_folder/calls" 3<&-
    if [ -p "$chanstack_folder/interrupts" ]; then
      exec 3<> "$chanstack_folder/interrupts" 5> "$chanstack_folder/interrupts" 3<&-
      rm -rf -- "$chanstack_folder"
      tee /dev/fd/5 >&4
    else
      rm -rf -- "$chanstack_folder"
      cat >&4
    fi
  else
    rm -rf -- "$chanstack_folder"
  fi
  trap '' TERM
  kill -0 $$ || exit
  kill -s TERM -- -$$ || kill -s TERM $$
  sleep 2
  kill -s KILL -- -$$ || kill -s KILL $$
) <&9 > /dev/null 2>&1 &`;

/** One word of a shell script, whatever the text holds. */
function quote(text: string): string {
  if (text.includes('\0')) throw new TypeError(`a shell cannot carry the NUL in ${JSON.stringify(text)}`);
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/**
 * The command line only starts `sh`, and everything else goes through stdin. So nothing depends on how ssh, a
 * login shell or a launcher splits its arguments. With `merged`, the tool's stderr goes to its stdout.
 */
export function shellStart(
  program: Program,
  bridge: string,
  options: ToolOptions,
  merged: boolean,
): ShellStart {
  const { ssh, launcher = [] } = options;
  const start = toolStart(program, bridge, options.folder, merged);
  if (!ssh)
    return { commandLine: launcher.length > 0 ? [...launcher, 'sh'] : ['/bin/sh'], input: whole(start) };
  const launch =
    launcher.length > 0 ? `exec ${[...launcher, 'sh', '-c', start].map(quote).join(' ')}` : start;
  // ssh stays in the terminal's process group, to ask for a passphrase. It keeps an ignored SIGINT ignored.
  const commandLine = ['/bin/sh', '-c', `trap '' INT; exec "$@"`, 'sh', 'ssh', '-T', ...ssh, 'exec sh'];
  return { commandLine, input: whole([...remoteSettings(options), launch].join('\n')) };
}

/** The braces make the shell read all of the script before it runs any. */
function whole(script: string): string {
  return `{\n${script}\n}\n`;
}

function remoteSettings({ cwd, env = {} }: ToolOptions): string[] {
  const exports = Object.entries(env).flatMap(([name, value]) => {
    if (/^[A-Za-z_]\w*$/.test(name))
      return value === undefined ? [] : `export ${name}=${quote(String(value))}`;
    throw new TypeError(`a shell cannot set the variable ${JSON.stringify(name)}`);
  });
  if (cwd === undefined) return exports;
  return [`cd ${quote(cwd.startsWith('/') ? cwd : `./${cwd}`)} || exit 1`, ...exports];
}

function toolStart(program: Program, bridge: string, parent: string | undefined, merged: boolean): string {
  const folder = `${parent ?? TEMPORARY}/chanstack-${randomBytes(8).toString('hex')}`;
  const word = (text: string): string => text.split(TEMPORARY).map(quote).join('"$chanstack_temporary"');
  const missing = `${program.name} is not installed, or not on the PATH`;
  const unbuffer = program.unbuffer.join(' ');
  return [
    `command -v ${quote(program.name)} > /dev/null || { printf '%s\\n' ${quote(missing)} >&2; exit 127; }`,
    CHOOSE_TEMPORARY,
    `chanstack_folder=${word(folder)}`,
    `(${FIND_UTILITIES}; mkdir -m 700 -- "$chanstack_folder" && cd -- "$chanstack_folder" &&`,
    `mkfifo calls interrupts output && printf 'namespace eval ::chanstack {variable folder {%s}}\\n%s' \\`,
    `"$PWD" ${quote(bridge)} > bridge.tcl) || exit 1`,
    STDIN_FORWARDER,
    'exec 9<&- < /dev/null',
    ENSURE_PIPE,
    merged ? 'exec 2>&1' : '',
    `set -- ${program.commandLine(`${folder}/bridge.tcl`).map(word).join(' ')}`,
    unbuffer && `command -v ${program.unbuffer[0]} > /dev/null && set -- ${unbuffer} "$@"`,
    'exec "$@"',
  ].join('\n');
}
