/** The bytes of sealed values. */

import { Encoded, listed, n, optional, sized, u64, zero } from "./encoding.js";
import { Fields } from "./fields.js";

const sealedFlag = 2;

const readers = (s: Fields): Encoded => listed(s.texts("readers").map(sized));

/** Encodes what a put says of its body. */
export const sealing = (s: Fields): Encoded => [readers(s), s.hex("sha256", 32, zero), n(s.number("size", 0)), n(s.flag("keep"))];

const erasure = (e: Fields): Encoded => [sized(e.text("account")), n(e.number("version")), u64(e.time("time"))];

/** Adds the item's seal, if it has one, to its encoded value. Only an attestation can show an erasure. */
export function withSeal(item: Fields, value: readonly [flags: number, data: Encoded], attested: boolean): Encoded {
  if (!item.has("sealed")) return value;
  const seal = item.part("sealed", (s) => [
    [readers(s), s.hex("sha256"), n(s.number("size"))],
    [sized(s.text("account")), n(s.number("version")), n(s.number("height")), n(s.number("index"))],
    attested ? optional(s.has("erased") ? s.part("erased", erasure) : undefined) : [],
  ]);
  return [value[0] | sealedFlag, value[1], seal];
}
