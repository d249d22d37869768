import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';

const input = createReadStream(process.argv[2] as string);
let count = 0;
for await (const line of createInterface({ input, crlfDelay: Infinity })) if (line.includes('WARN')) count++;
console.log(count);
