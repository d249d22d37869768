// `npm run bench` runs every row, and `npm run bench -- lines tcp` those whose names contain these words.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchFile } from './log.js';

const ROWS: Record<string, [title: string, run: () => Promise<void>]> = {
  'file-ascii': ['Lines of a file, ASCII', async () => (await import('./file-lines.js')).ascii()],
  'file-utf8': [
    'The same, with some UTF-8 in each line',
    async () => (await import('./file-lines.js')).utf8(),
  ],
  'file-1252': ['The same in Windows-1252', async () => (await import('./file-lines.js')).windows1252()],
  'file-gunzip': ['The same, gzipped', async () => (await import('./file-lines.js')).gzipped()],
  'file-write': [
    'Writing those lines, each awaited',
    async () => (await import('./file-lines.js')).writing(),
  ],
  'file-copy': ['Copying the file with copyTo', async () => (await import('./file-bytes.js')).copying()],
  'file-sha256': ['SHA-256 of the file', async () => (await import('./file-bytes.js')).hashing()],
  'file-threads': [
    'gzip of the file, with two threads',
    async () => (await import('./file-bytes.js')).gzipWithThreads(),
  ],
  'file-two': ['Two files gzipped at once', async () => (await import('./file-bytes.js')).gzipTwoFiles()],
  'file-wrapped': [
    'Decoding base64 in lines of 76',
    async () => (await import('./file-bytes.js')).wrappedBase64(),
  ],
  events: ['Server-sent events', async () => (await import('./framings.js')).events()],
  'until-text': ['Text up to a boundary', async () => (await import('./framings.js')).untilBoundary('text')],
  'until-near': [
    'The same, on near misses',
    async () => (await import('./framings.js')).untilBoundary('near misses'),
  ],
  'round-trip': [
    'One line there and back over TCP',
    async () => (await import('./round-trips.js')).roundTrips(),
  ],
  'server-warm': [
    "A line server's processor time: 3,000 connections of one line each, warmed up",
    async () => (await import('./servers.js')).warm(),
  ],
  'server-cold': [
    'The same, for the first 3,000 of the process',
    async () => (await import('./servers.js')).cold(),
  ],
  'server-trips': [
    'The same, for 200 connections that each make 300 round trips',
    async () => (await import('./servers.js')).conversations(),
  ],
  'server-idle': ['Its heap for an idle connection', async () => (await import('./servers.js')).idleHeap()],
  'server-flat': [
    'Its memory over waves of connections',
    async () => (await import('./servers.js')).flatMemory(),
  ],
  'script-small': [
    'A whole script that counts matching lines in 60 kB',
    async () => (await import('./start-up.js')).script(60e3, 0.9),
  ],
  'script-large': ['The same in 10 MB', async () => (await import('./start-up.js')).script(10e6, 1.1)],
  tar: [
    'A tar of 20,000 small entries, each read as a section',
    async () => (await import('./tar.js')).entries(),
  ],
  pipe: ['chanstack pipe, as a whole process', async () => (await import('./pipe.js')).piping()],
  writes: [
    'Awaited 64-byte writes through eight counting layers',
    async () => (await import('./layers.js')).writes(),
  ],
  reads: ['The same layers on the way in', async () => (await import('./layers.js')).reads()],
  lines: ['60-byte lines with forEach', async () => (await import('./framings.js')).linesForEach()],
  frames: [
    '64-byte length-prefixed frames with forEach',
    async () => (await import('./framings.js')).framesForEach(),
  ],
  'lines-loop': ['Those lines with for await', async () => (await import('./framings.js')).linesForAwait()],
  'frames-loop': [
    'Those frames with for await',
    async () => (await import('./framings.js')).framesForAwait(),
  ],
  redis: ['Redis replies, with a generator', async () => (await import('./parsers.js')).redis()],
  'redis-growth': [
    'Ten times the items in one reply',
    async () => (await import('./parsers.js')).redisGrowth(),
  ],
  json: ['JSON lines', async () => (await import('./parsers.js')).json()],
  base64: ['Checked base64 decoding', async () => (await import('./bulk.js')).base64Decoding()],
  gunzip: ['gunzip', async () => (await import('./bulk.js')).gunzipping()],
  gzip: ['gzip', async () => (await import('./bulk.js')).gzipping()],
  tcp: ['1 GB over loopback TCP through a counter', async () => (await import('./bulk.js')).tcp()],
  tls: ['TLS over loopback TCP', async () => (await import('./tls.js')).throughput()],
  'tclsh-fifo': ['set x 1 in tclsh, over FIFOs', async () => (await import('./bridges.js')).tclsh('fifo')],
  'tclsh-socket': [
    'set x 1 in tclsh, over the socket',
    async () => (await import('./bridges.js')).tclsh('socket'),
  ],
  'tclsh-pool': ['1,000 jobs through a pool of two tclsh', async () => (await import('./farm.js')).pool()],
  'tclsh-durable': ['Calls in a durable session', async () => (await import('./farm.js')).durable()],
  comm: ['set x 1 in a tcllib comm server', async () => (await import('./bridges.js')).comm()],
  skill: ['Questions relayed to a stand-in for SKILL', async () => (await import('./bridges.js')).skill()],
  growth: ['Ten times the input, by framing', async () => (await import('./growth.js')).framings()],
  depth: ['Ten times the input, by depth', async () => (await import('./growth.js')).depths()],
  memory: ['Memory', async () => (await import('./resources.js')).memory()],
  fairness: ['Timers during a long run', async () => (await import('./resources.js')).fairness()],
  idle: ['Waiting on FIFOs', async () => (await import('./resources.js')).idling()],
  import: ['Start-up', async () => (await import('./start-up.js')).importing()],
  zeus: [
    'First output of a command that needs a heavy package',
    async () => (await import('./start-up.js')).zeus(),
  ],
};

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

/** Sets these programs up in a folder where 'chanstack' means another built copy. Gives the path of this one there. */
function programFor(copy: string, index: number): string {
  const folder = scratchFile(`copy-${index}`);
  cpSync(pathOf('..'), join(folder, 'build'), { recursive: true });
  // Importing a name that an older copy lacks would fail every row in the file, and not only those that use it.
  for (const name of readdirSync(join(folder, 'build/bench')).filter((name) => name.endsWith('.js'))) {
    const path = join(folder, 'build/bench', name);
    const named = /^import (\{[^}]*\}) from ('chanstack[^']*');/gm;
    writeFileSync(path, readFileSync(path, 'utf8').replace(named, 'const $1 = await import($2);'));
  }
  cpSync(join(copy, 'package.json'), join(folder, 'package.json'));
  symlinkSync(resolve(copy, 'dist'), join(folder, 'dist'));
  symlinkSync(pathOf('../../node_modules'), join(folder, 'node_modules'));
  return join(folder, 'build/bench/run.js');
}

/** In a process of its own, so that no row's compiled code or garbage affects another's. */
function runRow(program: string, name: string): void {
  // Fresh memory is slow to touch. glibc would reuse its own for the small message, but not for the large one.
  const env = name.endsWith('growth') ? { ...process.env, MALLOC_MMAP_THRESHOLD_: '131072' } : process.env;
  const { status } = spawnSync(process.execPath, ['--expose-gc', program, '--row', name], {
    stdio: 'inherit',
    env,
  });
  if (status !== 0) process.exitCode = 1;
}

const words = process.argv.slice(2);
if (words[0] === '--row') {
  await ROWS[words[1] as string]?.[1]();
} else {
  const copies = process.env.CHANSTACK_BENCH_COMPARE?.split(delimiter).filter(Boolean) ?? [];
  const programs = copies.map(programFor);
  console.log(`Node ${process.version} on ${cpus().length} x ${cpus()[0]?.model}`);
  console.log('Rates are the best of several rounds; ± is how much slower the median round was.');
  for (const [name, [title]] of Object.entries(ROWS)) {
    if (words.length > 0 && !words.some((word) => name.includes(word))) continue;
    console.log(`\n${title} [${name}]`);
    runRow(pathOf('run.js'), name);
    for (const [index, program] of programs.entries()) {
      console.log(` with the copy in ${copies[index]}:`);
      runRow(program, name);
    }
  }
}
