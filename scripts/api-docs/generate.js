// Writes docs/reference/api from the doc comments: one page for each entry point. Run it from the project's root.
// With --check it writes nothing there, and fails if the pages are out of date.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { Application } from 'typedoc';
import { MarkdownPageEvent } from 'typedoc-plugin-markdown';

const PAGES = 'docs/reference/api';
const checking = process.argv.includes('--check');
const out = checking ? mkdtempSync(join(tmpdir(), 'cs-api-')) : PAGES;

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports)
  .filter(([, files]) => files.default)
  .map(([path, files]) => ({
    name: posix.join('chanstack', path),
    source: files.default.replace(/^\.\/dist(.*)js$/, 'src$1ts'),
  }));

const app = await Application.bootstrapWithPlugins({
  entryPoints: entries.map(({ source }) => source),
  plugin: ['typedoc-plugin-markdown'],
  name: 'API reference',
  out,
  readme: 'none',
  router: 'module',
  flattenOutputFiles: true,
  sortEntryPoints: false,
  groupOrder: ['Functions', 'Variables', 'Classes', 'Interfaces', '*'],
  disableSources: true,
  excludeExternals: true,
  skipErrorChecking: true,
  hidePageHeader: true,
  hideBreadcrumbs: true,
  useCodeBlocks: true,
  expandParameters: true,
  expandObjects: true,
  parametersFormat: 'table',
  interfacePropertiesFormat: 'table',
  classPropertiesFormat: 'table',
  typeAliasPropertiesFormat: 'table',
  propertyMembersFormat: 'table',
  typeDeclarationFormat: 'table',
  tableColumnSettings: { hideInherited: true, hideOverrides: true, hideModifiers: true, hideDefaults: true },
  validation: { notExported: false },
});

/** The sections after a signature only repeat it, unless they have descriptions. Their links are worth keeping. */
function shorten(page) {
  const sections =
    /(?:^#+ (?:Type Parameters|Parameters|Returns|Inherited from|Overrides)\n(?:(?!#+ |\*\*\*).*\n)*)+/gm;
  return page
    .replaceAll('\\<`ArrayBufferLike`\\>', '')
    .replaceAll('<ArrayBufferLike>', '')
    .replace(sections, (text) => {
      if (text.includes('| Description |')) return text;
      const links = [...new Set(text.match(/\[`\w+`\]\([^)]+\)/g))].filter(
        (link) => !link.includes('#type-parameter'),
      );
      return links.length > 0 ? `See ${links.join(', ')}.\n\n` : '';
    });
}

app.renderer.on(MarkdownPageEvent.END, (page) => {
  page.contents = `<!-- Generated from the doc comments by \`npm run docs:api\`. -->\n\n${shorten(`${page.contents}\n`).trimEnd()}\n`;
});

const project = await app.convert();
for (const module of project.children) {
  module.name = entries.find(
    ({ source }) => source === posix.join('src', module.name.replace(/^index$/, ''), 'index.ts'),
  ).name;
}
app.validate(project);
await app.generateOutputs(project);
if (app.logger.hasErrors()) process.exitCode = 1;

if (checking) {
  const { status } = spawnSync('diff', ['-ru', PAGES, out], { stdio: 'inherit' });
  rmSync(out, { recursive: true });
  if (status !== 0) {
    console.error(`${PAGES} is out of date; run \`npm run docs:api\``);
    process.exitCode = 1;
  }
}
