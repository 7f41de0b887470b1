/** One transaction on its way to an outcome. */

import { fromHex } from "./bytes.js";
import { contentOf, transactionId } from "./proof/content.js";
import { Proposal } from "./proposal.js";
import { Receipt } from "./records.js";
import { Transaction } from "./transaction.js";

/**
 * What may have reached a replica and got no definite answer, with its id if that is known.
 * This lasts as long as the transaction, so that a later call with it knows too.
 */
const doubts = new WeakMap<Transaction | Proposal, string | undefined>();

/** Gives undefined for what is malformed, which no replica can order. */
function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Says whether a transaction may have an add. A false alarm only asks for results that do not come. */
export const mayAdd = (payload: string): boolean => payload.includes('"add"');

export class Write {
  /** These two are the latest answer, which is the outcome once `settled` is set. */
  receipt?: Partial<Receipt>;
  error?: unknown;
  settled = false;

  /** `signer` is the sender's account, if the body is signed or is to be. `unsigned` is set while the body is a payload that its batch is to sign. */
  constructor(readonly transaction: Transaction | Proposal, public body: string, readonly signer?: string, public unsigned = false) {}

  /** It is at least the characters that the write takes in a request, however it is signed. */
  get length(): number {
    return this.unsigned ? Math.ceil((this.body.length * 4) / 3) + 400 : this.body.length + 1;
  }

  get adds(): boolean {
    return mayAdd(this.#payload);
  }

  get inDoubt(): boolean {
    return doubts.has(this.transaction);
  }

  /** A token does not say whose it is, so the id of what is not signed must come from a replica. */
  get id(): string | undefined {
    return doubts.get(this.transaction);
  }

  get nonce(): string | undefined {
    return this.transaction instanceof Proposal ? unlessMalformed(() => (JSON.parse(this.#payload) as { nonce?: string }).nonce) : this.transaction.nonce;
  }

  get isRejected(): boolean {
    return this.receipt?.state === "rejected";
  }

  doubt(id?: unknown): void {
    doubts.set(this.transaction, typeof id === "string" ? id : this.id);
  }

  /** Notes a replica's answer. A passing one may be different at the next try. */
  take(receipt: Partial<Receipt>, error: unknown, passing: boolean): void {
    [this.receipt, this.error] = [receipt, error];
    if (receipt.state !== "pending" && !this.isRejected) this.settled = true;
    // A refusal speaks only for its own request, though it may name the transaction.
    else if (receipt.state === "pending" || this.inDoubt) this.doubt(receipt.id);
    else this.settled = !passing;
  }

  /** Works out the id of a signed write in doubt. */
  deriveId(chain?: string): void {
    const { nonce, signer } = this;
    if (this.inDoubt && !this.id && chain && signer !== undefined) this.doubt(unlessMalformed(() => nonce && transactionId(fromHex(chain), signer, nonce)));
  }

  /** Gives the hash that its receipt must have. */
  content(): string | undefined {
    return unlessMalformed(() => contentOf(this.#payload));
  }

  keyOf(op: number): string | undefined {
    return (JSON.parse(this.#payload) as { ops: { key?: string }[] }).ops[op]?.key;
  }

  get #payload(): string {
    return this.signer === undefined || this.unsigned ? this.body : Proposal.parse(this.body).payload;
  }
}
