import { warnOfUnknown } from '../../../helpers/options.js';
import { pollUntil } from '../../../helpers/turns.js';
import { abortable, hangUp } from '../../../helpers/waiting.js';
import { explainHangUp } from '../link.js';
import type { Answers, MasterStatus } from '../status.js';
import { processInfo } from '../system/processes.js';
import { ask, CLIENT_OPTIONS, type ClientOptions, findSocket, notOurMaster } from './connecting.js';

async function control<T extends keyof Answers>(what: T, options: ClientOptions): Promise<Answers[T]> {
  const { path } = findSocket(options);
  const master = await ask(what, path, options);
  if (!master) throw notOurMaster(path, `be asked for '${what}'`);
  try {
    const answer = await master
      .expectAnswer(options)
      .catch(explainHangUp(`lost the master before '${what}' was done`));
    // The master gives up its socket before it hangs up.
    if (what === 'stop') await abortable(master.ended(), options.signal);
    return answer as Answers[T];
  } finally {
    await hangUp(master.channel);
  }
}

/** Asks a master about itself, its spares and its commands. */
export function masterStatus(options: ClientOptions = {}): Promise<MasterStatus> {
  warnOfUnknown('masterStatus', options, CLIENT_OPTIONS);
  return control('status', options);
}

/**
 * Has a master replace its spares. Resolves when the new ones are ready, or rejects with why they cannot load.
 * Running commands go on.
 */
export function restartMaster(options: ClientOptions = {}): Promise<MasterStatus> {
  warnOfUnknown('restartMaster', options, CLIENT_OPTIONS);
  return control('restart', options);
}

/** Closes a master. Resolves when its socket is free, and its spares and running commands have ended. */
export async function stopMaster(options: ClientOptions = {}): Promise<void> {
  warnOfUnknown('stopMaster', options, CLIENT_OPTIONS);
  const { signal } = options;
  // The system tells only a parent that a process has ended.
  for (const pid of await control('stop', options))
    await pollUntil(() => processInfo(pid).state === 'ended', { signal });
}
