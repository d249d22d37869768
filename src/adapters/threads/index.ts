export { shareChannel } from './host.js';
export { openShared } from './shared-channel.js';
