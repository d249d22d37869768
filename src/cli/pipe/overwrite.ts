import { closeSync, fstatSync, ftruncateSync, openSync, readSync } from 'node:fs';
import { MIB } from '../../helpers/bytes.js';
import { writeWhole } from '../../platform/descriptors.js';

/**
 * Gives an open file the contents of another, in one step that no signal handler can come into.
 * It grows first, so that a full disk shows while the old contents are whole. `onCommit` marks where that ends.
 */
export function overwrite(target: number, sourcePath: string, onCommit: () => void): void {
  const source = openSync(sourcePath, 'r');
  const [oldSize, size] = [fstatSync(target).size, fstatSync(source).size];
  try {
    copyRange(source, target, oldSize, size);
  } catch (error) {
    ftruncateSync(target, oldSize);
    throw error;
  }
  onCommit();
  copyRange(source, target, 0, Math.min(oldSize, size));
  if (size <= oldSize) ftruncateSync(target, size);
  closeSync(source);
}

function copyRange(source: number, target: number, start: number, end: number): void {
  const buffer = Buffer.allocUnsafe(MIB);
  for (let at = start; at < end; ) {
    const count = readSync(source, buffer, 0, Math.min(buffer.length, end - at), at);
    if (count === 0) throw new Error('the draft of the output was cut short');
    writeWhole(target, buffer.subarray(0, count), at);
    at += count;
  }
}
