/** Takes one call from replica to replica. */

import { hasCode, KauriError, UnavailableError, UnprovedError } from "./errors.js";
import { backoff, Busy, isFinal, OtherReply, readBytes, readJson, ReadReply, Replica, replicaWait, Request, sleep, Transport, Untrusted } from "./transport.js";

/** How often a replica that does not answer is asked for what another has refused. */
const searchRounds = 3;

/** A refusal of a read of the past, which another replica may be able to answer. */
const lacksPast = (error: unknown): boolean =>
  hasCode(error, "pruned") || hasCode(error, "time_not_settled") || (error instanceof KauriError && error.problem.lowest_height !== undefined);

export class Failover {
  address: Replica;
  /** It is set once the call must ask every replica, wherever other calls move the client. */
  inTurn: boolean;
  /** The most telling failure so far. */
  cause: unknown = new Error("the timeout left no time to ask");
  #failures = 0;
  #left = 0;
  /** Fetch does not say how far an aborted request came, so a try with no time to connect would only put a write in doubt. */
  readonly #shortestTry: number;
  readonly #untrusted = new Set<Replica>();

  /** With `wary`, a replica may be lying, so none may end the call or use up its time. */
  constructor(readonly transport: Transport, readonly signal?: AbortSignal, public deadline = Infinity, readonly wary = false) {
    [this.address, this.inTurn] = [transport.address, wary];
    this.#shortestTry = Math.min((deadline - performance.now()) / 4, 250);
  }

  /** It is asked before each try. */
  hasTime(): boolean {
    this.signal?.throwIfAborted();
    return (this.#left = this.deadline - performance.now()) > 0;
  }

  /** Asks the present replica once. */
  ask(request: Request): Promise<string> {
    return this.#ask(request, readJson);
  }

  askBytes(request: Request): Promise<Uint8Array> {
    return this.#ask(request, readBytes);
  }

  #ask<T>(request: Request, read: ReadReply<T>): Promise<T> {
    const deadline = this.wary && this.transport.replicas > 1 ? (performance.now() + this.deadline) / 2 : this.deadline;
    return this.transport.ask(this.address, request, read, deadline, this.signal);
  }

  moveOn(): void {
    this.transport.leave(this.address);
    this.address = this.inTurn ? this.transport.after(this.address) : this.transport.address;
  }

  /** Takes the present replica's failure, and says whether each has shown a certificate that is not trusted. */
  isHopeless(error: unknown): boolean {
    if (error instanceof Untrusted) this.#untrusted.add(this.address);
    return this.#untrusted.size === this.transport.replicas;
  }

  /** Moves on after a pause, unless that would leave no time or no hope. */
  async retry(error: unknown): Promise<boolean> {
    // A last try that the deadline cut short says less than the one before it.
    const cutShort = this.#left < replicaWait && performance.now() >= this.deadline - 1;
    if (error instanceof Busy || this.#failures === 0 || !(this.cause instanceof Busy || cutShort)) this.cause = error;
    const pause = Math.max(backoff(this.#failures++), error instanceof Busy ? Math.min(error.retryAfter, this.wary ? 1000 : Infinity) : 0);
    const isHopeless = this.isHopeless(error);
    this.moveOn();
    if (isHopeless || performance.now() + pause + this.#shortestTry >= this.deadline) return false;
    await sleep(pause, this.signal);
    return true;
  }
}

/** Looks for a replica that has the past that another lacks, or that proves what another does not. */
export class Search {
  refusal: unknown;
  readonly #refusers = new Set<Replica>();
  #tries = 0;

  /**
   * Takes the present replica's failure, and throws if that is final or there is no other left to ask.
   * It says whether this was a refusal, after which the next may be asked at once.
   */
  note(failover: Failover, error: unknown): boolean {
    const refused = lacksPast(error) || (failover.wary && error instanceof KauriError && isFinal(error));
    if (isFinal(error) && !refused) throw error;
    if (refused) {
      failover.inTurn = true;
      this.#refusers.add(failover.address);
      // An honest replica's refusal says more than a faulty one's bad proof.
      if (!this.refusal || !(error instanceof UnprovedError)) this.refusal = error;
    } else if (failover.wary && error instanceof OtherReply) {
      this.refusal ??= new UnprovedError(error.message);
    }
    const { replicas } = failover.transport;
    if (this.refusal && (this.#refusers.size === replicas || ++this.#tries > searchRounds * replicas)) throw this.refusal;
    return refused;
  }
}

/** Runs `ask` at one replica after another. It is not for writes. */
export async function firstAnswer<T>(failover: Failover, ask: () => Promise<T>): Promise<T> {
  const search = new Search();
  while (failover.hasTime()) {
    try {
      return await ask();
    } catch (error) {
      failover.signal?.throwIfAborted();
      if (search.note(failover, error)) failover.moveOn();
      else if (!(await failover.retry(error))) break;
    }
  }
  throw search.refusal ?? new UnavailableError(failover.cause);
}
