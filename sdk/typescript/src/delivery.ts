/** Sends writes to one replica after another, until each has its outcome. */

import { AccessError, errorFor, KauriError, NotFoundError, OutcomeUnknownError, requireAnswer, UnavailableError } from "./errors.js";
import { Failover } from "./failover.js";
import { content } from "./proof/content.js";
import { Fields } from "./proof/fields.js";
import { Proposal } from "./proposal.js";
import { Receipt } from "./records.js";
import { Signer } from "./signer.js";
import { CallOptions, isFinal, Request, Unconnected, Unsent } from "./transport.js";
import { inParallel } from "./turns.js";
import { Write } from "./write.js";
import { hasFewTokens, parseWritten } from "./written.js";

export interface WriteOptions extends CallOptions {
  /**
   * It is called before the call rejects, if a write may have committed. An aborted call rejects with
   * the signal's own reason, so only this tells it from one that sent nothing, and gives its nonce.
   */
  onOutcomeUnknown?: (unknown: OutcomeUnknownError) => void;
}

export interface Signing {
  signer: Signer;
  /** It is set once a replica has refused a batch under one signature, as it does before protocol 3. */
  signsEach: boolean;
}

/** Who writes. */
export interface Sender {
  signing?: Signing;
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
/** So many parts are on their way at once, each with at most so many transactions and characters, so that the replicas never wait for the client. */
const [partsAtOnce, maxBatchItems, maxBatchLength] = [6, 1000, 2 << 20];
const signedBatchRoute = "/v1/batches";
/** What an older replica, a chain at an older protocol, or a proxy that lists the routes would answer there. */
const lacksRoute = [401, 403, 404, 405, 422];

function* partsOf(writes: Write[]): Generator<Write[]> {
  let [first, length] = [0, 0];
  for (const [index, write] of writes.entries()) {
    length += write.length;
    if (index === first || (index - first < maxBatchItems && length <= maxBatchLength)) continue;
    yield writes.slice(first, index);
    [first, length] = [index, write.length];
  }
  yield writes.slice(first);
}

/** A definite answer, after which the replica does not hold the write. A browser shows a redirect as status 0. */
function isRefusal(error: unknown): error is KauriError {
  if (!(error instanceof KauriError) || (error.status >= 200 && error.status < 300)) return false;
  // A proxy may give any 5xx after it has passed the request on, and a 409 has lost its receipt.
  if (typeof error.problem.code !== "string") return error.status < 500 && error.status !== 409;
  return error.status < 500 || error.status === 503;
}

export class Delivery {
  /** It is set once a replica has given receipts. */
  protected answered = false;
  /** Why an attempt may have left a write in doubt. */
  protected unanswered: unknown;
  #signingFailed = false;
  /** That of the first part which found no replica in time. No other starts after it. */
  #gaveUp?: Failover;

  constructor(protected readonly failover: Failover, protected readonly sender: Sender, protected readonly writes: Write[], private readonly isBatch: boolean) {}

  async run({ onOutcomeUnknown }: WriteOptions): Promise<Receipt[]> {
    try {
      await this.#sendParts();
    } catch (reason) {
      if (!this.#mayHaveApplied) throw reason;
      const unknown = this.#unknown(this.#signingFailed ? "the rest could not be signed" : "the call was interrupted", reason);
      onOutcomeUnknown?.(unknown);
      throw this.#signingFailed ? unknown : reason;
    }
    const [first, isOpen] = [this.writes[0], this.#open.length > 0];
    if (!this.#mayHaveApplied) throw isOpen ? new UnavailableError((this.#gaveUp ?? this.failover).cause) : first.error;
    if (isOpen && !this.answered) {
      const unknown = this.#unknown(...this.whyUnsettled());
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
    return this.answered || this.writes.some((write) => write.inDoubt);
  }

  protected get mostFruitlessTries(): number {
    return Math.max(fruitlessTries, 2 * this.failover.transport.replicas);
  }

  protected whyUnsettled(): [why: string, cause?: unknown, code?: string] {
    return ["no replica answered in time", this.unanswered ?? new Error("an attempt is still open")];
  }

  #receipts(): Receipt[] {
    for (const write of this.#open) write.deriveId(this.sender.chain);
    const unsent = { state: "rejected", code: "unavailable", detail: "no replica could be reached" };
    return this.writes.map((write) => (write.inDoubt && !write.settled ? { state: "pending", id: write.id, nonce: write.nonce } : write.receipt ?? unsent) as Receipt);
  }

  #unknown(why: string, cause?: unknown, code?: string): OutcomeUnknownError {
    const receipts = this.#receipts();
    const { nonce, id, transaction, isRejected, receipt } = this.writes[0];
    // A refusal is only quoted, so that no caller takes it for the outcome.
    const refusal = isRejected ? `${receipt?.code}: ${receipt?.detail}` : undefined;
    return new OutcomeUnknownError(cause, receipts, this.isBatch ? { why, code, refusal } : { why, code, nonce, id, transaction, refusal });
  }

  /** It ends only when every part that has started has, so that each write in doubt is known to be. */
  async #sendParts(): Promise<void> {
    const [parts, { transport, signal, deadline, wary }] = [[...partsOf(this.writes)], this.failover];
    const [timeout, errors] = [deadline - performance.now(), [] as unknown[]];
    const send = async (part: Write[]): Promise<void> => {
      if (this.#gaveUp || errors.length > 0) return;
      const failover = parts.length > 1 ? new Failover(transport, signal, performance.now() + timeout, wary) : this.failover;
      try {
        if (!(await this.#sendUntilSettled(part, failover))) this.#gaveUp ??= failover;
      } catch (error) {
        errors.push(error);
      }
    };
    await inParallel(parts, send, partsAtOnce);
    if (errors.length > 0) throw errors[0];
  }

  /** Says whether replicas still answer. */
  async #sendUntilSettled(open: Write[], failover: Failover): Promise<boolean> {
    for (let fruitless = 0, request: Request | undefined; failover.hasTime(); ) {
      let [failure, replied, hopeful]: [unknown, boolean, boolean] = [new Error("the replica has not committed all of the batch"), true, false];
      // A signing function's error is no replica's failure, so it ends the call.
      request ??= await this.#request(open);
      try {
        hopeful = await this.#post(request, open, failover);
      } catch (error) {
        if (this.#fallsBack(request, open, error)) {
          request = undefined;
          continue;
        }
        [failure, replied, hopeful] = [error, isRefusal(error) && isFinal(error), this.noteFailure(open, error)];
      }
      if (replied) await this.lookUp(open, failover);
      if (open.some((write) => write.settled)) request = undefined;
      if ((open = open.filter((write) => !write.settled)).length === 0) return true;
      failover.signal?.throwIfAborted();
      fruitless = hopeful ? 0 : fruitless + 1;
      failover.inTurn ||= !hopeful;
      if (fruitless >= this.mostFruitlessTries) return true;
      if (!(await failover.retry(failure))) break;
    }
    return false;
  }

  /** Puts a batch under one signature if it can. */
  async #request(writes: Write[]): Promise<Request> {
    const [{ signing, chain = "" }, unsigned] = [this.sender, writes.filter((write) => write.unsigned)];
    try {
      if (signing && !signing.signsEach && unsigned.length === writes.length) return { path: signedBatchRoute, body: await signing.signer.signBatch(chain, writes.map(({ body }) => body)) };
      for (const write of unsigned) {
        if (signing) [write.body, write.unsigned] = [String(await signing.signer.approve(chain, new Proposal(signing.signer.account, write.body))), false];
      }
    } catch (error) {
      this.#signingFailed = true;
      throw error;
    }
    const bodies = writes.map((write) => write.body).join(",");
    return this.isBatch ? { path: "/v1/transactions/batch", body: `{"transactions":[${bodies}]}` } : { path: "/v1/transactions", body: bodies };
  }

  /** Takes a refusal of a batch under one signature as a reason to sign each write. */
  #fallsBack({ path }: Request, writes: Write[], error: unknown): boolean {
    const { signing } = this.sender;
    if (!signing || path !== signedBatchRoute || !(error instanceof KauriError) || !lacksRoute.includes(error.status)) return false;
    // The replica has seen the signature, whatever it says.
    if (this.failover.wary) for (const write of writes) write.doubt();
    signing.signsEach = true;
    return true;
  }

  /** Makes one attempt, and says whether waiting may bring a better answer. */
  async #post(request: Request, writes: Write[], failover: Failover): Promise<boolean> {
    const text = await failover.ask({ ...request, headers: this.sender.headers });
    if (failover.wary && !hasFewTokens(text)) throw new KauriError(200, { detail: "the reply has too many tokens" });
    const reply = JSON.parse(text) as Receipt & { receipts: Receipt[] };
    const [receipts, allowed] = this.isBatch ? [reply.receipts, states] : [[reply], ["committed"]];
    requireAnswer(Array.isArray(receipts) && receipts.length === writes.length && receipts.every((receipt) => allowed.includes(receipt?.state) && !receipt.dry_run));
    requireAnswer(receipts.every(({ code = "", detail = "" }) => typeof code === "string" && typeof detail === "string"));
    const isPassing = ({ state, code }: Receipt): boolean => state === "pending" || code === "overloaded" || code === "unavailable";
    writes.forEach((write, i) => this.take(write, receipts[i], undefined, isPassing(receipts[i])));
    return receipts.some(isPassing);
  }

  protected take(write: Write, receipt: Partial<Receipt>, error: unknown, passing: boolean): void {
    this.answered ||= !error;
    write.take(receipt, error, passing);
  }

  /** Says whether waiting may bring a better answer. */
  protected noteFailure(writes: Write[], error: unknown): boolean {
    if (isRefusal(error)) {
      const { id, detail, receipt } = error.problem;
      for (const write of writes) this.take(write, receipt ? { ...receipt, state: "failed" } : { state: "rejected", id, code: error.code, detail }, error, !isFinal(error));
    } else if (!(error instanceof Unsent) || (this.failover.wary && error instanceof Unconnected)) {
      for (const write of writes) write.doubt(error instanceof KauriError && !this.isBatch && !this.failover.wary ? error.problem.id : undefined);
      if (error instanceof KauriError || !this.unanswered) this.unanswered = error;
    }
    return !isFinal(error);
  }

  /** Asks a replica that has refused writes in doubt whether it has their receipts. */
  protected async lookUp(writes: Write[], failover: Failover): Promise<void> {
    for (const write of writes.filter((write) => !write.settled && write.inDoubt && write.isRejected)) {
      try {
        if (write.signer !== undefined) write.deriveId((this.sender.chain ??= await this.sender.findChain()));
        if (write.id) takeFound(write, await this.#askForReceipt(write.id, failover));
      } catch (error) {
        if (!(error instanceof NotFoundError)) return;
      }
    }
  }

  async #askForReceipt(id: string, failover: Failover): Promise<string> {
    // A receipt never changes, so it needs no quorum.
    const request = { path: `/v1/transactions/${encodeURIComponent(id)}`, query: { consistency: "local" } };
    // The write itself may have ended the credential, and an open network needs none.
    const anonymously = (error: unknown): Promise<string> => (error instanceof AccessError ? failover.ask(request) : Promise.reject(error));
    return failover.ask({ ...request, headers: await this.sender.readCredentials() }).catch(anonymously);
  }
}

function takeFound(write: Write, text: string): void {
  const { transaction, ...receipt } = parseWritten(text) as Receipt & { transaction?: unknown };
  if (receipt.id !== write.id || (receipt.state !== "committed" && receipt.state !== "failed")) return;
  if (transaction && new Fields(transaction, true).read(content) === write.content()) settle(write, receipt);
  // An id depends on the nonce alone. Once other content has it, no attempt can ever be ordered.
  else write.settled = write.receipt?.code === "nonce_reused";
}

/** Takes a receipt that is known to be this write's. */
export function settle(write: Write, receipt: Receipt): void {
  const breach = receipt.reason ? `: a rule refuses the write to ${JSON.stringify(receipt.key)}, for the reason ${receipt.reason}` : "";
  const problem = { code: receipt.code, detail: `the transaction was ordered but not applied${breach}`, id: receipt.id, receipt };
  write.take(receipt, receipt.state === "failed" ? errorFor(409, problem) : undefined, false);
}
