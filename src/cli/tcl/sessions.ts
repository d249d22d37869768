import { stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Command } from 'commander';
import { listSessions, type SessionInfo } from '../../protocols/kv/index.js';
import {
  describeSession,
  interruptSession,
  killSession,
  pruneSession,
} from '../../protocols/kv/sessions/list.js';
import { escapeControls } from '../shared/display.js';
import { withExamples } from '../shared/program.js';

interface Flags {
  prune?: boolean;
  interrupt?: string;
  kill?: string;
}

const MAX_SCRIPT_SHOWN = 60;

export function register(program: Command): void {
  const command = program
    .command('sessions')
    .description('list the Tcl sessions whose files are in a folder')
    .argument('[folder]', "the folder, or one session's file", '.')
    .option('--prune', 'remove the files of stale sessions')
    .option('--interrupt <file>', 'stop the script that this session is running, and keep its tool')
    .option('--kill <file>', "end this session's tool at once")
    .action(run);
  withExamples(command, 'chanstack sessions --prune ~/runs', 'chanstack sessions --kill cpu.session');
}

async function run(folder: string, { prune, interrupt, kill }: Flags): Promise<void> {
  if (interrupt !== undefined) await interruptSession(locate(folder, interrupt));
  if (kill !== undefined) await killSession(locate(folder, kill));
  if ((interrupt ?? kill) !== undefined && !prune) return;
  const rows: string[][] = [];
  for (const { file, state, tool = '-', host = '-', script, problem } of await find(folder)) {
    const prunes = prune && state === 'stale';
    if (prunes) await pruneSession(file);
    rows.push([
      file,
      prunes ? 'stale, removed' : state,
      tool,
      host,
      problem?.split('\n').at(-1) ?? oneLine(script),
    ]);
  }
  if (rows.length > 0) printTable([['FILE', 'STATE', 'TOOL', 'HOST', ''], ...rows]);
}

/** A bare name is looked for in the folder, and a path is taken as it is. */
function locate(folder: string, file: string): string {
  return basename(file) === file ? join(folder, file) : file;
}

async function find(path: string): Promise<SessionInfo[]> {
  if ((await stat(path)).isDirectory()) return listSessions(path);
  const info = await describeSession(path);
  if (!info) throw new Error(`${path} is neither a folder nor a session file`);
  return [info];
}

function oneLine(script = ''): string {
  const line = script.trim().replace(/\s+/g, ' ');
  return line.length > MAX_SCRIPT_SHOWN ? `${line.slice(0, MAX_SCRIPT_SHOWN)}…` : line;
}

function printTable(rows: string[][]): void {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  for (const row of rows) {
    const line = row.map((cell, column) => escapeControls(cell).padEnd(width(column))).join('  ');
    process.stdout.write(`${line.trimEnd()}\n`);
  }
}
