// What a layer writes by itself, with `layer.send`.
import { Buffer } from 'node:buffer';
import { DONE, ignore } from '../helpers/waiting.js';
import { Barrier, type Plan, ROOM } from './barrier.js';
import { checkOutput, type Item, isClear, pass, passData, releaseSends, whenRoom } from './outbound.js';
import type { Stack } from './stack.js';
import type { LayerStage } from './stage.js';
import { costOf, nextTurn, spend } from './time-budget.js';
import type { SendOptions } from './types.js';
import { HIGH_WATER } from './writer.js';

/** Earlier bytes that a layer still holds do matter, so they go first. */
const BEGIN_OPTIONAL: Plan = {
  flush: 'flush',
  flushes: (stage) => stage.mayHoldOutput,
  atBase({ writer }): void {
    writer.optional = true;
  },
  until: 'passed',
};

/** Writes below a layer. The sender may not be listening, so a failure goes to the close too. */
export function send(stage: LayerStage, data: Buffer, options: SendOptions): Promise<void> {
  const { stack, below } = stage;
  checkOutput(below);
  if (options.flush || options.optional || stack.seekable || !isClear(stack))
    return sendInTurn(stage, data, options);
  passData(below, data);
  const room = whenRoom(below, costOf(data.length));
  if (room !== DONE) room.catch((error) => stack.keepForClose(error));
  return room;
}

function sendInTurn(stage: LayerStage, data: Buffer, { flush, optional }: SendOptions): Promise<void> {
  const { stack } = stage;
  const { length } = data;
  stage.unsentBytes += length;
  // The data may be held up by the very method that awaits this send. So it waits for them only to bound their size.
  const waits = stage.unsentBytes >= HIGH_WATER && !stack.seekable;
  if (stage.output === 'stepping' || (stage.output === 'awaiting' && waits)) releaseSends(stage);
  const passed = new Barrier(stack, {
    flush: flush ? 'flush' : undefined,
    flushes: (lower) => lower.has('flush'),
    atBase(): void {
      stage.unsentBytes -= length;
      if (optional) stack.writer.optional = false;
    },
    until: 'passed',
  });
  passed.promise.catch((error) => stack.keepForClose(error));
  if (optional) {
    const begin = new Barrier(stack, BEGIN_OPTIONAL);
    begin.promise.catch(ignore);
    passOrHold(stage, begin);
  }
  if (length > 0) passOrHold(stage, waits ? data : Buffer.from(data));
  passOrHold(stage, passed);
  spend(costOf(length));
  return waits ? passed.promise.then(() => roomAtBase(stack)) : roomAtBase(stack);
}

function passOrHold(stage: LayerStage, item: Item): void {
  if (stage.output === 'idle' || stage.output === 'busy') return void pass(stage.below, item);
  stage.heldSends ??= [];
  stage.heldSends.push(item);
}

function roomAtBase(stack: Stack): Promise<void> {
  if (stack.writer.hasRoom) return spend(0) ? nextTurn() : DONE;
  const room = new Barrier(stack, ROOM);
  room.arrive();
  return room.promise;
}
