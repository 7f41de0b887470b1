import type { Proposal } from "./proposal.js";
import type { Receipt } from "./records.js";
import type { Transaction } from "./transaction.js";

/** The body of a refusal. */
export interface Problem {
  code?: string;
  detail?: string;
  id?: string;
  chain?: string;
  lowest_height?: number;
  receipt?: Receipt;
}

/** A replica's refusal. `code` is stable, and the message says what to do. */
export class KauriError extends Error {
  readonly code: string;

  constructor(readonly status: number, readonly problem: Problem, options?: ErrorOptions) {
    super(problem.detail ?? `the replica answered ${status}`, options);
    this.name = new.target.name;
    this.code = String(problem.code ?? "unexpected_reply");
  }
}

/** There is no such transaction, block or key. */
export class NotFoundError extends KauriError {}

/** The credential is missing, wrong or revoked, or the account may not do this. */
export class AccessError extends KauriError {}

/** The transaction was ordered but not applied. */
export class TransactionFailedError extends KauriError {
  get receipt(): Receipt {
    return this.problem.receipt as Receipt;
  }
}

/** A rule refused the transaction. */
export class RuleViolatedError extends TransactionFailedError {
  /** The rule's name. Only a retry of a transaction older than the replica's snapshot may lack it. */
  get rule(): string | undefined {
    return this.receipt.rule;
  }

  get key(): string | undefined {
    return this.receipt.key;
  }

  /** The rule's own message, if it has one. The error's `message` includes it. */
  get ruleMessage(): string | undefined {
    return this.receipt.message;
  }
}

/** No replica gave an answer in time. If a write may still commit, the error is an `OutcomeUnknownError`. */
export class UnavailableError extends KauriError {
  constructor(last: unknown, problem: Problem = {}) {
    const id = last instanceof KauriError ? last.problem.id : undefined;
    super(0, { id, code: "unavailable", detail: `no replica answered in time: ${describe(last)}`, ...problem }, { cause: last });
  }
}

/**
 * A write may have committed, or may yet. To settle it, submit `transaction` again. A batch has
 * `receipts` in place of the other fields, and those that are pending have their nonces.
 */
export class OutcomeUnknownError extends UnavailableError {
  readonly nonce?: string;
  readonly id?: string;
  readonly transaction?: Transaction | Proposal;
  readonly receipts: Receipt[];

  constructor(cause: unknown, receipts: Receipt[], write: { why: string; code?: string; nonce?: string; id?: string; transaction?: Transaction | Proposal; refusal?: string }) {
    const what = write.transaction ? `the write with nonce ${JSON.stringify(write.nonce)}` : "the writes";
    const refusal = write.refusal ? `; another attempt was refused: ${write.refusal}` : "";
    const detail = `the outcome is unknown, so ${what} may have committed: ${write.why}${cause ? `: ${describe(cause)}` : ""}${refusal}`;
    super(cause, { id: write.id, code: write.code ?? "unavailable", detail });
    [this.nonce, this.id, this.transaction, this.receipts] = [write.nonce, write.id, write.transaction, receipts];
  }
}

/** A proof does not hold, or no replica gave one. If a write may still commit, the error is an `OutcomeUnknownError` too. */
export class UnprovedError extends KauriError {
  constructor(detail: string) {
    super(0, { code: "unproved", detail });
  }

  static override [Symbol.hasInstance](error: unknown): boolean {
    return hasCode(error, "unproved");
  }
}

/** A value is sealed, and the client cannot open it. Reading the item's `value` throws this. */
export class SealedError extends KauriError {}

/** A sealed value has been erased, so nobody can open it. */
export class ErasedError extends SealedError {}

export const hasCode = (error: unknown, code: string): boolean => error instanceof KauriError && error.code === code;

/** Node says only "fetch failed", and keeps the reason in a chain of causes. */
function describe(error: unknown, depth = 0): string {
  const { message, code, cause, errors } = Object(error) as { message?: string; code?: string; cause?: unknown; errors?: unknown[] };
  const inner = cause ?? errors?.[0];
  return [message || code || String(error), ...(inner && depth < 4 ? [describe(inner, depth + 1)] : [])].join(": ");
}

export function requireAnswer(answers: boolean): void {
  if (!answers) throw new KauriError(200, { detail: "the reply is to another request" });
}

export function errorFor(status: number, problem: Problem): KauriError {
  if (problem.receipt) return new (problem.code === "rule_violated" ? RuleViolatedError : TransactionFailedError)(status, problem);
  // A 404 for a wrong URL does not say that anything is absent.
  if (status === 404 && String(problem.code).endsWith("_not_found") && problem.code !== "route_not_found") return new NotFoundError(status, problem);
  if (status === 401 || status === 403) return new AccessError(status, problem);
  return new KauriError(status, problem);
}
