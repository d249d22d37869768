/** The imitation of Node that runs this program, or undefined under Node itself. */
export const OTHER_RUNTIME: 'Bun' | 'Deno' | undefined = process.versions.bun
  ? 'Bun'
  : process.versions.deno
    ? 'Deno'
    : undefined;
