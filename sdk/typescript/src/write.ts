/** One transaction on its way to an outcome. */

import { concat, fromBase64, fromHex, toBase64, toHex, utf8 } from "./bytes.js";
import { canonical, Json, parse, stringify } from "./json.js";
import { Proposal } from "./proposal.js";
import { Receipt } from "./records.js";
import { Transaction } from "./transaction.js";

/**
 * What may have reached a replica and got no definite answer, with its id if that is known.
 * This lasts as long as the transaction, so that a later call with it knows too.
 */
const doubts = new WeakMap<Transaction | Proposal, string | undefined>();

/** Writes text after its length, which has seven bits in each byte. */
function withLength(text: string): Uint8Array {
  const length: number[] = [];
  let size = utf8(text).length;
  for (; size >= 128; size >>= 7) length.push((size & 127) | 128);
  return concat(Uint8Array.from([...length, size]), utf8(text));
}

type Fields = Record<string, Json>;

/** Undoes the ways in which a replica spells a field of a condition or an op differently. */
function meaning([name, field]: [string, Json]): string {
  if (name === "value_base64") return `bytes ${toBase64(fromBase64(field as string))}`;
  if (name === "value" && typeof field === "string") return `bytes ${toBase64(utf8(field))}`;
  if (["amount", "min", "max"].includes(name)) return `${name} ${/^-[0.]*[1-9]/.test(String(field))} ${canonical(String(field))}`;
  return `${name} ${stringify(field)}`;
}

function content(body: Fields): string {
  const steps = [body.if, body.ops].map((part) => ((part ?? []) as Fields[]).map((step) => Object.entries(step).map(meaning).sort()));
  return JSON.stringify([body.nonce, String(body.expires).replace(/\.0*Z|(\.\d*?)0*Z/, "$1Z"), body.signers, steps]);
}

export class Write {
  /** These two are the latest answer, which is the outcome once `settled` is set. */
  receipt?: Partial<Receipt>;
  error?: unknown;
  settled = false;

  /** `signer` is the sender's account, if the body is signed. */
  constructor(readonly transaction: Transaction | Proposal, readonly body: string, readonly signer?: string) {}

  get inDoubt(): boolean {
    return doubts.has(this.transaction);
  }

  /** A token does not say whose it is, so the id of what is not signed must come from a replica. */
  get id(): string | undefined {
    return doubts.get(this.transaction);
  }

  get nonce(): string | undefined {
    return this.transaction instanceof Proposal ? (this.#payload()?.nonce as string | undefined) : this.transaction.nonce;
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

  /** Works out the id of a signed write in doubt. A page that is not secure cannot hash. */
  async deriveId(chain?: string): Promise<void> {
    const { nonce, signer } = this;
    if (!this.inDoubt || this.id || !chain || signer === undefined || typeof nonce !== "string" || !crypto.subtle) return;
    const named = concat(utf8("kauri/transaction/v1\0"), fromHex(chain), withLength(signer), withLength(nonce));
    this.doubt(toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", named))));
  }

  hasContent(ordered?: Json): boolean {
    const sent = this.#payload();
    return sent !== undefined && Boolean(ordered) && content(sent) === content(ordered as Fields);
  }

  #payload(): Fields | undefined {
    try {
      return parse(this.signer === undefined ? this.body : Proposal.parse(this.body).payload) as Fields;
    } catch {
      return undefined;
    }
  }
}
