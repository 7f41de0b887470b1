/** Delivers writes for a client that believes only attested receipts. */

import { fromHex } from "./bytes.js";
import { Checker, hearsay, inquiryOf, maxPageItems, receiptsRoute } from "./checker.js";
import { Delivery, Sender, settle } from "./delivery.js";
import { KauriError, UnprovedError } from "./errors.js";
import { Failover } from "./failover.js";
import { transactionId } from "./proof/content.js";
import { Receipt } from "./records.js";
import { OtherReply } from "./transport.js";
import { Write } from "./write.js";

function refuseAsReused(write: Write, id: string): void {
  const advice = write.signer === undefined ? "; if you did not use it, the replica has written in your name, so revoke the token" : "";
  const problem = { id, code: "nonce_reused", detail: `the nonce was used for other content${advice}` };
  [write.receipt, write.error, write.settled] = [{ state: "rejected", ...problem }, new KauriError(422, problem), true];
}

/** No refusal can be proved, so a write that a replica has seen is in doubt until it has an attested receipt. */
export class CheckedDelivery extends Delivery {
  /** Why a replica's word that a write was ordered was not believed. */
  #unproved: unknown;

  /** `reader` is the account that reads, if the client signs for it. */
  constructor(failover: Failover, sender: Sender, writes: Write[], isBatch: boolean, private readonly checker: Checker, private readonly reader?: string) {
    super(failover, sender, writes, isBatch);
  }

  protected override get mostFruitlessTries(): number {
    return Math.max(this.failover.transport.replicas, 2);
  }

  protected override whyUnsettled(): [why: string, cause?: unknown, code?: string] {
    if (this.#unproved) return ["no replica proved it", this.#unproved, "unproved"];
    return this.writes[0].isRejected && !this.unanswered ? ["no refusal can be proved"] : super.whyUnsettled();
  }

  protected override take(write: Write, receipt: Partial<Receipt>): void {
    write.doubt();
    write.receipt = receipt;
  }

  protected override noteFailure(writes: Write[], error: unknown): boolean {
    if (error instanceof OtherReply || hearsay(error) instanceof UnprovedError) this.#unproved ??= error;
    return super.noteFailure(writes, error) && !(error instanceof OtherReply);
  }

  protected override async lookUp(writes: Write[], failover: Failover): Promise<void> {
    let why: unknown = new UnprovedError("the validators have no such receipt");
    try {
      for (let first = 0; first < writes.length; first += maxPageItems) await this.#prove(writes.slice(first, first + maxPageItems), failover);
    } catch (error) {
      why = error;
    }
    if (writes.some(({ settled, receipt }) => !settled && (receipt?.state === "committed" || receipt?.state === "failed"))) this.#unproved = why;
  }

  async #prove(writes: Write[], failover: Failover): Promise<void> {
    const [chain, named] = [fromHex(this.checker.chain), writes.flatMap((write) => (write.nonce ? [{ write, nonce: write.nonce }] : []))];
    const [ids, nonces]: string[][] = [[], []];
    for (const { write, nonce } of named) {
      // A nonce finds the account's own transaction even if it may not read what that wrote.
      if (write.signer === undefined || write.signer === this.reader) nonces.push(nonce);
      else ids.push(transactionId(chain, write.signer, nonce));
    }
    const headers = { ...(await this.sender.readCredentials()), "Content-Type": "application/json" };
    const query = { results: writes.some((write) => write.adds) ? "true" : undefined };
    const { account, answer } = await this.checker.attest(failover, inquiryOf({ path: receiptsRoute, query, headers, body: JSON.stringify({ ids, nonces }) }));
    const receipts = new Map((answer.receipts as (Receipt & { content: string })[]).map((receipt) => [receipt.id, receipt]));
    const lineage = this.checker.lineage.map(fromHex);
    for (const { write, nonce } of named) {
      // The nonce may have been used before the chain was refounded.
      const possible = lineage.map((on) => transactionId(on, write.signer ?? account, nonce));
      const id = possible.find((each) => receipts.has(each)) ?? possible[0];
      const found = receipts.get(id);
      write.doubt(id);
      const content = found && write.content();
      if (!content) continue;
      if (found.content === content) settle(write, found.reason ? { ...found, key: write.keyOf(found.culprit ?? 0) } : found);
      else refuseAsReused(write, id);
      this.answered = true;
    }
  }
}
