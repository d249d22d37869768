import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { root } from '../../support/files.js';

test("the guide's examples print what their comments say", () => {
  const guide = readFileSync(join(root, 'docs/guide/skill.md'), 'utf8');
  const examples = guide.match(/(?<=^```ts\n).*?(?=^```$)/gms).filter((block) => block.includes('mockSkill'));
  expect(examples).toHaveLength(5);
  for (const example of examples) {
    const input = transformSync(example, { loader: 'ts', target: 'node20' }).code;
    const run = spawnSync(process.execPath, ['--input-type=module'], { input, cwd: root, encoding: 'utf8' });
    expect(run.stdout + run.stderr).toBe(example.match(/(?<=console\.log.*; \/\/ ).*\n/g).join(''));
  }
});
