/** The two kinds of signature, as their libraries check them. */

import { unshared } from "../bytes.js";

const blsDomain = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";

/** A validator's key is the same array each time, and importing it takes as long as checking a signature. */
const imported = new WeakMap<Uint8Array, Promise<CryptoKey>>();

export async function ed25519Holds(key: Uint8Array, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
  const importing = imported.get(key) ?? crypto.subtle.importKey("raw", unshared(key), "Ed25519", false, ["verify"]);
  imported.set(key, importing);
  return crypto.subtle.verify("Ed25519", await importing, unshared(signature), unshared(message));
}

/** Checks the sum of several signatures of one message. The ledger has checked that each key's holder has it. */
export async function blsHolds(keys: Uint8Array[], message: Uint8Array, signature: Uint8Array): Promise<boolean> {
  // It takes tens of milliseconds to load, and a chain whose members have never changed has no need of it.
  const { longSignatures: bls } = (await import("@noble/curves/bls12-381.js")).bls12_381;
  return bls.verify(signature, bls.hash(message, blsDomain), bls.aggregatePublicKeys(keys));
}
