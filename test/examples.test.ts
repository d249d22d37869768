import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inflateSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { root, scratchFolder } from './support/files.js';
import { testWith } from './support/peers.js';
import { bytes } from './transforms/helpers.js';

function run(name, env = process.env) {
  const script = join(root, 'build/examples', `${name}.js`);
  return execFileSync(process.execPath, [script], { encoding: 'utf8', timeout: 20_000, env })
    .trimEnd()
    .split('\n');
}

test('custom-transform', () => {
  expect(run('custom-transform')).toEqual([
    'stored: 086103620163',
    'read back: aaaaaaaabbbc',
    'runLength passes the checks',
  ]);
});

test('custom-framing', () => {
  expect(run('custom-framing')).toEqual([
    'message: hello',
    'message: bye',
    'line: and now plain text',
    'netstrings passes the checks',
  ]);
});

test('count-and-spy', () => {
  const output = run('count-and-spy');
  const [sizes, sums] = output.splice(-2);
  const dumped = bytes(output.map((row) => row.slice(12, 60)).join(''));
  expect(String(inflateSync(dumped))).toBe('all work and no play\n'.repeat(100));
  expect(sizes).toBe(`2100 bytes became ${dumped.length}`);
  expect(sums).toMatch(/^crc32 sent (\w{8}), received \1$/);
});

test('starttls', () => {
  expect(run('starttls')).toEqual(['in clear: 220 go ahead', 'over TLSv1.3: 250 hello, client']);
});

test('through2-layer', () => {
  expect(run('through2-layer')).toEqual(['quiet, LOUD, quiet', btoa('a pipeline')]);
});

test('rxjs-pipeline', () => {
  expect(run('rxjs-pipeline')).toEqual(['read 57 bytes', '1. disk full', '2. gave up']);
});

const DEMO_RESULTS = [
  '  plain again: BYE',
  '  parsed over TLSv1.3: secret',
  expect.stringMatching(/^ +deflate +0 +0 +5 +unflushed$/),
  expect.stringMatching(/^ +receive waits for input$/),
  expect.stringMatching(/ 1 deflate +read +5 B "PONG\\n"$/),
  '  reply: PONG',
  '  events: written in two halves; after a rotation',
  '  result: HELLO',
  '  result: TWO WORDS',
  '  answer: success "HELLO"',
];

test('the demo runs without Tcl, and says that its peers are stand-ins', () => {
  const PATH = scratchFolder();
  symlinkSync(
    execFileSync('sh', ['-c', 'command -v mkfifo'], { encoding: 'utf8' }).trim(),
    join(PATH, 'mkfifo'),
  );
  const output = run('demo', { PATH });
  expect(output).toEqual(expect.arrayContaining(DEMO_RESULTS));
  expect(output.filter((line) => line.includes('stand-in'))).toHaveLength(3);
});

testWith('tcllib')('the demo talks to real Tcl where there is one', () => {
  const output = run('demo');
  expect(output).toEqual(expect.arrayContaining(DEMO_RESULTS));
  expect(output.join()).toMatch(/a real tclsh.*TypeScript says 42.*real tcllib/);
});
