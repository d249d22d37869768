type Name =
  | 'bridge'
  | 'capture'
  | 'channels'
  | 'durable'
  | 'durable.sh'
  | 'encoding'
  | 'events'
  | 'interrupts'
  | 'jobs'
  | 'markers'
  | 'open-fifos'
  | 'opensta'
  | 'opensta-capture'
  | 'requests'
  | 'session'
  | 'stdio';

// scripts/bundle.js fills this in, so that a user's bundle needs no file of the package.
declare const EMBEDDED_TCL: Readonly<Record<Name, string>>;

/** The text of each file in tcl/. */
export const TCL_SOURCES: Readonly<Record<Name, string>> = EMBEDDED_TCL;
