/** The notation of docs/formats.md. In this folder, whatever does not hold throws. */

import { sha256 } from "@noble/hashes/sha2.js";
import { toHex, unshared, utf8 } from "../bytes.js";

/** A text of ASCII, whose characters are its bytes. An array for each short text would take most of the time of checking a list. */
class Ascii {
  constructor(readonly text: string) {}
}

const shortAscii = /^[ -~]{0,200}$/;

/** Bytes in order. A number is one byte. They are joined once, when they are hashed. */
export type Encoded = number | Uint8Array | Ascii | readonly Encoded[];

export const zero: Uint8Array = new Uint8Array(32);

export function ensure(holds: unknown, otherwise: string): asserts holds {
  if (!holds) throw new RangeError(otherwise);
}

export const quoted = (text: string): string => JSON.stringify(text.slice(0, 70));

function sizeOf(part: Encoded): number {
  if (typeof part === "number") return 1;
  if (part instanceof Ascii) return part.text.length;
  if (part instanceof Uint8Array) return part.length;
  let size = 0;
  for (let i = 0; i < part.length; i++) size += sizeOf(part[i]);
  return size;
}

export function join(...parts: Encoded[]): Uint8Array {
  const joined = new Uint8Array(sizeOf(parts));
  let at = 0;
  function put(part: Encoded): void {
    if (typeof part === "number") joined[at++] = part;
    else if (part instanceof Ascii) for (let i = 0, { text } = part; i < text.length; i++) joined[at++] = text.charCodeAt(i);
    else if (part instanceof Uint8Array) joined.set(part, (at += part.length) - part.length);
    else for (let i = 0; i < part.length; i++) put(part[i]);
  }
  put(parts);
  return joined;
}

export const same = (a: Encoded, b: Encoded): boolean => toHex(join(a)) === toHex(join(b));

/** Writes seven bits in each byte, lowest first. */
export function n(number: number | bigint | boolean): Encoded {
  if (Number(number) < 128) return Number(number);
  return typeof number === "bigint" ? [Number(number & 127n) | 128, n(number >> 7n)] : [(Number(number) % 128) | 128, n(Math.floor(Number(number) / 128))];
}

/** Gives the number at the start, and the rest. */
export function readN(data: Uint8Array): [number, Uint8Array] {
  if (!(data[0] >= 128)) return [data[0], data.subarray(1)];
  const [higher, rest] = readN(data.subarray(1));
  return [higher * 128 + (data[0] & 127), rest];
}

export function u64(number: number | bigint): Uint8Array {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setBigUint64(0, BigInt(number));
  return bytes;
}

/** The encoder would put another character in place of half a surrogate pair, and so hash another text. */
export function exactUtf8(text: string): Uint8Array {
  ensure(!/\p{Surrogate}/u.test(text), "a text has half of a surrogate pair");
  return utf8(text);
}

export function sized(data: string | Encoded): Encoded {
  const bytes = typeof data !== "string" ? data : shortAscii.test(data) ? new Ascii(data) : exactUtf8(data);
  return [n(sizeOf(bytes)), bytes];
}

export const listed = (parts: readonly Encoded[]): Encoded => [n(parts.length), parts];

export const optional = (part: Encoded | undefined): Encoded => (part === undefined ? 0 : [1, part]);

/** Sets a bit for each that is true, from the lowest. */
export const flags = (...bits: boolean[]): number => bits.reduce((sum, bit, place) => sum | (Number(bit) << place), 0);

export const tagged = (tag: string, ...parts: Encoded[]): Uint8Array => join(utf8(tag), 0, parts);

export const hash = (...parts: Encoded[]): Uint8Array => sha256(join(parts));

export const taggedHash = (tag: string, ...parts: Encoded[]): Uint8Array => sha256(tagged(tag, parts));

/** It is `taggedHash` for megabytes, which WebCrypto hashes many times as fast. */
export const largeTaggedHash = async (tag: string, ...parts: Encoded[]): Promise<Uint8Array> => new Uint8Array(await crypto.subtle.digest("SHA-256", unshared(tagged(tag, parts))));

/** Reads a time of RFC 3339, and cuts it to microseconds. */
export function microsOf(text: string): bigint {
  const [, whole, fraction = "", zone] = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/.exec(text.toUpperCase()) ?? [];
  const milliseconds = Date.parse(whole + zone);
  ensure(!Number.isNaN(milliseconds), `${quoted(text)} is not a time of RFC 3339`);
  return BigInt(milliseconds) * 1000n + BigInt(fraction.padEnd(6, "0").slice(0, 6));
}

/** Writes a time as replicas do. */
export function timeText(micros: bigint): string {
  const fraction = ((micros % 1_000_000n) + 1_000_000n) % 1_000_000n;
  return new Date(Number((micros - fraction) / 1000n)).toISOString().slice(0, -5) + `.${String(fraction).padStart(6, "0")}`.replace(/\.?0*$/, "") + "Z";
}
