export { type RunOptions, runCommand } from './client/client.js';
export type { ClientOptions } from './client/connecting.js';
export { masterStatus, restartMaster, stopMaster } from './client/control.js';
export { type Command, type Commands, serveCommand } from './command/command.js';
export {
  connectDescriptors,
  type DescriptorChannel,
  type DescriptorSocket,
  listenDescriptors,
  openDescriptorPair,
  openDescriptorSocket,
} from './descriptor-channel.js';
export { zeusFraming } from './framing.js';
export { type Master, type MasterOptions, startMaster } from './master/master.js';
export type { MasterStatus } from './status.js';
