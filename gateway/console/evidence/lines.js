// Reads the lines of a file as gateway/audit/proving/file_lines.py does.

import { joined } from "../lib/notes.js";
import { Invalid, Unverifiable } from "./faults.js";

const MAX_MIB = 128;
const MAX_SIZE = MAX_MIB * 2 ** 20;
const MAX_LINE = 2 ** 20;
const [LINE_FEED, CARRIAGE_RETURN] = [10, 13];
const GZIP = { extraOrComment: 0x14, name: 0x08, nameOffset: 10 };
const UTF16_BY_START = {
  "255,254": "utf-16le",
  "254,255": "utf-16be",
  "123,0": "utf-16le",
  "0,123": "utf-16be",
};
const lenient = new TextDecoder("utf-8", { ignoreBOM: true });

/**
 * Gives each line's bytes without its line end. These ways of saving are undone, and no others: gzip, UTF-16,
 * a byte order mark at the start, CRLF, and a missing line end or empty lines at the very end.
 */
export async function readLines(file) {
  requireRoom(file.size / 2); // UTF-16 doubles the size
  let bytes = new Uint8Array(await file.arrayBuffer());
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) bytes = await inflated(bytes);
  const encoding = UTF16_BY_START[`${bytes[0]},${bytes[1]}`];
  if (encoding) bytes = new TextEncoder().encode(fromUtf16(bytes, encoding));
  const lines = [];
  let [start, size, number, firstEmpty] = [bytes.subarray(0, 3).join() === "239,187,191" ? 3 : 0, 0, 0, 0];
  while (start < bytes.length) {
    const found = bytes.indexOf(LINE_FEED, start);
    const end = found < 0 ? bytes.length : found;
    const length = end - start - (end > start && bytes[end - 1] === CARRIAGE_RETURN);
    number++;
    if (end - start >= MAX_LINE)
      throw new Invalid(`line ${number} is longer than any that the gateway writes`);
    if (length && firstEmpty)
      throw new Invalid(`line ${firstEmpty} is empty; the gateway writes no empty line`);
    if (length) lines.push(bytes.subarray(start, start + length));
    else firstEmpty ||= number;
    size += length + 1;
    requireRoom(size);
    start = end + 1;
  }
  return lines;
}

export function startsWith(line, ascii) {
  return hasAt(line, ascii, 0);
}

export function endsWith(line, ascii) {
  return hasAt(line, ascii, line.length - ascii.length);
}

export function textOf(line) {
  return lenient.decode(line);
}

/** Gives the line's members in the order of `names`, if the line is exactly what the gateway writes for them. */
export function readExactly(line, names) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(line);
    const value = JSON.parse(text);
    return JSON.stringify(value, names) === text ? value : null;
  } catch {
    return null;
  }
}

export function isTextList(value) {
  return Array.isArray(value) && value.every((each) => typeof each === "string");
}

function hasAt(line, ascii, at) {
  for (let index = 0; index < ascii.length; index++)
    if (line[at + index] !== ascii.charCodeAt(index)) return false;
  return true;
}

function requireRoom(size) {
  if (size <= MAX_SIZE) return;
  throw new Unverifiable(
    `it is larger than the ${MAX_MIB} MiB that this page reads. Use \`gateway audit verify\``,
  );
}

function fromUtf16(bytes, encoding) {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    throw new Invalid("the file was saved as UTF-16, and is damaged");
  }
}

/** The browser refuses a wrong checksum, and anything after the first gzip member. */
async function inflated(bytes) {
  const name = bytes.subarray(GZIP.nameOffset, GZIP.nameOffset + 256);
  const isFileName = name[name.findIndex((byte) => byte < 32 || byte === 34)] === 0;
  if (bytes[3] & GZIP.extraOrComment || (bytes[3] & GZIP.name && !isFileName)) {
    throw new Invalid("the gzip header holds a comment or other text, which nothing signs");
  }
  const reader = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")).getReader();
  const pieces = [];
  for (let size = 0; ; ) {
    const { done, value } = await reader.read().catch(() => {
      throw new Invalid("the compressed file is damaged, or something was added after its end");
    });
    if (done) return joined(pieces);
    pieces.push(value);
    size += value.length;
    requireRoom(size / 2);
  }
}
