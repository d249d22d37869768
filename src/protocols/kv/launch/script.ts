import { checkMaxSize } from '../../../helpers/options.js';
import type { ToolOptions } from '../options.js';
import type { Program } from '../presets.js';
import { TCL_SOURCES } from './tcl-sources.js';

/** The bridge with the abilities that these options call for. It expects `::chanstack::folder` to be set. */
export function bridgeScript(program: Program, options: ToolOptions, token: string | undefined): string {
  const { transport, events, session, durable, maxSize } = options;
  return [
    `namespace eval ::chanstack {variable extended 1 token {${token ?? ''}} max_size ${checkMaxSize(maxSize)}}`,
    TCL_SOURCES.bridge,
    TCL_SOURCES.encoding,
    program.tcl.bridge,
    TCL_SOURCES.interrupts,
    TCL_SOURCES.requests,
    TCL_SOURCES.channels,
    token && TCL_SOURCES.markers,
    events && TCL_SOURCES.events,
    events && transport === 'fifo' && TCL_SOURCES['open-fifos'],
    transport === 'stdio' && TCL_SOURCES.stdio,
    session && TCL_SOURCES.session,
    session && TCL_SOURCES.jobs,
    durable && TCL_SOURCES.durable,
    '::chanstack::main\n',
  ]
    .filter(Boolean)
    .join('\n');
}

/** Names the private folder by its bytes, since tools disagree on the encoding of scripts and paths. */
export function folderSetting(path: string): string {
  const encoding = process.platform === 'win32' ? 'utf-8' : '[encoding system]';
  const bytes = `[binary format H* ${Buffer.from(path).toString('hex')}]`;
  return `namespace eval ::chanstack {variable folder [encoding convertfrom ${encoding} ${bytes}]}\n`;
}
