/** Takes one call from replica to replica. */

import { Address } from "./address.js";
import { hasCode, KauriError, UnavailableError } from "./errors.js";
import { ask, backoff, Busy, CallOptions, isFinal, replicaWait, Request, sleep, Transport } from "./transport.js";

/** How often a replica that does not answer is asked for what another has pruned. */
const searchRounds = 3;

/** A refusal of a read of the past, which another replica may be able to answer. */
export const lacksPast = (error: unknown): boolean =>
  hasCode(error, "pruned") || hasCode(error, "time_not_settled") || (error instanceof KauriError && error.problem.lowest_height !== undefined);

export class Failover {
  address: Address;
  /** It is set once the call must ask every replica, wherever other calls move the client. */
  inTurn = false;
  /** The most telling failure so far. */
  cause: unknown = new Error("the timeout left no time to ask");
  #failures = 0;
  #left = 0;
  /** Fetch does not say how far an aborted request came, so a try with no time to connect would only put a write in doubt. */
  readonly #shortestTry: number;

  constructor(readonly transport: Transport, readonly signal?: AbortSignal, readonly deadline = Infinity) {
    this.address = transport.address;
    this.#shortestTry = Math.min((deadline - performance.now()) / 4, 250);
  }

  /** It is asked before each try. */
  hasTime(): boolean {
    this.signal?.throwIfAborted();
    return (this.#left = this.deadline - performance.now()) > 0;
  }

  /** Asks the present replica once. */
  ask(request: Request): Promise<string> {
    return ask(this.address, request, this.deadline, this.signal);
  }

  moveOn(): void {
    this.transport.leave(this.address);
    this.address = this.inTurn ? this.transport.after(this.address) : this.transport.address;
  }

  /** Moves on after a pause, unless that would leave no time. */
  async retry(error: unknown): Promise<boolean> {
    // A last try that the deadline cut short says less than the one before it.
    const cutShort = this.#left < replicaWait && performance.now() >= this.deadline - 1;
    if (error instanceof Busy || this.#failures === 0 || !(this.cause instanceof Busy || cutShort)) this.cause = error;
    const pause = Math.max(backoff(this.#failures++), error instanceof Busy ? error.retryAfter : 0);
    this.moveOn();
    if (performance.now() + pause + this.#shortestTry >= this.deadline) return false;
    await sleep(pause, this.signal);
    return true;
  }
}

/** Looks for a replica that has the past that another lacks. */
export class PastSearch {
  refusal: unknown;
  readonly #lacking = new Set<Address>();
  #tries = 0;

  /** Takes the present replica's failure, and throws if there is no other left to ask. */
  note(failover: Failover, error: unknown): void {
    if (lacksPast(error)) {
      [this.refusal, failover.inTurn] = [error, true];
      this.#lacking.add(failover.address);
    }
    const { replicas } = failover.transport;
    if (this.refusal && (this.#lacking.size === replicas || ++this.#tries > searchRounds * replicas)) throw this.refusal;
  }
}

/** Gives the body of the first successful reply. It is not for writes. */
export async function send(transport: Transport, request: Request, options: CallOptions): Promise<string> {
  const failover = new Failover(transport, options.signal, transport.deadline(options));
  const past = new PastSearch();
  while (failover.hasTime()) {
    try {
      return await failover.ask(request);
    } catch (error) {
      options.signal?.throwIfAborted();
      if (isFinal(error) && !lacksPast(error)) throw error;
      past.note(failover, error);
      if (lacksPast(error)) failover.moveOn();
      else if (!(await failover.retry(error))) break;
    }
  }
  throw past.refusal ?? new UnavailableError(failover.cause);
}
