export { type Recorder, record } from './record.js';
export { openReplay } from './replay.js';
