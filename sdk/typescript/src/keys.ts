/** An account's keys, of Ed25519 or of P-256. A public key is text, as accounts list it. */

import { concat, fromBase64, fromBase64Url, fromHex, toHex, unshared } from "./bytes.js";
import { ed25519Holds } from "./proof/signatures.js";

export const isP256 = (key: string): boolean => key.startsWith("p256:");

export const isKey = (text: string): boolean => /^(p256:0[23])?[0-9a-f]{64}$/i.test(text);

export const ecdsa = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** WebCrypto reads no DER signature, and not every runtime's reads a compressed point. Only a P-256 key needs this to be loaded. */
const loadP256 = async () => (await import("@noble/curves/nist.js")).p256;

const compressed = (x: Uint8Array, y: Uint8Array): string => `p256:0${2 + (y[31] & 1)}${toHex(x)}`;

/** Gives the key, and its public half. */
async function importKey(format: "pkcs8" | "spki", der: Uint8Array): Promise<[CryptoKey, string]> {
  const as = (algorithm: string | typeof ecdsa): Promise<CryptoKey> => crypto.subtle.importKey(format, unshared(der), algorithm, true, [format === "pkcs8" ? "sign" : "verify"]);
  const key = await as("Ed25519").catch(() => as(ecdsa)).catch((cause: unknown) => Promise.reject(new TypeError("the key is neither Ed25519 nor P-256", { cause })));
  const { x = "", y } = await crypto.subtle.exportKey("jwk", key);
  return [key, y ? compressed(fromBase64Url(x), fromBase64Url(y)) : toHex(fromBase64Url(x))];
}

const tagged = (tag: number, body: Uint8Array): Uint8Array => concat(Uint8Array.from(body.length < 128 ? [tag, body.length] : [tag, 0x81, body.length]), body);

/** WebCrypto reads what `openssl ecparam` saves only inside PKCS #8. The constant is that format's version, and the name of P-256. */
const asPkcs8 = (sec1: Uint8Array): Uint8Array => tagged(0x30, concat(fromHex("020100301306072a8648ce3d020106082a8648ce3d030107"), tagged(4, sec1)));

export async function readPrivateKey(pem: string): Promise<[CryptoKey, string]> {
  const [, isSec1, body] = /-----BEGIN (EC )?PRIVATE KEY-----([^-]+)-----END/.exec(pem) ?? [];
  if (!body) throw new TypeError("the key is not PEM text with a BEGIN PRIVATE KEY block");
  return importKey("pkcs8", isSec1 ? asPkcs8(fromBase64(body)) : fromBase64(body));
}

/** Takes a key as accounts list it, its bare bytes, PEM or DER. */
export async function readPublicKey(given: string | Uint8Array): Promise<string> {
  if (typeof given === "string") {
    const body = /-----BEGIN PUBLIC KEY-----([^-]+)-----END/.exec(given)?.[1];
    return body ? readPublicKey(fromBase64(body)) : given.trim();
  }
  if (given.length === 32) return toHex(given);
  if (given.length === 33) return `p256:${toHex(given)}`;
  return given.length === 65 ? compressed(given.subarray(1, 33), given.subarray(33)) : (await importKey("spki", given))[1];
}

export async function holds(key: string, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
  if (!isP256(key)) return ed25519Holds(fromHex(key), message, signature);
  return signature.length === 64 && (await loadP256()).verify(signature, message, fromHex(key.slice(5)), { lowS: false });
}

/** Gives r and s of an ECDSA signature that is in DER, and anything else as it is. */
export async function withoutDer(signature: Uint8Array): Promise<Uint8Array> {
  const { Signature } = await loadP256();
  try {
    return Signature.fromBytes(signature, "der").toBytes("compact");
  } catch {
    return signature;
  }
}
