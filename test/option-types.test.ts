import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { root } from './support/files.js';

const HELPERS = `
import type { Framing } from 'chanstack';

/** The optional members of T that refuse undefined. */
type Strict<T> = {
  [K in keyof T & string]-?: {} extends Pick<T, K> ? (Record<K, undefined> extends Pick<T, K> ? never : K) : never;
}[keyof T & string];
/** Layers, drivers and Node's own objects are arguments, but not options. */
type IsOptions<T> = T extends Function | Uint8Array | readonly unknown[] | NodeJS.EventEmitter | Framing<{}, never> ? false
  : 'oneToOne' extends keyof T ? false : 'waitsForPeer' extends keyof T ? false : T extends object ? true : false;
type StrictOptions<T> = T extends unknown ? (IsOptions<T> extends true ? Exclude<Strict<T>, keyof Object> : never) : never;
/** Of up to three overloads. */
type Arguments<F> = F extends { (...a: infer A): unknown; (...b: infer B): unknown; (...c: infer C): unknown }
  ? StrictOptions<A[number]> | StrictOptions<B[number]> | StrictOptions<C[number]>
  : never;
type Faults<T> = { [K in keyof T & string]-?: \`\${K}: \${Arguments<T[K]> & string}\` }[keyof T & string];
/** The functions of a module, and the methods of the channels, clients and servers that they give. */
type AllFaults<T> = Faults<T> | { [K in keyof T]: T[K] extends (...a: never) => infer R ? Methods<Awaited<R>> : never }[keyof T];
type Methods<R> = R extends NodeJS.EventEmitter ? never : R extends AsyncDisposable ? Faults<R> : never;
declare function faultsOf<T>(): \`\${AllFaults<T> & string}\`;
declare function expectNone(faults: never): void;
`;

test('under exactOptionalPropertyTypes, every option may be undefined', () => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entries = Object.keys(exports).filter((entry) => !entry.endsWith('.json'));
  const holders = [
    ...entries.map((entry) => `typeof import('${posix.join('chanstack', entry)}')`),
    "import('chanstack').Messages<string>",
    "import('chanstack').Layer",
    // This one must be found.
    '{ control(options?: { strict?: number; lax?: number | undefined }): void }',
  ];
  const folder = join(root, 'build/option-types');
  mkdirSync(folder, { recursive: true });
  writeFileSync(
    join(folder, 'check.ts'),
    HELPERS + holders.map((each) => `expectNone(faultsOf<${each}>());\n`).join(''),
  );
  const compilerOptions = {
    noEmit: true,
    // A user may check our declarations too.
    skipLibCheck: false,
    rootDir: '.',
    exactOptionalPropertyTypes: true,
    noErrorTruncation: true,
  };
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: '../../tsconfig.json', compilerOptions, include: ['check.ts'] }),
  );
  const tsc = spawnSync(join(root, 'node_modules/.bin/tsc'), ['-p', folder], { encoding: 'utf8' });
  const errors = tsc.stdout.split('\n').filter((line) => line.includes('error TS'));
  const faults = new Set(errors.flatMap((line) => line.match(/(?<=")\w+: \w+(?=")/g) ?? line));
  expect([...faults]).toEqual(['control: strict']);
});
