import { timeOf } from "./arguments.js";
import { concat, fromBase64, fromBase64Url, toBase64Url, toHex, unshared, utf8 } from "./bytes.js";
import { messageOf, Tag } from "./dryrun.js";
import { Proposal } from "./proposal.js";
import { Transaction } from "./transaction.js";

/** An account's Ed25519 key. What it signs, every replica checks for itself. */
export class Signer {
  /** `publicKey` is in hex, as accounts list it. The private key need not be extractable. */
  constructor(readonly account: string, private readonly privateKey: CryptoKey, readonly publicKey: string) {}

  /** Reads a key as `kauri keygen --key` or `openssl genpkey -algorithm ed25519` saves it. */
  static async fromPem(account: string, pem: string): Promise<Signer> {
    const body = /-----BEGIN PRIVATE KEY-----([^-]+)-----END/.exec(pem);
    if (!body) throw new TypeError("the key is not PEM text with a BEGIN PRIVATE KEY block");
    const key = await crypto.subtle.importKey("pkcs8", unshared(fromBase64(body[1])), "Ed25519", true, ["sign"]);
    const { x = "" } = await crypto.subtle.exportKey("jwk", key);
    return new Signer(account, key, toHex(fromBase64Url(x)));
  }

  /** Gives the body to post. */
  async signTransaction(chain: string, transaction: Transaction): Promise<string> {
    return (await this.approve(chain, transaction.toProposal(this.account))).toString();
  }

  /** Gives the proposal with this key's signature added. Unlike `Client.approve`, it opens no sealed value first. */
  async approve(chain: string, proposal: Proposal): Promise<Proposal> {
    return this.#endorse("kauri/signed/v1", chain, proposal);
  }

  /** Is `approve` for a dry run. Nothing can be ordered with this signature. */
  async approveDryRun(chain: string, proposal: Proposal): Promise<Proposal> {
    return this.#endorse("kauri/dry-run/v1", chain, proposal);
  }

  /** Makes a bearer token that only reads. It lasts a day at most. */
  async readToken(chain: string, expires: Date): Promise<string> {
    if (Number(expires) - Date.now() > 86_400_000) throw new TypeError("a self-signed token lasts at most 24 hours; sign one that expires sooner");
    const claims = utf8(JSON.stringify({ chain, account: this.account, key: this.publicKey, expires: timeOf(expires) }));
    return `kauri-read.${toBase64Url(claims)}.${toBase64Url(await this.#sign(concat(utf8("kauri/read-token/v1\0"), claims)))}`;
  }

  async #endorse(tag: Tag, chain: string, proposal: Proposal): Promise<Proposal> {
    const signature = toHex(await this.#sign(messageOf(tag, chain, proposal)));
    const others = proposal.signatures.filter(({ key }) => key !== this.publicKey);
    return new Proposal(proposal.account, proposal.payload, [...others, { key: this.publicKey, signature }], proposal.bodies);
  }

  async #sign(message: Uint8Array): Promise<Uint8Array> {
    return new Uint8Array(await crypto.subtle.sign("Ed25519", this.privateKey, unshared(message)));
  }
}
