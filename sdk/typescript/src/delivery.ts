/** Sends writes to one replica after another, until each has its outcome. */

import { AccessError, errorFor, KauriError, NotFoundError, OutcomeUnknownError, requireAnswer, UnavailableError } from "./errors.js";
import { Failover } from "./failover.js";
import { Json, parse } from "./json.js";
import { Receipt } from "./records.js";
import { CallOptions, isFinal, Unsent } from "./transport.js";
import { Write } from "./write.js";

export interface WriteOptions extends CallOptions {
  /**
   * It is called before the call rejects, if a write may have committed. An aborted call rejects with
   * the signal's own reason, so only this tells it from one that sent nothing, and gives its nonce.
   */
  onOutcomeUnknown?: (unknown: OutcomeUnknownError) => void;
}

/** Who writes. */
export interface Sender {
  headers: Record<string, string>;
  chain?: string;
  findChain(): Promise<string>;
  readCredentials(): Promise<Record<string, string>>;
}

/**
 * A write in doubt is given up after at least this many useless answers in a row.
 * The pauses between them come to a few seconds, in which a pending write may commit.
 */
const fruitlessTries = 10;
const states = ["committed", "failed", "pending", "rejected"];

/** A definite answer, after which the replica does not hold the write. A browser shows a redirect as status 0. */
function isRefusal(error: unknown): error is KauriError {
  if (!(error instanceof KauriError) || (error.status >= 200 && error.status < 300)) return false;
  // A proxy may give any 5xx after it has passed the request on, and a 409 has lost its receipt.
  if (typeof error.problem.code !== "string") return error.status < 500 && error.status !== 409;
  return error.status < 500 || error.status === 503;
}

export class Delivery {
  /** It is set once a replica has given receipts. */
  #answered = false;
  /** Why an attempt may have left a write in doubt. */
  #unanswered: unknown;

  constructor(private readonly failover: Failover, private readonly sender: Sender, private readonly writes: Write[], private readonly isBatch: boolean) {}

  async run({ onOutcomeUnknown }: WriteOptions): Promise<Receipt[]> {
    try {
      await this.#sendUntilSettled();
    } catch (reason) {
      const unknown = this.#mayHaveApplied && (await this.#unknown(reason));
      if (unknown) onOutcomeUnknown?.(unknown);
      throw reason;
    }
    const [first, isOpen] = [this.writes[0], this.#open.length > 0];
    if (!this.#mayHaveApplied) throw isOpen ? new UnavailableError(this.failover.cause) : first.error;
    if (isOpen && !this.#answered) {
      const unknown = await this.#unknown(this.#unanswered ?? new Error("an attempt is still open"));
      onOutcomeUnknown?.(unknown);
      throw unknown;
    }
    if (!this.isBatch && first.error) throw first.error;
    return this.#receipts();
  }

  get #open(): Write[] {
    return this.writes.filter((write) => !write.settled);
  }

  get #mayHaveApplied(): boolean {
    return this.#answered || this.writes.some((write) => write.inDoubt);
  }

  async #receipts(): Promise<Receipt[]> {
    for (const write of this.#open) await write.deriveId(this.sender.chain);
    const unsent = { state: "rejected", code: "unavailable", detail: "no replica could be reached" };
    return this.writes.map((write) => (write.inDoubt && !write.settled ? { state: "pending", id: write.id, nonce: write.nonce } : write.receipt ?? unsent) as Receipt);
  }

  async #unknown(cause: unknown): Promise<OutcomeUnknownError> {
    const receipts = await this.#receipts();
    const { nonce, id, transaction, isRejected, receipt } = this.writes[0];
    // A refusal is only quoted, so that no caller takes it for the outcome.
    const refusal = isRejected ? `${receipt?.code}: ${receipt?.detail}` : undefined;
    return new OutcomeUnknownError(cause, receipts, this.isBatch ? { refusal } : { nonce, id, transaction, refusal });
  }

  async #sendUntilSettled(): Promise<void> {
    const { failover } = this;
    for (let fruitless = 0, open = this.#open; failover.hasTime(); open = this.#open) {
      let failure: unknown = new Error("the replica has not committed all of the batch");
      const hopeful = await this.#post(open).catch((error: unknown) => {
        this.#noteFailure(open, (failure = error));
        return !isFinal(error);
      });
      if (this.#open.length > 0 && (isRefusal(failure) || open.some((write) => write.isRejected && !write.error))) await this.#lookUp(open);
      if (this.#open.length === 0) return;
      failover.signal?.throwIfAborted();
      fruitless = hopeful ? 0 : fruitless + 1;
      failover.inTurn ||= !hopeful;
      if (fruitless >= Math.max(fruitlessTries, 2 * failover.transport.replicas) || !(await failover.retry(failure))) return;
    }
  }

  /** Makes one attempt, and says whether waiting may bring a better answer. */
  async #post(writes: Write[]): Promise<boolean> {
    const bodies = writes.map((write) => write.body).join(",");
    const request = this.isBatch ? { path: "/v1/transactions/batch", body: `{"transactions":[${bodies}]}` } : { path: "/v1/transactions", body: bodies };
    const reply = JSON.parse(await this.failover.ask({ ...request, headers: this.sender.headers })) as Receipt & { receipts: Receipt[] };
    const [receipts, allowed] = this.isBatch ? [reply.receipts, states] : [[reply], ["committed"]];
    requireAnswer(Array.isArray(receipts) && receipts.length === writes.length && receipts.every((receipt) => allowed.includes(receipt?.state) && !receipt.dry_run));
    this.#answered = true;
    const isPassing = ({ state, code }: Receipt): boolean => state === "pending" || code === "overloaded" || code === "unavailable";
    writes.forEach((write, i) => write.take(receipts[i], undefined, isPassing(receipts[i])));
    return receipts.some(isPassing);
  }

  #noteFailure(writes: Write[], error: unknown): void {
    if (isRefusal(error)) {
      const { id, detail, receipt } = error.problem;
      for (const write of writes) write.take(receipt ? { ...receipt, state: "failed" } : { state: "rejected", id, code: error.code, detail }, error, !isFinal(error));
    } else if (!(error instanceof Unsent)) {
      for (const write of writes) write.doubt(error instanceof KauriError && !this.isBatch ? error.problem.id : undefined);
      if (error instanceof KauriError || !this.#unanswered) this.#unanswered = error;
    }
  }

  /** Asks a replica that has refused writes in doubt whether it has their receipts. */
  async #lookUp(writes: Write[]): Promise<void> {
    for (const write of writes.filter((write) => !write.settled && write.inDoubt && write.isRejected)) {
      try {
        if (write.signer !== undefined) await write.deriveId((this.sender.chain ??= await this.sender.findChain()));
        if (write.id) takeFound(write, await this.#askForReceipt(write.id));
      } catch (error) {
        if (!(error instanceof NotFoundError)) return;
      }
    }
  }

  async #askForReceipt(id: string): Promise<string> {
    // A receipt never changes, so it needs no quorum.
    const request = { path: `/v1/transactions/${encodeURIComponent(id)}`, query: { consistency: "local" } };
    // The write itself may have ended the credential, and an open network needs none.
    const anonymously = (error: unknown): Promise<string> => (error instanceof AccessError ? this.failover.ask(request) : Promise.reject(error));
    return this.failover.ask({ ...request, headers: await this.sender.readCredentials() }).catch(anonymously);
  }
}

function takeFound(write: Write, text: string): void {
  const { transaction, ...receipt } = parse(text) as unknown as Receipt & { transaction?: Json };
  if (receipt.id !== write.id || (receipt.state !== "committed" && receipt.state !== "failed")) return;
  const problem = { code: receipt.code, detail: "the transaction was ordered but not applied", id: receipt.id, receipt };
  if (write.hasContent(transaction)) write.take(receipt, receipt.state === "failed" ? errorFor(409, problem) : undefined, false);
  // An id depends on the nonce alone. Once other content has it, no attempt can ever be ordered.
  else write.settled = write.receipt?.code === "nonce_reused";
}
