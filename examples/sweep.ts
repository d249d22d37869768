// Synthesises adders of 20 widths in two Yosys processes. One variant crashes and one hangs, on purpose.
// `sweep.js HOST` runs one of the two over ssh, and `sweep.js --srun` both on Slurm.
import { startPool, type ToolExitError } from 'chanstack/kv';

const SETUP = `proc cells {width} {
  if {$width == 7} {exec kill -SEGV [pid]}
  while {$width == 13} {after 100}
  puts [set f [file tempfile path]] "module add(input \\[$width-1:0\\] a, b, output \\[$width:0\\] y); assign y = a + b; endmodule"
  close $f
  yosys "design -reset; read_verilog $path; alumacc; techmap; opt_clean; stat"
  file delete $path
}`;
const args = process.argv.slice(2);
const onSlurm = args[0] === '--srun';

await using pool = await startPool('yosys', {
  size: 2,
  output: 'ignore',
  setup: (yosys) => yosys.eval(SETUP),
  optionsFor: (index) =>
    onSlurm ? { launcher: ['srun'] } : { ssh: index === 1 && args[0] ? args : undefined },
});
const sweep = Array.from({ length: 20 }, (_, index) =>
  pool
    .use((yosys) => yosys.capture(`cells ${index + 1}`), { timeoutMs: 5000 })
    .then(
      (report) => `${/Number of cells: +(\d+)/.exec(report)?.[1]} cells`,
      (error: ToolExitError) => `failed: ${error.reason}, ${error.signal}`,
    ),
);
for (const [index, line] of (await Promise.all(sweep)).entries()) console.log(`width ${index + 1}: ${line}`);
