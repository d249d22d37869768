import { lines, openFile } from 'chanstack';

const file = await openFile(process.argv[2] as string);
let count = 0;
for await (const line of await file.push(lines())) if (line.includes('WARN')) count++;
await file.close();
console.log(count);
