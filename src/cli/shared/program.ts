import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { isBrokenPipe, messageOf } from '../../helpers/errors.js';
import { noticeShortWrites } from '../../platform/descriptors.js';
import { escapeControls } from './display.js';

// Requiring a CommonJS package is quicker than importing it, which scans its source for exports.
const require = createRequire(import.meta.url);
const commander: typeof import('commander') = require('commander');

/** What a shell reports for a command that SIGPIPE has ended. Windows has no such signal to take the number from. */
const SIGPIPE_STATUS = 141;

const examples = new WeakMap<Command, string[]>();

/** Shows these command lines in the help of `command` and of every command above it. */
export function withExamples(command: Command, ...lines: string[]): Command {
  examples.set(command, lines);
  return command;
}

function examplesOf(command: Command): string[] {
  return [...(examples.get(command) ?? []), ...command.commands.flatMap(examplesOf)];
}

function examplesSection(command: Command): string {
  const lines = examplesOf(command);
  return lines.length === 0 ? '' : ['\nExamples:', ...lines].join('\n  ');
}

/** A program with `--version`, examples in its help, and usage errors of one line. */
export function createProgram(name: string): Command {
  const program = new commander.Command(name);
  return program
    .version(require('chanstack/package.json').version)
    .enablePositionalOptions()
    .configureOutput({ outputError: (text) => report(program, text.replace(/^error: /, '')) })
    .addHelpText('afterAll', ({ command }) => examplesSection(command));
}

/** Stdout is for results, so everything else goes here. */
export function log(message: unknown): void {
  process.stderr.write(`${messageOf(message)}\n`);
}

function report(program: Command, message: string): void {
  log(`${program.name()}: ${escapeControls(message.trim().replace(/\s*[\r\n]\s*/g, ' '))}`);
}

/**
 * Runs the command line. An action fails by throwing, or sets `process.exitCode`.
 * A failure ends the process, so that no open channel keeps it waiting.
 */
export async function runProgram(program: Command): Promise<void> {
  const fail = (error: unknown): never => {
    report(program, messageOf(error));
    process.exit(1);
  };
  // Node ignores SIGPIPE, so end as the signal would have ended us.
  const onOutputError = (error: unknown): never =>
    isBrokenPipe(error) ? process.exit(SIGPIPE_STATUS) : fail(error);
  process.stdout.on('error', onOutputError);
  noticeShortWrites(fail);
  process.on('uncaughtException', fail);
  await program.parseAsync().catch(fail);
}

/** The path of a file in this package, wherever the build has put the module that asks. */
export function packageFile(path: string): string {
  return join(dirname(require.resolve('chanstack/package.json')), path);
}
