/** A put that needs a client to complete it. */

import { encrypt } from "./age.js";
import { toBase64, toHex } from "./bytes.js";
import { writePlaintext } from "./plaintext.js";
import { hash, quoted } from "./proof/encoding.js";

interface Completed {
  /** The op's field "sealed". */
  sealed: string;
  /** The age file, in base64. */
  body: string;
  chain: string;
  account: string;
}

export class Sealing {
  readonly readers: readonly string[];
  #secret: string;
  #completed?: Completed;

  /** `index` is the op's place in its transaction. */
  constructor(readonly index: number, readonly key: string, readers: readonly string[], secret: string) {
    if (!Array.isArray(readers) || readers.some((name) => typeof name !== "string")) throw new TypeError(`sealFor is a list of accounts' names, such as ["alder", "birch"]`);
    if (readers.length === 0) throw new TypeError("a sealed value needs at least one reader");
    [this.readers, this.#secret] = [[...readers], secret];
  }

  get completed(): Completed | undefined {
    return this.#completed;
  }

  async complete(chain: string, account: string, recipients: Map<string, readonly string[]>): Promise<void> {
    if (!this.#completed) {
      const body = await encrypt(writePlaintext(chain, this.key, account, this.readers, this.#secret), this.readers.map((name) => [name, recipients.get(name) ?? []]));
      // Each encryption differs, and a retry must repeat the first, which another call may have made meanwhile.
      this.#completed ??= { sealed: JSON.stringify({ readers: this.readers, sha256: toHex(hash(body)), size: body.length }), body: toBase64(body), chain, account };
      this.#secret = "";
    }
    if (this.#completed.chain === chain && this.#completed.account === account) return;
    throw new TypeError(`the value of ${quoted(this.key)} was sealed by another account, or for another chain, so its readers would refuse it`);
  }
}
