// Reads and writes tar archives as GNU tar does. Each entry is a section. tar-command.ts uses this from a shell.
import { type Channel, ChannelError } from 'chanstack';

const BLOCK = 512;
const MAX_NAME_FIELD = 100;
const MAX_EXTENSION_SIZE = 64 * 1024;

export interface Entry {
  name: string;
  size: number;
  /** '0' is a file, '5' a folder, '2' a symbolic link, and 'S' a file that is stored without its holes. */
  type: string;
  /** Open until the loop goes on. What you leave unread is passed over. */
  content: Channel;
}

export async function* entries(archive: Channel): AsyncGenerator<Entry> {
  let extended: { path?: string; size?: string } = {};
  for (;;) {
    const block = await archive.readExactly(BLOCK);
    if (block.every((byte) => byte === 0)) return;
    if (numberIn(block.subarray(148, 156)) !== checksumOf(block))
      throw new ChannelError('BAD_DATA', 'a tar header has a wrong checksum');
    const type = textIn(block.subarray(156, 157)) || '0';
    // A sparse file's map of holes may go on in further blocks.
    for (let more = type === 'S' && block[482]; more; ) more = (await archive.readExactly(BLOCK))[504];
    const size = Number(extended.size ?? numberIn(block.subarray(124, 136)));
    if (!Number.isSafeInteger(size) || size < 0)
      throw new ChannelError('BAD_DATA', 'a tar size is not a count');
    {
      await using content = await archive.section(size);
      // 'L', 'K', 'x' and 'g' are no files: they hold what does not fit in the next header.
      if (type === 'L') extended.path = textIn(await content.readAll({ maxSize: MAX_EXTENSION_SIZE }));
      else if (type === 'x') extended = await readPaxRecords(content);
      else if (type !== 'K' && type !== 'g') {
        const name = extended.path ?? nameIn(block);
        yield { name, size: type === 'S' ? numberIn(block.subarray(483, 495)) : size, type, content };
        extended = {};
      }
    }
    await archive.skip(paddingAfter(size));
  }
}

/** `fill` must write exactly `size` bytes, or the call rejects. */
export async function addEntry(
  archive: Channel,
  { name, size, type = '0' }: { name: string; size: number; type?: string },
  fill: (content: Channel) => Promise<unknown>,
): Promise<void> {
  if (Buffer.byteLength(name) > MAX_NAME_FIELD) {
    const longName = { name: '././@LongLink', size: Buffer.byteLength(name) + 1, type: 'L' };
    await addEntry(archive, longName, (content) => content.write(`${name}\0`));
  }
  await archive.write(headerOf(name, size, type));
  const content = await archive.section(size, { direction: 'write' });
  await fill(content);
  await content.close();
  await archive.write(Buffer.alloc(paddingAfter(size)));
}

export const endArchive = (archive: Channel): Promise<void> => archive.write(Buffer.alloc(2 * BLOCK));

function headerOf(name: string, size: number, type: string): Buffer {
  const block = Buffer.alloc(BLOCK);
  block.write(name, 0, MAX_NAME_FIELD);
  block.write('0000644\0' + '0000000\0' + '0000000\0', 100); // mode, owner, group
  if (size < 8 ** 11) block.write(size.toString(8).padStart(11, '0'), 124);
  else block.write(`80${size.toString(16).padStart(22, '0')}`, 124, 'hex');
  block.write(Math.floor(Date.now() / 1000).toString(8), 136);
  block.write(type, 156);
  block.write('ustar  ', 257);
  block.write(`${checksumOf(block).toString(8).padStart(6, '0')}\0 `, 148);
  return block;
}

/** Each record is "LENGTH KEY=VALUE\n", and its length counts all of that. */
async function readPaxRecords(content: Channel): Promise<Record<string, string>> {
  const records: Record<string, string> = {};
  for (;;) {
    const digits = await content.readUntil(' ', { maxSize: 10 });
    if (!digits) return records;
    const left = Number(String(digits)) - digits.length - 1;
    if (!(Number.isInteger(left) && left > 0 && left <= MAX_EXTENSION_SIZE))
      throw new ChannelError('BAD_DATA', 'a pax record has a bad length');
    const [, key, value = ''] = /^(path|size)=(.*)\n$/s.exec(String(await content.readExactly(left))) ?? [];
    if (key) records[key] = value;
  }
}

function nameIn(block: Buffer): string {
  const prefix = textIn(block.subarray(257, 263)) === 'ustar' ? textIn(block.subarray(345, 500)) : '';
  return (prefix && `${prefix}/`) + textIn(block.subarray(0, MAX_NAME_FIELD));
}

/** Octal digits, or from 8 GiB on a marker and a binary number. */
function numberIn(field: Buffer): number {
  return Number(field[0] === 0x80 ? `0x${field.toString('hex', 1)}` : `0o${textIn(field).trim()}`);
}

/** The checksum's own field counts as spaces. */
function checksumOf(block: Buffer): number {
  return block.reduce((sum, byte, at) => sum + (at >= 148 && at < 156 ? 0x20 : byte), 0);
}

const textIn = (field: Buffer): string => String(field).split('\0', 1).join();
const paddingAfter = (size: number): number => (BLOCK - (size % BLOCK)) % BLOCK;
