// How a program's channels can be watched without changing it.
import { channel as diagnosticsChannel } from 'node:diagnostics_channel';
import { debuglog } from 'node:util';
import { printTrace } from './print-trace.js';
import type { Channel } from './types.js';

const opened = diagnosticsChannel('chanstack:open');
const isDebugging = debuglog('chanstack').enabled;
let channelCount = 0;

export function announce(channel: Channel): void {
  if (isDebugging)
    channel.trace(printTrace(process.stderr, { label: `CHANSTACK ${process.pid} #${++channelCount}` }));
  if (opened.hasSubscribers) opened.publish(channel);
}
