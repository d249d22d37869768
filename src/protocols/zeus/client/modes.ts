import { saveFlags, setTerminalSettings, terminalSettings } from '../system/descriptors.js';

/** A descriptor's flags and terminal settings. A command may change them, and be killed before it restores them. */
export class Modes {
  readonly #fd: number;
  readonly #restoreCallersFlags: () => void;
  #restoreCommandsFlags: (() => void) | undefined;
  #callersSettings: Buffer | undefined;
  #commandsSettings: Buffer | undefined;

  constructor(fd: number) {
    this.#fd = fd;
    this.#restoreCallersFlags = saveFlags(fd);
    this.#callersSettings = terminalSettings(fd);
  }

  /** Notes what the command has made of them, for `restoreCommands`. */
  saveCommands(): void {
    this.#restoreCommandsFlags = saveFlags(this.#fd);
    const settings = terminalSettings(this.#fd);
    if (settings && this.#callersSettings?.equals(settings) === false) this.#commandsSettings = settings;
  }

  restoreCallers(): void {
    this.#restoreCallersFlags();
    if (this.#callersSettings) setTerminalSettings(this.#fd, this.#callersSettings);
  }

  /** In the background, the terminal's settings are kept for the next time. */
  restoreCommands(): void {
    this.#restoreCommandsFlags?.();
    const settings = terminalSettings(this.#fd);
    if (!settings) return;
    // A job that began in the background sees the caller's only now.
    this.#callersSettings ??= settings;
    if (this.#commandsSettings) setTerminalSettings(this.#fd, this.#commandsSettings);
    this.#commandsSettings = undefined;
  }
}
