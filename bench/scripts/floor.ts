import { readFileSync } from 'node:fs';

let count = 0;
for (const line of readFileSync(process.argv[2] as string, 'utf8').split('\n'))
  if (line.includes('WARN')) count++;
console.log(count);
