import { posix } from 'node:path';

const FILE_PREFIX = './lazy-';

/**
 * A Rolldown plugin, for CommonJS. `index` is a module that only re-exports functions. Each becomes a function that
 * loads the real one at its first call, so a program compiles only those that it uses.
 * `folder` is where in the output `index` will be.
 */
export function lazyExports(index, folder) {
  async function standInsFor(context, { source, specifiers }) {
    const functions = specifiers.filter(({ exportKind }) => exportKind !== 'type');
    if (functions.length === 0) return [];
    const first = functions[0].exported.name;
    const file = `${FILE_PREFIX}${first}.cjs`;
    const { id } = await context.resolve(source.value, index);
    context.emitFile({
      type: 'chunk',
      id,
      fileName: posix.join(folder, file),
      preserveSignature: 'allow-extension',
    });
    const module = `(${first}Module ??= require('${file}'))`;
    return [
      `let ${first}Module;`,
      ...functions.map(
        ({ local, exported }) =>
          `export function ${exported.name}(...args) { return ${module}.${local.name}(...args); }`,
      ),
    ];
  }

  return {
    name: 'lazy-exports',
    resolveId: (id) => (id.startsWith(FILE_PREFIX) && id.endsWith('.cjs') ? { id, external: true } : null),
    async transform(code, id) {
      if (id !== index) return null;
      const lines = [];
      for (const statement of this.parse(code, { lang: 'ts' }).body) {
        if (statement.exportKind === 'type') continue;
        if (!statement.source || !statement.specifiers)
          this.error(`${index} may only re-export functions, by name`);
        lines.push(...(await standInsFor(this, statement)));
      }
      return lines.join('\n');
    },
  };
}

/** The same for a package with a default export: it is loaded when one of its members is first used. */
export function lazyPackage(name) {
  const standIn = `\0lazy-${name}`;
  return {
    name: 'lazy-package',
    resolveId: (id, importer) =>
      id === name ? (importer === standIn ? { id, external: true } : standIn) : null,
    load: (id) =>
      id === standIn
        ? `let loaded; export default new Proxy({}, { get: (_, key) => (loaded ??= require('${name}'))[key] });`
        : null,
  };
}
