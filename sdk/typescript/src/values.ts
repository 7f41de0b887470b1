/** Makes the records that hold values. */

import { fromBase64, toBase64, utf8 } from "./bytes.js";
import { ErasedError, SealedError } from "./errors.js";
import { authorOf, Change, Item, Seal, Stored, WireItem, WireValue } from "./records.js";
import { written } from "./written.js";

type Content = Pick<Change<unknown>, "value" | "bytes">;

/** Each sealed record's opened value, or why it has none. It is kept apart, so that printing the record shows no plaintext. */
const held = new WeakMap<object, Content | SealedError>();

function contentOf(wire: WireValue): Content {
  const bytes = wire.value_base64 === undefined ? utf8(typeof wire.value === "string" ? wire.value : (wire[written] ?? "")) : fromBase64(wire.value_base64);
  return { value: wire.value_base64 === undefined ? wire.value : bytes, bytes };
}

/** JSON.stringify would spell out each byte as a field. */
const plainJson = {
  value(this: Change): object {
    const { bytes, ...rest } = this;
    return rest.value === bytes ? { ...rest, value: undefined, value_base64: toBase64(bytes) } : rest;
  },
};

/** An unopened value is left out, so that one such item does not fail the JSON of a list. */
const sealedJson = {
  value(this: Change): object {
    const names = Object.keys(this).filter((name) => this.sealed?.opened || (name !== "value" && name !== "bytes")) as (keyof Change)[];
    const json = Object.fromEntries(names.map((name) => [name, this[name]]));
    if (this.clear instanceof Uint8Array) [json.clear, json.clear_base64] = [undefined, toBase64(this.clear)];
    return this.sealed?.opened ? plainJson.value.call(json as unknown as Change) : json;
  },
};

/** An erasure comes before any other reason. */
export function sealedBecause({ readers, erased }: Seal, reason: string): SealedError {
  if (erased) return new ErasedError(0, { code: "erased", detail: `the value has been erased, by ${JSON.stringify(erased.account)} at ${erased.time}` });
  return new SealedError(0, { code: "sealed", detail: `the value is sealed for ${JSON.stringify(readers)}, and ${reason}` });
}

/** Completes a sealed record that no caller has yet. */
export function fill(change: Change<unknown> & { sealed: Seal }, outcome: WireValue | SealedError): void {
  held.set(change, outcome instanceof SealedError ? outcome : contentOf(outcome));
  change.sealed.opened = !(outcome instanceof SealedError);
}

export function whyUnopened(change: Change<unknown>): SealedError | undefined {
  if (!change.sealed || change.sealed.opened) return undefined;
  return (held.get(change) as SealedError | undefined) ?? sealedBecause(change.sealed, "there is no identity to open it with");
}

function toSealed(wire: WireItem, { readers, sha256, size, account, version, erased }: Omit<Seal, "opened">): Change<unknown> {
  function opened(): Content {
    const why = whyUnopened(change);
    if (why) throw why;
    return held.get(change) as Content;
  }
  const change: Change<unknown> = {
    key: wire.key,
    deleted: false,
    get value() {
      return opened().value;
    },
    get bytes() {
      return opened().bytes;
    },
    sealed: { readers, sha256, size, account, version, ...(erased && { erased }), opened: false },
    clear: contentOf(wire).value as Stored,
  };
  return Object.defineProperty(change, "toJSON", sealedJson);
}

/** A sealed value is left unopened. */
export function toChange<T = Stored>(wire: WireItem): Change<T> {
  if (wire.sealed) return toSealed(wire, wire.sealed) as Change<T>;
  const { value, bytes } = contentOf(wire);
  return Object.defineProperty({ key: wire.key, deleted: wire.deleted === true, value: value as T, bytes }, "toJSON", plainJson);
}

export const toItem = <T = Stored>(wire: WireItem): Item<T> => Object.assign(toChange<T>(wire), { version: wire.version, height: wire.height }, authorOf(wire), wire.change && { change: wire.change });
