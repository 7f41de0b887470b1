/** Reads JSON so that no field of it goes unchecked. */

import { fromBase64, fromHex, fromUtf8, toBase64 } from "../bytes.js";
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
 * With `canonical`, each field must be spelt so already, and one that has its default must be left out.
 */
export class Fields {
  readonly source: Source;
  readonly #left: Set<string>;
  #always: string[] = [];

  constructor(source: unknown, private readonly reformatted: boolean, private readonly canonical = false) {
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

  requireSpelling(name: string, isCanonical: boolean): void {
    if (this.canonical && !isCanonical) throw new RangeError(`the field "${name}" is not as a replica writes it`);
  }

  /** Names fields that a replica writes even when they have their defaults. */
  always(...names: string[]): void {
    this.#always.push(...names);
    for (const name of names) this.requireSpelling(name, this.has(name));
  }

  has(name: string): boolean {
    return this.#left.has(name);
  }

  any(name: string, absent?: unknown): unknown {
    if (!this.#left.delete(name)) {
      ensure(absent !== undefined, `the field "${name}" is missing`);
      return absent;
    }
    const field = this.source[name];
    const isDefault = Array.isArray(absent) ? Array.isArray(field) && field.length === 0 : field === absent;
    this.requireSpelling(name, !isDefault || this.#always.includes(name));
    return field;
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
    if (absent && !this.has(name)) return absent;
    const text = this.text(name);
    const bytes = bytesOf((this.source[name] = text.toLowerCase()), size);
    this.requireSpelling(name, text === this.source[name] && (absent?.length !== size || bytes.some(Boolean)));
    return bytes;
  }

  time(name: string): bigint {
    const text = this.text(name);
    ensure(!/\.\d{6}0*[1-9]/.test(text), "a block's time is in whole microseconds");
    const micros = microsOf(text);
    this.source[name] = timeText(micros);
    this.requireSpelling(name, text === this.source[name]);
    return micros;
  }

  /** Encodes `value` or `value_base64`. */
  value(): [flags: number, data: Encoded] {
    if (this.has("value")) {
      const [value, text = ""] = [this.any("value"), this.source[written]];
      return typeof value === "string" ? [0, sized(value)] : [1, sized(this.reformatted ? (this.source[written] = compact(text)) : text)];
    }
    const text = this.text("value_base64");
    const bytes = fromBase64(text);
    try {
      this.source.value = fromUtf8(bytes);
      delete this.source.value_base64;
    } catch {
      // Bytes that are not UTF-8 stay as they are.
    }
    this.requireSpelling("value_base64", !("value" in this.source) && toBase64(bytes) === text);
    return [0, sized(bytes)];
  }

  within<T>(source: unknown, read: (fields: Fields) => T): T {
    return new Fields(source, this.reformatted, this.canonical).read(read);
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
    const texts = this.texts(name);
    this.requireSpelling(name, texts.every((text) => text === text.toLowerCase()));
    return texts.map((text) => bytesOf(text, 32));
  }
}
