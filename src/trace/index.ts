export { type PrintTraceOptions, printTrace } from '../channel/index.js';
export { type Recorder, record } from './record.js';
export { openReplay } from './replay.js';
