import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startTool } from 'chanstack/kv';
import { TclError, tcl } from 'chanstack/tcl';
import { describe, expect, test } from 'vitest';
import { root, scratchFolder } from '../../support/files.js';
import { testWith } from '../../support/peers.js';
import { failureOf, fileWith, LIBRARY, NETLIST, program, start, textOf, transports } from './support.js';

const design = 'module top(input a, input b, output y); assign y = a & b; endmodule\n';

function folderWithSpace() {
  const folder = join(scratchFolder(), 'my files');
  mkdirSync(folder);
  return folder;
}

/** What the user sees who is left at the tool's prompt and types `input`. */
function interact(preset, script, input) {
  const code = `
    const tool = await startTool('${preset}', { interactive: true, cwd: ${JSON.stringify(scratchFolder())} });
    await tool.eval(${JSON.stringify(script)});
    await tool.interact();`;
  const { stdout, status } = spawnSync(process.execPath, program(code), {
    cwd: root,
    input,
    encoding: 'utf8',
  });
  expect(status).toBe(0);
  return stdout;
}

describe.each([
  ['yosys', 'yosys'],
  ['opensta', 'sta'],
  ['magic', 'magic'],
  ['netgen', 'netgen-lvs'],
])('%s', (preset, command) => {
  for (const transport of transports) {
    testWith(command)(`passes µ and an emoji each way over ${transport}, and quits cleanly`, async () => {
      const tool = await start(preset, { transport, folder: folderWithSpace() });
      expect(await textOf(tool.call('scan', 'µ€', '%c%c'))).toBe('181 8364');
      expect(await textOf(tool.eval('format %c%c 181 8364'))).toBe('µ€');
      expect(await textOf(tool.call('set', 'x', 'µ😀'))).toBe('µ😀');
      expect((await tool.eval('encoding convertto utf-8 $x')).toBytes()).toEqual(Buffer.from('µ😀'));
      await expect(tool.eval('error no')).rejects.toThrow(TclError);
      await tool.close();
    });
  }
});

describe('yosys', () => {
  const test = testWith('yosys');

  test('gives the report of stat as text, however the command is spelled', async () => {
    let shown = '';
    const yosys = await start('yosys', { folder: folderWithSpace(), output: (text) => (shown += text) });
    await yosys.call('yosys', 'read_verilog', fileWith('top.v', design));
    expect(await yosys.capture('yosys stat')).toMatch(/Number of cells: +1\n +\$and +1|1 +\$and/);
    expect(await yosys.capture('puts a; yosys log b; yosys "log c; log µ"; yosys -import; log d')).toMatch(
      /a\nb\nc\nµ\n(.*\n)*d\n$/,
    );
    await yosys.eval('yosys log afterwards');
    await yosys.close();
    expect(shown).toContain('afterwards');
    expect(shown).not.toContain('$and');
  });

  test('says why a failing command ended the process', async () => {
    for (const method of ['eval', 'capture']) {
      const yosys = await start('yosys');
      expect(await failureOf(yosys[method]('yosys read_verilog missing.v'))).toMatchObject({
        status: 1,
        message: expect.stringMatching(/ERROR: .*missing\.v/),
      });
    }
  });

  test('can be left at its own prompt', () => {
    expect(interact('yosys', `yosys read_verilog ${fileWith('top.v', design)}`, 'ls\n')).toMatch(
      /1 modules:\s+top/,
    );
  });

  test('the example prints its cell counts', () => {
    const printed = execFileSync(process.execPath, [join(root, 'build/examples/yosys.js')], {
      encoding: 'utf8',
    });
    expect(printed).toMatch(/^ +8 +\$_SDFFE_\w+$/m);
  });
});

describe('opensta', () => {
  const test = testWith('sta');

  test('takes its handles back, and gives its reports as text', async () => {
    const sta = await start('opensta');
    const { read_liberty, read_verilog, link_design, get_ports } = sta.methods();
    await read_liberty(fileWith('cells.lib', LIBRARY));
    await read_verilog(fileWith('top.v', NETLIST));
    await link_design('top');
    const port = await get_ports('a');
    expect(await textOf(port.methods().get_property('direction'))).toBe('input');
    expect(await sta.capture('puts µ😀; report_instance u1; puts end')).toMatch(
      /^µ😀\nInstance u1\n.*BUF.*\nend\n$/s,
    );
  });

  test("blames a warning on a line of the user's file, and never on the bridge", async () => {
    const sta = await start('opensta');
    await sta.eval(
      tcl`read_liberty ${fileWith('a.lib', LIBRARY)}; read_verilog ${fileWith('a.v', NETLIST)}; link_design top`,
    );
    const { output } = await sta.run(
      tcl`get_ports x; read_sdc ${fileWith('a.sdc', '\nget_ports w\n')}; get_ports z`,
    );
    expect(output).toMatch(
      /^Warning: port 'x' not found.\nWarning: a\.sdc, 2 port 'w' not found.\nWarning: port 'z' /,
    );
  });

  testWith('sta', 'yosys')('the example asks a kept design for its timing from a second process', () => {
    const example = join(root, 'build/examples/kept-design.js');
    expect(execFileSync(process.execPath, [example], { encoding: 'utf8' })).toMatch(
      /^process (\d+) loaded the design\nprocess (?!\1\b)\d+ asks for its timing\n.*Endpoint: .*slack \(MET\)/s,
    );
  });

  test('can be left at its prompt', () => {
    expect(interact('opensta', 'set answer 42', 'puts "is $answer"\n')).toContain('is 42');
  });
});

testWith('magic')('magic paints, reports, fails a strict run, and quits with its cell unsaved', async () => {
  const magic = await start('magic', { cwd: scratchFolder() });
  await magic.eval('box 0 0 10 20; paint magnet');
  expect((await magic.run('box', { strict: true })).output).toMatch(/lambda: +10 x 20 /);
  await expect(magic.run('paint nolayer', { strict: true })).rejects.toThrow('Unrecognized layer: nolayer');
  await expect(magic.run('gds read missing', { strict: true })).rejects.toThrow('Cannot open missing.gds');
  await magic.close();
});

testWith('netgen-lvs')('netgen compares two netlists', async () => {
  const netgen = await start('netgen', { cwd: scratchFolder() });
  const [layout, schematic] = ['R1 a b 1k', 'R7 b a 1k'].map((device) =>
    fileWith('cell.spice', `* cell\n.subckt cell a b\n${device}\n.ends\n`),
  );
  const script = tcl`lvs ${[layout, 'cell']} ${[schematic, 'cell']} nosetup`;
  expect((await netgen.run(script)).output).toContain('Circuits match uniquely');
  await netgen.close();
});

test.each([
  ['openroad', /openroad -no_init -no_splash -exit \S.*bridge\.tcl$/],
  ['vivado', /vivado -mode batch -nojournal -source \S.*bridge\.tcl$/],
])('the command line of %s, with echo as a stand-in', (preset, commandLine) =>
  expect(startTool(preset, { launcher: ['echo'], output: 'ignore' })).rejects.toThrow(commandLine),
);

testWith('sta', 'yosys')('command and extraArgs change how a preset starts, and nothing else', async () => {
  const command = execFileSync('sh', ['-c', 'command -v sta'], { encoding: 'utf8' }).trim();
  const sta = await start('opensta', { command, extraArgs: ['-threads', '2'] });
  expect([sta.name, await textOf(sta.eval('sta::thread_count'))]).toEqual(['opensta', '2']);
  const log = join(scratchFolder(), 'my log');
  const yosys = await start('yosys', { extraArgs: ['-l', log], transport: 'stdio' });
  await yosys.eval('yosys log noted');
  await yosys.close();
  expect(readFileSync(log, 'utf8')).toContain('noted');
  await expect(start('yosys', { command: 'absent' })).rejects.toMatchObject({ code: 'ENOENT' });
});
