/** Reads JSON so that no field of it goes unchecked. */

import { fromBase64, fromHex, fromUtf8 } from "../bytes.js";
import { compact, written } from "../written.js";
import { Encoded, ensure, microsOf, quoted, sized, timeText } from "./encoding.js";

export type Source = Record<string, unknown> & { [written]?: string };

export function numberOf(field: unknown, name: string): number {
  ensure(Number.isSafeInteger(field) && (field as number) >= 0, `the field "${name}" is missing, or is not a whole number`);
  return field as number;
}

export function bytesOf(text: string, size: number): Uint8Array {
  if (text.length !== 2 * size) throw new RangeError(`${quoted(text)} is not ${2 * size} hex digits`);
  return fromHex(text);
}

/**
 * An object whose fields are taken one by one. Each is left in `source` as a replica would have spelt it.
 * With `reformatted`, a value may have white space between its tokens, which the ledger does not store.
 */
export class Fields {
  readonly source: Source;
  readonly #left: Set<string>;

  constructor(source: unknown, private readonly reformatted: boolean) {
    ensure(typeof source === "object" && source !== null && Object.getPrototypeOf(source) === Object.prototype, "an object is missing");
    this.source = source as Source;
    this.#left = new Set(Object.keys(source));
  }

  /** Runs a reader that must take every field. */
  read<T>(read: (fields: Fields) => T): T {
    const result = read(this);
    for (const name of this.#left) throw new RangeError(`the field ${quoted(name)} is unknown, or does not fit the rest`);
    return result;
  }

  has(name: string): boolean {
    return this.#left.has(name);
  }

  any(name: string, absent?: unknown): unknown {
    if (this.#left.delete(name)) return this.source[name];
    ensure(absent !== undefined, `the field "${name}" is missing`);
    return absent;
  }

  number(name: string, absent?: number): number {
    return numberOf(this.any(name, absent), name);
  }

  text(name: string, absent?: string): string {
    const text = this.any(name, absent);
    ensure(typeof text === "string", `the field "${name}" is not a string`);
    return text;
  }

  flag(name: string): boolean {
    const flag = this.any(name, false);
    ensure(typeof flag === "boolean", `the field "${name}" is not true or false`);
    return flag;
  }

  hex(name: string, size = 32, absent?: Uint8Array): Uint8Array {
    return absent && !this.has(name) ? absent : bytesOf((this.source[name] = this.text(name).toLowerCase()), size);
  }

  time(name: string): bigint {
    const text = this.text(name);
    ensure(!/\.\d{6}0*[1-9]/.test(text), "a block's time is in whole microseconds");
    const micros = microsOf(text);
    this.source[name] = timeText(micros);
    return micros;
  }

  /** Encodes `value` or `value_base64`. */
  value(): Encoded {
    if (this.has("value")) {
      const [value, text = ""] = [this.any("value"), this.source[written]];
      return typeof value === "string" ? [0, sized(value)] : [1, sized(this.reformatted ? (this.source[written] = compact(text)) : text)];
    }
    const bytes = fromBase64(this.text("value_base64"));
    try {
      this.source.value = fromUtf8(bytes);
      delete this.source.value_base64;
    } catch {
      // Bytes that are not UTF-8 stay as they are.
    }
    return [0, sized(bytes)];
  }

  within<T>(source: unknown, read: (fields: Fields) => T): T {
    return new Fields(source, this.reformatted).read(read);
  }

  part<T>(name: string, read: (fields: Fields) => T): T {
    return this.within(this.any(name), read);
  }

  parts<T>(name: string, read: (fields: Fields) => T): T[] {
    return this.items(name).map((each) => this.within(each, read));
  }

  /** A list that is left out is empty. */
  items(name: string): unknown[] {
    const items = this.any(name, []);
    ensure(Array.isArray(items), `the field "${name}" is not a list`);
    return items;
  }

  texts(name: string): string[] {
    const texts = this.items(name);
    ensure(texts.every((each) => typeof each === "string"), `the field "${name}" is not a list of strings`);
    return texts;
  }

  hashes(name: string): Uint8Array[] {
    return this.texts(name).map((text) => bytesOf(text, 32));
  }
}
