import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { fileWith, sessionPath } from '../protocols/kv/support.js';
import { root, scratchFolder } from '../support/files.js';
import { testWith } from '../support/peers.js';
import { shell } from './support.js';

const test = testWith('tclsh');
const SCRIPT = 'set text \\\n  "é\u2028€"\nstring length $text\n';
const RESULTS = 'é\u2028€\n3\n';

for (const [form, input] of Object.entries({
  'a byte-order mark and CRLF': `\ufeff${SCRIPT.replaceAll('\n', '\r\n')}\x1a`,
  'UTF-16': Buffer.from(`\ufeff${SCRIPT}`, 'utf16le'),
  'a comment in Windows-1252': Buffer.concat([Buffer.from('# \xa9 2020\n', 'latin1'), Buffer.from(SCRIPT)]),
})) {
  test(`a script with ${form} runs, piped or as a file`, () => {
    expect(
      shell('chanstack tcl; chanstack tcl --file "$FILE"', {
        input,
        env: { FILE: fileWith('a.tcl', input) },
      }),
    ).toEqual({
      status: 0,
      stdout: `${RESULTS}3\n`,
      stderr: '',
    });
  });
}

test('a code page is not guessed: the error names the line and the cure', () => {
  const input = Buffer.from('list\nset price \x80\n', 'latin1');
  expect(shell('chanstack tcl', { input })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/stdin, line 2: the byte 0x80 is not UTF-8.*--encoding windows-1252\n$/),
  });
  expect(shell('chanstack tcl --encoding windows-1252', { input }).stdout).toBe('€\n');
});

test('a file knows its own path, and may return early', () => {
  const FILE = fileWith('a.tcl', 'return [info script]\nerror no\n');
  expect(shell('chanstack tcl --file "$FILE"', { env: { FILE } }).stdout).toBe(`${FILE}\n`);
});

test("an error in a file names the command and its line, as tclsh's does", () => {
  const FILE = fileWith('a.tcl', 'proc f {} {error no}\nset a \\\n  1\nf\nputs never\n');
  const { stderr } = spawnSync('tclsh', [FILE], { encoding: 'utf8' });
  expect(stderr).toMatch(/"f"\n.*a\.tcl" line 4\)\n$/);
  expect(shell('chanstack tcl --file "$FILE"', { env: { FILE } })).toEqual({
    status: 1,
    stdout: '',
    stderr: `chanstack: ${stderr}`,
  });
});

test('a file given as the script, or a wrong tool, is told in the words of the command line', () => {
  const FILE = fileWith('a.tcl', '');
  expect(shell('chanstack tcl "$FILE"; chanstack tcl --tool sta 1', { env: { FILE } }).stderr).toMatch(
    /invalid command name .*To run that file, give --file\n.*a tool is one of tclsh, .*netgen, not "sta"\n$/,
  );
});

testWith('sta')('exit ends OpenSTA with its status, in a session too', () => {
  const cwd = scratchFolder();
  const script = `for flags in '' '--session session'; do
    chanstack tcl --tool opensta $flags 'exit 3; puts never'; echo $?
  done; test -e session && kill $("$NODE" -p 'JSON.parse(fs.readFileSync("session")).pid') && echo left`;
  expect(shell(script, { cwd }).stdout).toBe('3\n3\n');
});

testWith('tclsh', 'python3')('at a terminal, the start of a session is announced', () => {
  const env = { SESSION: join(scratchFolder(), 'session') };
  const { stdout } = shell('for script in list exit; do terminal tcl --session "$SESSION" $script; done', {
    env,
  });
  expect(stdout).toBe(`chanstack: started tclsh in the new session ${env.SESSION}\r\n`);
});

testWith('tcl-thread', 'python3')(
  'Ctrl-C at the prompt stops a command or drops a line, and keeps the state. The prompt wipes no output',
  () => {
    const typist = `
import os, pty, sys, fcntl, struct, termios
pid, terminal = pty.fork()
if pid == 0:
    fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack('4H', 24, 40, 0, 0))
    os.execve(sys.argv[1], sys.argv[1:], {**os.environ, 'TERM': 'xterm'})
def exchange(keys, awaited):
    os.write(terminal, keys)
    seen = b''
    while awaited not in seen: seen += os.read(terminal, 1)
exchange(b'', b'% ')
exchange(b'set x 6; puts [string toupper begun]; while 1 {}\\r', b'BEGUN')
exchange(b'\\x03', b'interrupted')
exchange(b'', b'% ')
exchange(b'puts -nonewline [string toupper kept]\\r', b'KEPT' + b' ' * 40 + b'\\r')
exchange(b'', b'% ')
exchange(b'if 1 {\\r', b'> ')
exchange(b'half a line\\x03', b'% ')
exchange(b'exit [expr {$x * 7}]\\r', b'status 42')
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
    const args = ['-c', typist, process.execPath, join(root, 'dist/cli/main.js'), 'tcl'];
    expect(spawnSync('python3', args, { encoding: 'utf8', timeout: 25_000 }).stdout).toBe('42\n');
  },
);

const MAIN = `if {[file tail $argv0] eq "main.tcl" && $argv0 eq [info script]} {
  puts "$argc [lindex $argv 1] 5 µm 回路"
  while {[gets stdin line] >= 0} {puts <$line>}
}
`;

test('a file gets its name, arguments, stdin and encoding as under tclsh, in a session too', () => {
  const cwd = dirname(fileWith('main.tcl', MAIN));
  const options = {
    cwd,
    input: 'µ\r\nb',
    env: { LANG: undefined, LC_ALL: undefined, SESSION: sessionPath() },
  };
  const expected = shell("tclsh main.tcl a 'b c'", options);
  expect(expected.stdout).toBe('2 b c 5 µm 回路\n<µ>\n<b>\n');
  for (const flags of ['', '--session "$SESSION"', '--session "$SESSION"'])
    expect(shell(`chanstack tcl ${flags} --file main.tcl a 'b c'`, options)).toEqual(expected);
  expect(shell('chanstack tcl --session "$SESSION" "exec cat; gets stdin line"', options).stdout).toBe(
    '-1\n',
  );
});

testWith('sta')('--strict fails on an error that OpenSTA only prints, even before an exit', () => {
  const cwd = dirname(fileWith('bad.tcl', 'no_such_command\n'));
  writeFileSync(join(cwd, 'main.tcl'), 'source bad.tcl\nexit\n');
  const script = `sta() { chanstack tcl --tool opensta "$@" > /dev/null 2>&1; echo $?; }
    sta --file main.tcl; sta --strict --file main.tcl; echo source bad.tcl | sta --strict; sta --strict list`;
  expect(shell(script, { cwd }).stdout).toBe('0\n1\n1\n0\n');
});

test('--timeout ends a tool, and --log keeps what it printed', () => {
  const LOG = join(scratchFolder(), 'log');
  expect(shell('chanstack tcl --timeout 0.3 "after 60000"')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ran out of time'),
  });
  expect(shell('chanstack tcl --log "$LOG" "puts a"', { env: { LOG } }).stdout).toBe('a\n');
  expect(readFileSync(LOG, 'utf8')).toBe('a\n');
});

testWith('tcl-thread')(
  'in a session: a job, a timeout that keeps the tool, and a --tool that does not fit',
  () => {
    const script = `tcl() { chanstack tcl --session "$SESSION" "$@" 2>&1; }
    id=$(tcl --tool tclsh --submit 'puts printed; set a 1'); tcl --result $id
    tcl --timeout 0.5 'while 1 {}'; tcl --tool opensta 'incr a'`;
    const SESSION = sessionPath();
    expect(shell(script, { env: { SESSION } }).stdout.split('\n')).toEqual([
      ...['printed', '1', 'chanstack: no answer within 0.5 s'],
      ...[`chanstack: the session ${SESSION} runs tclsh, so --tool opensta is ignored`, '2', ''],
    ]);
  },
);

test('a session that had ended is not replaced in silence, nor started for a job', () => {
  const SESSION = sessionPath();
  const expectJobsRefused = (problem) => {
    for (const flags of ['--submit list', '--result 1']) {
      const outcome = shell(`chanstack tcl --session "$SESSION" ${flags}`, { env: { SESSION } });
      expect(outcome).toEqual({ status: 1, stdout: '', stderr: expect.stringContaining(problem) });
    }
  };
  expectJobsRefused(`there is no session ${SESSION}.`);
  const stale = {
    format: 'chanstack-session',
    version: 1,
    host: hostname(),
    socket: '/no/socket',
    secret: 'x',
  };
  writeFileSync(SESSION, JSON.stringify(stale));
  expectJobsRefused(`the session ${SESSION} is stale`);
  expect(shell('chanstack tcl --session "$SESSION" exit', { env: { SESSION } }).stderr).toBe(
    `chanstack: the session ${SESSION} had ended; started a new tclsh in it\n`,
  );
});

test('pruning a session removes the socket of a client that was killed', () => {
  const [cwd, folder] = [scratchFolder(), scratchFolder()];
  const socket = join(folder, 'socket');
  spawnSync(process.execPath, [
    '-e',
    'net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))',
    socket,
  ]);
  expect(existsSync(socket)).toBe(true);
  const file = { format: 'chanstack-session', version: 1, host: hostname(), socket, secret: 'x' };
  writeFileSync(join(cwd, 's'), JSON.stringify(file));
  writeFileSync(join(cwd, 's.lock'), JSON.stringify({ ...file, isLock: true }));
  shell('chanstack sessions --prune', { cwd });
  expect(existsSync(folder)).toBe(false);
});

test('flags that do not go together are refused', () => {
  const wrong = ['--durable list', '--submit list', '--session s --result 1 list', 'puts a'];
  const { stderr } = shell(wrong.map((words) => `chanstack tcl ${words}`).join('\n'));
  expect(stderr).toMatch(/needs --session and --ssh\n.*need --session\n.*not both\n.*in quotes\n$/);
});
