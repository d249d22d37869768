// Builds dist/, apart from the types, which tsc then writes.
//
// Node runs one copy, in CommonJS, whether a program imports it or requires it. Compiling is most of what an import
// costs, and only CommonJS can load the rest at once when it is called for. Bundlers get ES modules, one for each source
// file, so that they can leave out what a program does not use.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { build } from 'rolldown';
import { esmExternalRequirePlugin } from 'rolldown/plugins';
import { lazyExports, lazyPackage } from './lazy-exports.js';

const { exports, bin, dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const nameOf = (path) => path.replace(/^(\.\/)?dist\/|\.js$/g, '');
const entries = Object.values(exports).flatMap((entry) => (entry.default ? nameOf(entry.default) : []));
const programs = [...Object.values(bin).map(nameOf), 'protocols/zeus/command/spare-main'];
const sourcesOf = (names) => Object.fromEntries(names.map((name) => [name, `src/${name}.ts`]));

/** What another program runs is embedded as text, so that a user's bundle needs no file of the package. */
async function embeddedPrograms() {
  const tcl = readdirSync('tcl').map((file) => [
    file.replace('.tcl', ''),
    readFileSync(`tcl/${file}`, 'utf8'),
  ]);
  const daemon = await build({
    input: 'src/protocols/kv/sessions/daemon.ts',
    platform: 'node',
    transform: { target: 'node20' },
    write: false,
    output: { codeSplitting: false, minify: true },
  });
  return {
    EMBEDDED_TCL: JSON.stringify(Object.fromEntries(tcl)),
    EMBEDDED_DAEMON: JSON.stringify(daemon.output[0].code),
  };
}

const common = {
  platform: 'node',
  transform: { target: 'node20', define: await embeddedPrograms() },
  preserveEntrySignatures: 'strict',
  // No module of ours is imported for its effects, so an entry point loads only what it uses.
  treeshake: { moduleSideEffects: (id) => id.includes('node_modules') },
};

// One character beyond ASCII makes V8 decode the whole file, and keep it at twice the size.
const onlyAscii = {
  name: 'only-ascii',
  generateBundle(_, chunks) {
    const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    for (const chunk of Object.values(chunks)) chunk.code = chunk.code.replace(/[\x80-\uffff]/g, escaped);
  },
};

// Rolldown gives each export of a chunk a getter, which V8 cannot inline. Only a `let` needs one.
const plainExports = {
  name: 'plain-exports',
  renderChunk(code) {
    const variables = new Set(code.match(/(?<=^let )[\w$]+/gm));
    const getter = /^Object\.defineProperty\(exports, "([\w$]+)", \{[^}]*?return ([\w$]+);\s*\}\s*\}\);/gm;
    return code.replace(getter, (all, name, local) =>
      variables.has(local) ? all : `exports.${name} = ${local};`,
    );
  },
};

// Jest has no `import()`. Rolldown's own option would also replace the one with which Zeus loads a user's ES module.
const importByRequire = {
  name: 'import-by-require',
  renderChunk: (code) =>
    code.replace(/\bimport\("([\w:/-]+)"\)/g, (_, name) => {
      const namespace = name.startsWith('node:') ? `require("${name}")` : `({ default: require("${name}") })`;
      return `Promise.resolve().then(() => ${namespace})`;
    }),
};

/** One chunk for all that an import of `entry` loads, since Node is slower to find a small file than to compile it. */
function chunkOf(entry, name) {
  let members;
  return {
    debugName: name,
    name(id, context) {
      if (!members) {
        members = new Set([entry]);
        for (const member of members) {
          for (const imported of context.getModuleInfo(member)?.importedIds ?? []) members.add(imported);
        }
      }
      return id !== entry && members.has(id) ? name : null;
    },
  };
}

function buildForNode() {
  return build({
    ...common,
    input: sourcesOf([...entries, ...programs]),
    external: [/^node:/, ...Object.keys(dependencies).filter((name) => name !== 'iconv-lite')],
    plugins: [
      lazyPackage('iconv-lite'),
      lazyExports(resolve('src/transforms/index.ts'), 'shared'),
      plainExports,
      importByRequire,
      onlyAscii,
    ],
    output: {
      dir: 'dist',
      format: 'cjs',
      strict: true,
      entryFileNames: '[name].cjs',
      chunkFileNames: 'shared/[name].cjs',
      minifyInternalExports: false,
      // Names and lines stay, for the sake of stack traces.
      comments: false,
      codeSplitting: { groups: [chunkOf(resolve('src/index.ts'), 'core')] },
    },
  });
}

// Rolldown leaves an empty import where it has inlined a constant, and esbuild would warn each user of it.
const noEmptyImports = {
  name: 'no-empty-imports',
  generateBundle(_, chunks) {
    for (const chunk of Object.values(chunks)) chunk.code = chunk.code.replace(/^import "\.[^"]*";\n/gm, '');
  },
};

/** iconv-lite is built in, because its calls of `require` would fail in an ES bundle. */
function buildForBundlers() {
  const builtIn = ['iconv-lite', 'safer-buffer'];
  const licences = builtIn.map((name) => `${name}\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`);
  const isIconv = (id) => /iconv-lite.lib.index\.js$/.test(id);
  return build({
    ...common,
    input: sourcesOf(entries),
    external: [/^node:/, ...Object.keys(dependencies).filter((name) => !builtIn.includes(name))],
    plugins: [esmExternalRequirePlugin({ external: ['buffer', 'stream', 'string_decoder'] }), noEmptyImports],
    output: {
      dir: 'dist/esm',
      preserveModules: true,
      preserveModulesRoot: 'src',
      // npm packs no folder that is called node_modules.
      entryFileNames: ({ name }) => `${name.replace(/.*node_modules/, 'vendor')}.js`,
      polyfillRequire: false,
      comments: { jsdoc: false },
      postBanner: ({ moduleIds }) => (moduleIds.some(isIconv) ? `/*! ${licences.join('\n')}*/` : ''),
    },
  });
}

const REQUIRE =
  "import { createRequire } from 'node:module';\nconst require = createRequire(import.meta.url);";

/**
 * Two ES modules in front of an entry point. Importing CommonJS makes Node scan it, which takes 4 ms or more, so Node
 * gets one that requires it. No bundler could follow that, and none sets the condition `node-addons`, which leads to it.
 */
function writeWrappers({ name, exports: names }) {
  const file = `./${posix.basename(name)}.cjs`;
  const declaration = `export const { ${names.join(', ')} }`;
  writeFileSync(`dist/${name}.js`, `import entry from '${file}';\n${declaration} = entry;\n`);
  writeFileSync(`dist/${name}.node.js`, `${REQUIRE}\n${declaration} = require('${file}');\n`);
}

/** A program exports `main`, which gets the URL that was run. */
function writeLauncher(name) {
  const call = `await require('./${posix.basename(name)}.cjs').main(import.meta.url);`;
  writeFileSync(`dist/${name}.js`, `#!/usr/bin/env node\n${REQUIRE}\n${call}\n`, { mode: 0o755 });
}

/** There is one set of types, so that TypeScript takes an imported value where a required one is expected. */
function writeTypePointers(name) {
  const pointer = `export * from './${posix.relative(posix.dirname(name), `types/${name}.js`)}';\n`;
  for (const extension of ['d.ts', 'node.d.ts', 'd.cts']) writeFileSync(`dist/${name}.${extension}`, pointer);
}

rmSync('dist', { recursive: true, force: true });
const [{ output }] = await Promise.all([buildForNode(), buildForBundlers()]);
output.filter(({ fileName }) => entries.some((name) => fileName === `${name}.cjs`)).forEach(writeWrappers);
programs.forEach(writeLauncher);
entries.forEach(writeTypePointers);
// The types count as CommonJS, since either kind of module can import that.
mkdirSync('dist/types');
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
