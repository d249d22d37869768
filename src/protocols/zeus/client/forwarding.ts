import { clearImmediate, setImmediate } from '../../../helpers/turns.js';
import { catches, processInfo, signalJob, signalProcess } from '../system/processes.js';
import type { Modes } from './modes.js';

const FROM_TERMINAL: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGWINCH'];
// Not SIGUSR1, which would open the inspector of a Node command.
const FROM_PROCESSES: NodeJS.Signals[] = ['SIGTERM', 'SIGUSR2', 'SIGALRM'];
const FORWARDED = [...FROM_TERMINAL, ...FROM_PROCESSES];

/** A command may start a moment before its pid arrives. A signal that comes in between waits this long. */
const PID_WAIT_MS = 500;

/** Passes this process's signals on to a command, and stops and goes on together with it. */
export class SignalForwarder {
  /** Whether Ctrl-C has been passed on. */
  interrupted = false;
  readonly #modes: readonly Modes[];
  readonly #early = new Map<NodeJS.Signals, NodeJS.Timeout>();
  #waking: NodeJS.Immediate | undefined;
  #pid = 0;

  /** The caller has its own `modes` back for as long as the job is stopped. */
  constructor(modes: readonly Modes[]) {
    this.#modes = modes;
    for (const signal of FORWARDED) process.on(signal, this.#forward);
    process.on('SIGTSTP', this.#onSuspend);
    process.on('SIGCHLD', this.#followStop);
  }

  sendTo(pid: number): void {
    this.#pid = pid;
    for (const signal of this.#takeEarly()) this.#forward(signal);
    this.#followStop();
  }

  close(): void {
    this.#takeEarly();
    clearImmediate(this.#waking);
    for (const signal of FORWARDED) process.off(signal, this.#forward);
    process.off('SIGTSTP', this.#onSuspend);
    process.off('SIGCHLD', this.#followStop);
  }

  #takeEarly(): NodeJS.Signals[] {
    const signals = [...this.#early.keys()];
    for (const timer of this.#early.values()) clearTimeout(timer);
    this.#early.clear();
    return signals;
  }

  readonly #forward = (signal: NodeJS.Signals): void => {
    if (signal === 'SIGINT') this.interrupted ||= processInfo(process.pid).job === 'foreground';
    if (this.#pid) (FROM_TERMINAL.includes(signal) ? signalJob : signalProcess)(this.#pid, signal);
    else if (!this.#early.has(signal)) {
      this.#early.set(
        signal,
        setTimeout(() => this.#raise(signal, this.#forward), PID_WAIT_MS),
      );
    }
  };

  readonly #onSuspend = (): void => {
    // A command with a handler tidies up and then stops itself, if it wants to.
    const stopsItself =
      this.#pid && catches(this.#pid, 'SIGTSTP') && processInfo(process.pid).job !== 'no terminal';
    if (stopsItself) signalJob(this.#pid, 'SIGTSTP');
    else this.#suspend(() => this.#raise('SIGTSTP', this.#onSuspend));
  };

  /** Our master sends SIGCHLD when the command has stopped. */
  readonly #followStop = (): void => {
    if (!this.#pid || this.#waking || processInfo(this.#pid).state !== 'stopped') return;
    const { job } = processInfo(process.pid);
    // With no shell to wake the job, whoever stopped the command will wake only that.
    if (job === 'no terminal') return;
    // The shell takes the terminal back only when the whole job has stopped.
    this.#suspend(() =>
      job === 'background' ? process.kill(0, 'SIGTTIN') : this.#raise('SIGTSTP', this.#onSuspend, 0),
    );
  };

  /** `stopSelf` returns at `fg` or `bg`. */
  #suspend(stopSelf: () => void): void {
    // The system ignores SIGTSTP for a job in a session of its own.
    if (this.#pid) signalJob(this.#pid, 'SIGSTOP');
    for (const modes of this.#modes) modes.saveCommands();
    for (const modes of this.#modes) modes.restoreCallers();
    stopSelf();
    // One turn of the event loop, so that the signal of a `kill %1` is there when the command wakes.
    clearImmediate(this.#waking);
    this.#waking = setImmediate(() => {
      this.#waking = setImmediate(this.#wake);
    });
  }

  readonly #wake = (): void => {
    this.#waking = undefined;
    for (const modes of this.#modes) modes.restoreCommands();
    if (this.#pid) signalJob(this.#pid, 'SIGCONT');
  };

  /** Lets a signal do to this process, or with `pid` 0 to its job, what it would have done without `listener`. */
  #raise(signal: NodeJS.Signals, listener: NodeJS.SignalsListener, pid = process.pid): void {
    if (process.listenerCount(signal) > 1) return;
    process.off(signal, listener);
    process.kill(pid, signal);
    process.on(signal, listener);
  }
}
