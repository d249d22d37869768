// Builds dist/: the ES form, the CommonJS form, and for each entry point a pointer to the types, which tsc then writes.
// Node spends more time finding a small module than running it, so the source ships in a few larger ones.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { build } from 'rolldown';

const { exports, bin, dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const nameOf = (path) => path.replace(/^(\.\/)?dist\/|\.js$/g, '');
const entries = Object.values(exports).flatMap((entry) => (entry.default ? nameOf(entry.default) : []));
const programs = [...Object.values(bin).map(nameOf), 'protocols/zeus/command/spare-main'];

// What another program runs is embedded as text, so that a user's bundle needs no file of the package.
const tcl = readdirSync('tcl').map((file) => [file.replace('.tcl', ''), readFileSync(`tcl/${file}`, 'utf8')]);
const daemon = await build({
  input: 'src/protocols/kv/sessions/daemon.ts',
  platform: 'node',
  transform: { target: 'node20' },
  write: false,
  output: { codeSplitting: false, minify: true },
});
const define = {
  EMBEDDED_TCL: JSON.stringify(Object.fromEntries(tcl)),
  EMBEDDED_DAEMON: JSON.stringify(daemon.output[0].code),
};

// In place of the globals that a test's fake timers replace.
const turns = resolve('src/helpers/turns.ts');
const inject = {
  setImmediate: [turns, 'setImmediate'],
  queueMicrotask: [turns, 'queueMicrotask'],
  'process.nextTick': [turns, 'nextTick'],
};

// through2 has no CommonJS form, and its readable-stream cannot load in an ES bundle. So it is built in, over Node's streams.
const { through2: _, ...external } = dependencies;
const through2Licence = readFileSync('node_modules/through2/LICENSE.md', 'utf8');
const overNodeStreams = {
  name: 'over-node-streams',
  resolveId: (id) => (id === 'readable-stream' ? { id: 'node:stream', external: true } : null),
};

// The ES form leaves the choice of this file's form to package.json. The file says why.
const iconvByImports = {
  name: 'iconv-by-imports',
  resolveId: (id) => (id === './require-iconv.js' ? { id: '#require-iconv', external: true } : null),
};

// One character beyond ASCII makes V8 decode the whole file, and keep it at twice the size.
const onlyAscii = {
  name: 'only-ascii',
  generateBundle(_, chunks) {
    const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    for (const chunk of Object.values(chunks)) chunk.code = chunk.code.replace(/[\x80-\uffff]/g, escaped);
  },
};

function buildForm(names, format, extension) {
  return build({
    input: Object.fromEntries(names.map((name) => [name, `src/${name}.ts`])),
    platform: 'node',
    external: [/^node:/, ...Object.keys(external)],
    transform: { target: 'node20', define, inject },
    plugins: [overNodeStreams, format === 'esm' && iconvByImports, onlyAscii],
    preserveEntrySignatures: 'strict',
    // No module of ours is imported for its effects, so an entry point loads only the chunks that it uses.
    treeshake: { moduleSideEffects: false },
    output: {
      dir: 'dist',
      format,
      entryFileNames: `[name].${extension}`,
      chunkFileNames: `shared/[name].${extension}`,
      minifyInternalExports: false,
      // Reading the text is most of what an import costs. Names and lines stay, for the sake of stack traces.
      comments: { jsdoc: false },
      postBanner: ({ moduleIds }) =>
        moduleIds.some((id) => /node_modules.through2/.test(id)) ? `/*! through2\n${through2Licence}*/` : '',
      // Jest has no `import()`.
      dynamicImportInCjs: false,
      codeSplitting: {
        groups: [
          {
            name: 'stack',
            test: /src[\\/](helpers[\\/]|platform.(descriptors|runtime)\.ts|channel[\\/](?!index|drivers)|channel.drivers.(socket.address|system-error)\.ts)/,
            priority: 2,
          },
          // Not the drivers' files that load only when they are used.
          {
            name: 'built-ins',
            test: /src[\\/](index\.ts|(transforms|channel)[\\/](?!drivers.(socket.bind|fifo.(reader|writer|polling)|file.(follow|rotation|watch))))/,
          },
        ],
      },
    },
  });
}

function buildAlone(name, format, extension) {
  return build({
    input: `src/${name}.ts`,
    platform: 'node',
    external: Object.keys(external),
    // A user's bundler must still see each `require`.
    output: { file: `dist/${name}.${extension}`, format, polyfillRequire: false },
  });
}

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  buildForm([...entries, ...programs], 'esm', 'js'),
  buildForm(entries, 'cjs', 'cjs'),
  buildAlone('helpers/require-iconv', 'esm', 'js'),
  buildAlone('helpers/require-iconv', 'cjs', 'cjs'),
]);
// What bundlers are given must be an ES module itself.
writeFileSync('dist/helpers/require-iconv.mjs', "export { requireIconv } from './require-iconv.cjs';\n");

// Both forms share one set of types, so that TypeScript takes a value from one where the other is expected.
// They count as CommonJS, since either kind of module can import that.
mkdirSync('dist/types');
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
for (const name of entries) {
  const pointer = `export * from './${posix.relative(posix.dirname(name), `types/${name}.js`)}';\n`;
  for (const extension of ['d.ts', 'd.cts']) writeFileSync(`dist/${name}.${extension}`, pointer);
}
