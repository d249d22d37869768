// A tour: stacks that change in mid-stream, a look inside one, a followed file, and then each wire format over its own base.
import { commOverSocket } from './demo/comm.js';
import { followALog } from './demo/follow.js';
import { lookInside } from './demo/inside.js';
import { kvOverFifos } from './demo/kv.js';
import { tlsAndBack } from './demo/secure.js';
import { skillOverStdio } from './demo/skill.js';
import { switchInMidStream } from './demo/switching.js';

await switchInMidStream();
await tlsAndBack();
await lookInside();
await followALog();
await kvOverFifos();
await commOverSocket();
await skillOverStdio();
