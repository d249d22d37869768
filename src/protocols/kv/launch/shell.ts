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
const STARTS_AT_HOME = /^~(?=\/|$)/;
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
// mksh gives a program only the descriptors that its own command names, hence `5>&5`.
const STDIN_FORWARDER = `exec 9<&0
(
  ${FIND_UTILITIES}
  trap '' PIPE HUP
  read -r line && ready=true || ready=false
  read -r tool < "$chanstack_folder/pid" || tool=$$
  if $ready; then
    exec 3<> "$chanstack_folder/calls" 4> "$chanstack_folder/calls" 3<&-
    if [ -p "$chanstack_folder/interrupts" ]; then
      exec 3<> "$chanstack_folder/interrupts" 5> "$chanstack_folder/interrupts" 3<&-
      rm -rf -- "$chanstack_folder"
      tee /dev/fd/5 >&4 5>&5
    else
      rm -rf -- "$chanstack_folder"
      cat >&4
    fi
  else
    rm -rf -- "$chanstack_folder"
  fi
  trap '' TERM
  kill -0 $$ || exit
  kill -s TERM -- -$$ || kill -s TERM $tool
  sleep 2
  kill -s KILL -- -$$ || kill -s KILL $tool
) <&9 > /dev/null 2>&1 &`;

/** ssh turns every signal into the status 255, and srun into 128 and more. So the shell stays, to report the truth. */
function runAndReport(token: string): string {
  return `trap : TERM HUP INT
exec 7>&2 2> /dev/null
(exec /bin/sh -c 'echo $$ > "$0"; exec "$@"' "$chanstack_folder/pid" "$@" 2>&7 7>&-)
status=$?
printf '\\036${token}s0 exit %s %s\\n' $status "$([ $status -gt 128 ] && kill -l $status)" >&7
exit $status`;
}

/** One word of a shell script, whatever the text holds. */
export function quote(text: string): string {
  if (text.includes('\0')) throw new TypeError(`a shell cannot carry the NUL in ${JSON.stringify(text)}`);
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** The braces make the shell read all of the script before it runs any. */
export function whole(lines: readonly string[]): string {
  return `{\n${lines.join('\n')}\n}\n`;
}

/** Starts `sh` on the host. Everything else goes through stdin, so nothing depends on how ssh splits arguments. */
export function sshCommandLine(ssh: readonly string[]): string[] {
  // A terminal would echo the script and change the records, so each -t becomes -T.
  const args = ssh.map((word) =>
    word.replace(/^-[46AaCgKkqTtvXxYy]+/, (flags) => flags.replaceAll('t', 'T')),
  );
  // ssh stays in the terminal's process group, to ask for a passphrase. It keeps an ignored SIGINT ignored.
  return ['/bin/sh', '-c', `trap '' INT; exec "$@"`, 'sh', 'ssh', '-T', ...args, 'exec sh'];
}

/** With `merged`, the tool's stderr goes to its stdout. */
export function shellStart(
  program: Program,
  bridge: string,
  options: ToolOptions,
  { token, merged }: { token: string; merged: boolean },
): ShellStart {
  const { ssh, launcher = [] } = options;
  const start = [
    ...prepareTool(program, options, { 'bridge.tcl': bridge }),
    STDIN_FORWARDER,
    'exec 9<&- < /dev/null',
    ENSURE_PIPE,
    merged ? 'exec 2>&1' : '',
    ssh || launcher.length > 0 ? runAndReport(token) : 'exec "$@"',
  ];
  if (!ssh)
    return { commandLine: launcher.length > 0 ? [...launcher, 'sh'] : ['/bin/sh'], input: whole(start) };
  const launch =
    launcher.length > 0
      ? [`exec ${[...launcher, 'sh', '-c', start.join('\n')].map(quote).join(' ')}`]
      : start;
  return { commandLine: sshCommandLine(ssh), input: whole([...remoteSettings(options), ...launch]) };
}

/** The lines that set the tool's folder and environment on the far host. */
export function remoteSettings({ cwd, env = {} }: ToolOptions): string[] {
  const exports = Object.entries(env).flatMap(([name, value]) => {
    if (/^[A-Za-z_]\w*$/.test(name))
      return value === undefined ? [] : `export ${name}=${quote(String(value))}`;
    throw new TypeError(`a shell cannot set the variable ${JSON.stringify(name)}`);
  });
  if (cwd === undefined) return exports;
  const isRelative = !cwd.startsWith('/') && !STARTS_AT_HOME.test(cwd);
  return [`cd ${remotePath(isRelative ? `./${cwd}` : cwd)} || exit 1`, ...exports];
}

/** A path as one word, in which only a leading `~` has a meaning. */
function remotePath(path: string): string {
  return STARTS_AT_HOME.test(path) ? `"$HOME"${quote(path.slice(1))}` : quote(path);
}

/** The lines that make `$chanstack_folder`, with its FIFOs and these files, and leave the tool's command line in `$@`. */
export function prepareTool(
  program: Program,
  { ssh, folder: parent = TEMPORARY }: ToolOptions,
  files: Readonly<Record<string, string>>,
): string[] {
  const isAtHome = ssh && STARTS_AT_HOME.test(parent);
  const folder = `${isAtHome ? TEMPORARY + parent.slice(1) : parent}/chanstack-${randomBytes(8).toString('hex')}`;
  const word = (text: string): string => text.split(TEMPORARY).map(quote).join('"$chanstack_temporary"');
  const command = ssh ? remotePath(program.name) : quote(program.name);
  const args = program.commandLine(`${folder}/bridge.tcl`).slice(1).map(word);
  const missing = `${program.name} is not installed, or not on the PATH`;
  const unbuffer = program.unbuffer.join(' ');
  return [
    `command -v ${command} > /dev/null || { printf '%s\\n' ${quote(missing)} >&2; exit 127; }`,
    isAtHome ? 'chanstack_temporary=$HOME' : CHOOSE_TEMPORARY,
    `chanstack_folder=${word(folder)}`,
    `(${FIND_UTILITIES}; mkdir -m 700 -- "$chanstack_folder" && cd -- "$chanstack_folder" &&`,
    `printf 'namespace eval ::chanstack {variable folder {%s}}\\n' "$PWD" > bridge.tcl &&`,
    ...Object.entries(files).map(([name, text]) => `printf %s ${quote(text)} >> ${name} &&`),
    'mkfifo calls interrupts output) || exit 1',
    `set -- ${[command, ...args].join(' ')}`,
    unbuffer && `command -v ${program.unbuffer[0]} > /dev/null && set -- ${unbuffer} "$@"`,
  ];
}
