import { atExit } from './signals.js';

/** Shows what a terminal would act on, or would hide, as an escape. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => {
    const code = (character.codePointAt(0) as number).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, '0')}` : `\\u{${code}}`;
  });
}

/** As tclsh does, this prints nothing for an empty result. */
export function printResult({ text }: { text: string }): void {
  if (text !== '') process.stdout.write(`${text}\n`);
}

const COLOURS = { green: 32, cyan: 36 };

/** Only on a terminal, and never under NO_COLOR. */
export function coloured(colour: keyof typeof COLOURS, text: string): string {
  const wanted = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return wanted ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

const PROGRESS_MS = 500;

/** Shows how far a long copy has come, if stderr is a terminal. Returns a function that takes it away. */
export function showProgress(bytesSoFar: () => number): () => void {
  if (!process.stderr.isTTY) return () => {};
  const start = performance.now();
  let shown = false;
  const timer = setInterval(() => {
    const rate = bytesSoFar() / ((performance.now() - start) / 1000);
    process.stderr.write(`\r${sizeOf(bytesSoFar())} copied, ${sizeOf(rate)}/s\x1b[K`);
    shown = true;
  }, PROGRESS_MS);
  const hide = (): void => {
    clearInterval(timer);
    if (shown) process.stderr.write('\r\x1b[K');
    shown = false;
  };
  atExit(hide);
  return hide;
}

function sizeOf(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}
