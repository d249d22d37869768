// node tar-command.js list ARCHIVE              each entry's size and name
// node tar-command.js head ARCHIVE              each file's first line, expanded if its name ends in .gz
// node tar-command.js create ARCHIVE FILE...
import { stat } from 'node:fs/promises';
import { ChannelError, gzip, openFile } from 'chanstack';
import { addEntry, type Entry, endArchive, entries } from './tar.js';

async function firstLine({ name, content }: Entry): Promise<string> {
  if (name.endsWith('.gz')) await content.push(gzip());
  try {
    return (await content.readLine({ maxSize: 1000 })) ?? '';
  } catch (error) {
    // A fault inside an entry leaves the archive good.
    if (!(error instanceof ChannelError)) throw error;
    process.exitCode = 1;
    return `(${error.message})`;
  }
}

const [command, path = '', ...files] = process.argv.slice(2);
if (command !== 'list' && command !== 'head' && command !== 'create')
  throw new Error('the commands are list, head and create');

await using archive = await openFile(path, command === 'create' ? 'w' : 'r');
if (path.endsWith('gz')) await archive.push(gzip());

if (command === 'create') {
  for (const name of files) {
    await using file = await openFile(name);
    await addEntry(archive, { name, size: (await stat(name)).size }, (content) => file.copyTo(content));
  }
  await endArchive(archive);
} else {
  for await (const entry of entries(archive)) {
    if (command === 'list') console.log(`${entry.size} ${entry.name}`);
    else if (entry.type === '0') console.log(`${entry.name}: ${await firstLine(entry)}`);
  }
  // The checksum of a compressed archive comes after its padding.
  await archive.readAll({ maxSize: 16 * 1024 * 1024 });
}
