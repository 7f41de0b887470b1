import { hasCode, UnavailableError } from "./errors.js";
import { Connection, Position, Source, Step } from "./events.js";
import { Failover, lacksPast, PastSearch } from "./failover.js";
import { parse } from "./json.js";
import { authorOf, Status, toChange, WatchEvent, WatchStep, WireItem } from "./records.js";
import { Seat, takeSeat, Unshared } from "./sharing.js";
import { backoff, isFinal, sleep, Transport } from "./transport.js";

export interface WatchOptions {
  /** The first version wanted. Without it, the watch starts from now. */
  from?: number;
  signal?: AbortSignal;
}

/** A saved step will do. Without one, the steps start at the ledger's beginning. */
export interface FollowOptions {
  version?: number;
  block?: string;
  signal?: AbortSignal;
}

/** Who watches. */
export interface Caller {
  /** It is the same for clients that have the same rights. */
  name: string;
  credentials(): Promise<Record<string, string>>;
}

/** Milliseconds that a watch rides out once it has connected, unless the timeout is longer. */
const longestOutage = 300_000;

function toEvent(json: string, prefix: string): WatchEvent {
  const { id, version, height, changes, ...rest } = parse(json) as unknown as Omit<WatchEvent, "changes"> & { changes: WireItem[] };
  return { id, version, height, ...authorOf(rest), changes: changes.filter(({ key }) => key.startsWith(prefix)).map(toChange) };
}

/** One stretch of a watch at one replica. It has its own connection until it has passed version `aloneUntil`. */
class Leg {
  #seat?: Seat;

  constructor(private readonly caller: string, private readonly source: Source, private readonly connection: Connection, private readonly aloneUntil: number) {}

  async read(): Promise<Step | undefined> {
    if (this.#seat) return this.#seat.read();
    const step = await this.connection.read();
    if (step.next > this.aloneUntil) this.#seat = takeSeat(this.caller, this.source, this.connection, step);
    return step;
  }

  close(): void {
    if (this.#seat) this.#seat.leave();
    else this.connection.close();
  }
}

/**
 * A shared stream is a resume, which a replica refuses across any change of rights under the common prefix.
 * So a watch that has such a change ahead of it keeps to its own connection until it has caught up.
 */
export async function* follow(transport: Transport, caller: Caller, prefix: string, position: Partial<Position>, signal?: AbortSignal): AsyncGenerator<WatchStep> {
  const failover = new Failover(transport, signal);
  let [past, limit, connected, catchingUpAlone] = [new PastSearch(), transport.timeout, false, false];
  let failingSince: number | undefined = performance.now();
  for (let failures = 0; ; failures++) {
    const source = { headers: await caller.credentials(), address: failover.address };
    // A watch that starts in the past asks as a resume would, to learn whether it may share.
    const isTrial = !connected && !catchingUpAlone && !position.block && Number(position.next) >= 0;
    const headers = { ...source.headers, ...(isTrial && { "Last-Event-ID": String(Math.max(Number(position.next) - 1, 0)) }) };
    let leg: Leg | undefined;
    const release = (): void => leg?.close();
    signal?.addEventListener("abort", release);
    try {
      const aloneUntil: number = catchingUpAlone ? (JSON.parse(await failover.ask({ path: "/v1/status", headers })) as Status).version : 0;
      signal?.throwIfAborted();
      // The watch connects by itself first, so that the replica judges its own prefix and position.
      leg = new Leg(caller.name, source, new Connection({ ...source, headers }, prefix, position), aloneUntil);
      for (let step, first = true; (step = await leg.read()); first = false) {
        signal?.throwIfAborted();
        if (!connected) [connected, limit, failingSince] = [true, Math.max(limit, longestOutage), undefined];
        if (!first || step.transaction) [failures, failingSince, past] = [0, undefined, new PastSearch()];
        position = { next: step.next, block: step.block };
        catchingUpAlone = step.next <= aloneUntil;
        yield { version: step.next - 1, block: step.block, event: step.transaction && toEvent(step.transaction.json, prefix) };
      }
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof Unshared || (isTrial && !connected && hasCode(error, "rights_changed"))) {
        catchingUpAlone = true;
        continue;
      }
      if (isFinal(error) && !lacksPast(error)) throw error;
      past.note(failover, error);
      if (!lacksPast(error) && performance.now() - (failingSince ??= performance.now()) >= limit) throw past.refusal ?? new UnavailableError(error);
      failover.moveOn();
      if (lacksPast(error)) continue;
    } finally {
      signal?.removeEventListener("abort", release);
      release();
    }
    await sleep(backoff(failures), signal);
  }
}

export async function* eventsOf(steps: AsyncGenerator<WatchStep>): AsyncGenerator<WatchEvent> {
  for await (const { event } of steps) if (event) yield event;
}
