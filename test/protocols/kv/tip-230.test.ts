// The differences from Tcl's tests of `chan push` that docs/reference/tip-230.md lists and no other test shows.
import { openMemory } from 'chanstack';
import { tclTransform } from 'chanstack/kv';
import { expect } from 'vitest';
import { readText, scripted } from '../../support/channels.js';
import { testWith } from '../../support/peers.js';
import { failureOf, start, textOf } from './support.js';

const test = testWith('tclsh');

/** Resolves to a function that pushes a new handler on a new channel, and one that tells the calls since. */
async function bench() {
  const tool = await start();
  async function push(methods, cases = '', open = openMemory) {
    await tool.eval(`set calls {}; proc handler {method handle args} {
      lappend ::calls $method
      switch $method {initialize {return {initialize finalize ${methods}}} ${cases} default {lindex $args 0}}
    }`);
    const channel = open('test data');
    await channel.push(tclTransform(tool, ['handler']));
    return channel;
  }
  return { push, calls: () => textOf(tool.eval('set calls')) };
}

test('a handler that is refused for its methods is finalized', async () => {
  const { push, calls } = await bench();
  for (const methods of ['read sing', '', 'drain write', 'flush read']) {
    await failureOf(push(methods));
    expect(await calls()).toBe('initialize finalize');
  }
});

test('any other code than ok is ignored from finalize, and lasts from read and write', async () => {
  const { push } = await bench();
  for (const code of ['error', 'break', 'continue', '777', '777 -level 55']) {
    const channel = await push('read write', `read - write - finalize {return -code ${code} no}`, scripted);
    for (const call of [
      () => channel.read(),
      () => channel.read(),
      () => channel.write('x'),
      () => channel.flush(),
    ])
      expect(await failureOf(call())).toMatchObject({ code: 'HANDLER', cause: { name: 'TclError' } });
    await channel.close();
  }
});

test('a write calls no clear, and a seek calls it after flush', async () => {
  const { push, calls } = await bench();
  const channel = await push('read write flush clear');
  await channel.write('a');
  await channel.write('b');
  await channel.seek(0, 'current');
  expect(await calls()).toBe('initialize write write flush clear');
});

test('a clear that fails rejects its seek, and reading goes on', async () => {
  const channel = await (await bench()).push('read clear', 'clear {if {[incr ::clears] == 1} {error no}}');
  await expect(channel.seek(5)).rejects.toMatchObject({ code: 'HANDLER', method: 'clear' });
  expect(await readText(channel)).toBe('data');
  expect(await channel.seek(0)).toBe(0);
  expect(await readText(channel)).toBe('test data');
});
