import { warnOfUnknown } from '../../helpers/options.js';
import { formatWord } from '../tcl/format.js';
import { TCL_SOURCES } from './launch/tcl-sources.js';
import type { ToolOptions } from './options.js';

/** The tools that `startTool` knows by name. */
export type Preset = 'tclsh' | 'yosys' | 'opensta' | 'openroad' | 'vivado' | 'magic' | 'netgen';

/** A preset, or any program that can be told to run a Tcl script when it starts. */
export type Tool =
  | Preset
  | {
      /** The program: a path, or a name on the PATH. */
      command: string;
      /** The arguments that make it run the Tcl file at this path. */
      args(script: string): readonly string[];
      /** The printed lines that fail a strict `run`; by default those that start like `Error:`. */
      errors?: RegExp | undefined;
    };

/** How to start a tool, and how to read its output. */
export interface Program {
  /** The preset, or else the command. */
  readonly tool: string;
  /** The command, by which messages name the tool. */
  readonly name: string;
  commandLine(script: string): string[];
  /** Words in front of the command line that make the tool print at once. It must also work without them. */
  readonly unbuffer: readonly string[];
  readonly errors: RegExp;
  readonly tcl: PresetTcl;
}

/** Tcl code that one tool needs besides the bridge, and besides capture.tcl. */
interface PresetTcl {
  readonly bridge: string;
  readonly capture: string;
}

interface Definition {
  command: string;
  /** An `interactive` tool goes on to its prompt after the script; any other exits. */
  args(script: string, extra: readonly string[], interactive: boolean): readonly string[];
  unbuffer?: readonly string[];
  errors?: RegExp | undefined;
  tcl?: PresetTcl;
}

const ERROR_LINE = /^(?:error:|\[error )/i;

const NO_TCL: PresetTcl = { bridge: '', capture: '' };
const OPENSTA_TCL: PresetTcl = { bridge: TCL_SOURCES.opensta, capture: TCL_SOURCES['opensta-capture'] };

function staArgs(script: string, extra: readonly string[], interactive: boolean): string[] {
  return ['-no_init', '-no_splash', ...(interactive ? [] : ['-exit']), ...extra, script];
}

const PRESETS: Readonly<Record<Preset, Definition>> = {
  tclsh: { command: 'tclsh', args: (script, extra) => [script, ...extra] },
  yosys: {
    command: 'yosys',
    args: (script, extra, interactive) => [
      '-Q',
      '-T',
      '-c',
      script,
      ...(interactive ? ['-p', 'shell'] : []),
      ...extra,
    ],
    unbuffer: ['stdbuf', '-o0'],
  },
  opensta: {
    command: 'sta',
    // It pastes the path into a Tcl command.
    args: (script, extra, interactive) => staArgs(formatWord(script), extra, interactive),
    tcl: OPENSTA_TCL,
  },
  openroad: { command: 'openroad', args: staArgs, tcl: OPENSTA_TCL },
  vivado: {
    command: 'vivado',
    args: (script, extra, interactive) => [
      '-mode',
      interactive ? 'tcl' : 'batch',
      '-nojournal',
      '-source',
      script,
      ...extra,
    ],
  },
  magic: {
    command: 'magic',
    args: (script, extra) => ['-dnull', '-noconsole', ...extra, script],
    errors:
      /^(?:Error\b|Cannot |Could not |Couldn't |Unrecognized |Usage: )|couldn't be read| isn't a valid /,
  },
  netgen: {
    command: 'netgen-lvs',
    args: (script, extra, interactive) => [interactive ? '-noconsole' : '-batch', ...extra, 'source', script],
    errors: /^(?:Error\b|Cannot |No such )|: unable to find /,
  },
};

export const PRESET_NAMES: readonly string[] = Object.keys(PRESETS);

export function programOf(tool: Tool, options: ToolOptions): Program {
  const definition = definitionOf(tool);
  const { args, unbuffer = [], errors = ERROR_LINE, tcl = NO_TCL } = definition;
  const { command = definition.command, extraArgs = [], interactive = false } = options;
  return {
    tool: typeof tool === 'string' ? tool : command,
    name: command,
    commandLine: (script) => [command, ...args(script, extraArgs, interactive)],
    unbuffer,
    errors,
    tcl,
  };
}

/** The preset that runs this command, or else the command. A session of 0.2.0 tells only that. */
export function toolOfCommand(command: string): string {
  return PRESET_NAMES.find((name) => PRESETS[name as Preset].command === command) ?? command;
}

function definitionOf(tool: Tool): Definition {
  if (typeof tool === 'string' && Object.hasOwn(PRESETS, tool)) return PRESETS[tool];
  if (typeof tool === 'object' && typeof tool?.command === 'string' && typeof tool.args === 'function') {
    warnOfUnknown('a tool of your own', tool, ['command', 'args', 'errors'] satisfies (keyof typeof tool)[]);
    const args = (script: string, extra: readonly string[]): string[] => [...tool.args(script), ...extra];
    // It may well be built on OpenSTA, and that code does nothing in any other tool.
    return { command: tool.command, args, errors: tool.errors, tcl: OPENSTA_TCL };
  }
  const names = PRESET_NAMES.join(', ');
  throw new TypeError(`a tool is one of ${names}, or { command, args(script) }, not ${JSON.stringify(tool)}`);
}
