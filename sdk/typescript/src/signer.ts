import { timeOf } from "./arguments.js";
import { concat, toBase64, toBase64Url, toHex, unshared, utf8 } from "./bytes.js";
import { messageOf, Tag } from "./dryrun.js";
import { ecdsa, holds, isKey, isP256, readPrivateKey, readPublicKey, withoutDer } from "./keys.js";
import { hash } from "./proof/encoding.js";
import { Proposal } from "./proposal.js";
import { Transaction } from "./transaction.js";

/**
 * Signs a message with a key in an HSM or a KMS. It gives 64 bytes or, for ECDSA with SHA-256, DER.
 * A client calls it once for a write or a part of a batch, twice to ask or approve in the inbox, and each half hour
 * for a read token. With no genesis, that token also goes with a write that adds, so that the receipt has results.
 */
export type SignFunction = (message: Uint8Array) => Uint8Array | ArrayBuffer | Promise<Uint8Array | ArrayBuffer>;

/** Gives the root of the tree of RFC 6962, in which a node with no sibling moves up as it is. */
function rootOf(payloads: Uint8Array[]): Uint8Array {
  let level = payloads.map((payload) => hash(0, payload));
  while (level.length > 1) level = level.flatMap((node, i, all) => (i % 2 === 1 ? [] : [i + 1 < all.length ? hash(1, node, all[i + 1]) : node]));
  return level[0];
}

/** An account's Ed25519 or P-256 key. What it signs, every replica checks for itself. */
export class Signer {
  readonly publicKey: string;

  /** `publicKey` is as accounts list it. The private key need not be extractable. */
  constructor(readonly account: string, private readonly privateKey: CryptoKey | SignFunction, publicKey: string) {
    if (!isKey(publicKey)) throw new TypeError("a public key is 64 hex digits for Ed25519, or p256: and the 66 hex digits of a compressed point");
    this.publicKey = publicKey.toLowerCase();
  }

  /** Reads an Ed25519 or P-256 key as `kauri keygen --key` or openssl saves it. */
  static async fromPem(account: string, pem: string): Promise<Signer> {
    return new Signer(account, ...(await readPrivateKey(pem)));
  }

  /** Signs with a key that is kept elsewhere, and checks each signature. `publicKey` is text, as accounts list it or in PEM, or bytes, bare or in DER. */
  static async fromFunction(account: string, publicKey: string | Uint8Array, sign: SignFunction): Promise<Signer> {
    return new Signer(account, sign, await readPublicKey(publicKey));
  }

  /** Gives the body to post to /v1/batches, for some payloads under one signature. */
  async signBatch(chain: string, payloads: string[]): Promise<string> {
    if (payloads.length === 0) throw new TypeError("a batch has at least one payload");
    const leaves = payloads.map(utf8);
    const signature = toHex(await this.#sign(utf8(`kauri/signed-batch/v1\0${chain.toLowerCase()}\0${this.account}\0${toHex(rootOf(leaves))}`)));
    return JSON.stringify({ account: this.account, payloads_base64: leaves.map(toBase64), signatures: [{ key: this.publicKey, signature }] });
  }

  /** Gives the body to post. */
  async signTransaction(chain: string, transaction: Transaction): Promise<string> {
    return (await this.approve(chain, transaction.toProposal(this.account))).toString();
  }

  /** Gives the proposal with this key's signature added. Unlike `Client.approve`, it opens no sealed value first. */
  async approve(chain: string, proposal: Proposal): Promise<Proposal> {
    return this.#endorse("kauri/signed", chain, proposal);
  }

  /** Is `approve` for a dry run. Nothing can be ordered with this signature. */
  async approveDryRun(chain: string, proposal: Proposal): Promise<Proposal> {
    return this.#endorse("kauri/dry-run", chain, proposal);
  }

  /** Makes a bearer token that only reads. It lasts a day at most. */
  async readToken(chain: string, expires: Date): Promise<string> {
    if (Number(expires) - Date.now() > 86_400_000) throw new TypeError("a self-signed token lasts at most 24 hours; sign one that expires sooner");
    const claims = utf8(JSON.stringify({ chain, account: this.account, key: this.publicKey, expires: timeOf(expires) }));
    return `kauri-read.${toBase64Url(claims)}.${toBase64Url(await this.#sign(concat(utf8("kauri/read-token/v1\0"), claims)))}`;
  }

  async #endorse(tag: Tag, chain: string, proposal: Proposal): Promise<Proposal> {
    const signature = toHex(await this.#sign(messageOf(tag, chain, proposal, this.publicKey)));
    const others = proposal.signatures.filter(({ key }) => key !== this.publicKey);
    return new Proposal(proposal.account, proposal.payload, [...others, { key: this.publicKey, signature }], proposal.bodies);
  }

  async #sign(message: Uint8Array): Promise<Uint8Array> {
    const { privateKey, publicKey } = this;
    if (typeof privateKey !== "function") return new Uint8Array(await crypto.subtle.sign(isP256(publicKey) ? ecdsa : "Ed25519", privateKey, unshared(message)));
    const made = await privateKey(message.slice());
    const bytes = typeof made === "object" ? new Uint8Array(made) : new Uint8Array();
    const signature = isP256(publicKey) ? await withoutDer(bytes) : bytes;
    if (signature.length !== 64) throw new TypeError("the signer gave no signature: it must give 64 bytes, or DER for P-256, not hex or base64");
    // A key that is kept elsewhere may not be the one that it is said to be.
    if (await holds(publicKey, message, signature)) return signature;
    throw new TypeError(`the signer's signature does not hold for the key ${publicKey}: it has another key, or does not sign the message as it is given`);
  }
}
