import { attestedSteps } from "./changes.js";
import { Checker } from "./checker.js";
import { hasCode, UnavailableError } from "./errors.js";
import { Connection, Position, Source, Step } from "./events.js";
import { Failover, Search } from "./failover.js";
import { authorOf, Status, WatchEvent, WatchStep, WireItem } from "./records.js";
import { Seat, takeSeat, Unshared } from "./sharing.js";
import { backoff, sleep, Transport } from "./transport.js";
import { toChange } from "./values.js";
import { parseWritten } from "./written.js";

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
  credentials: () => Promise<Record<string, string>>;
  checker?: Checker;
}

/** Milliseconds that a watch rides out once it has connected, unless the timeout is longer. */
const longestOutage = 300_000;

function toEvent(json: string, prefix: string): WatchEvent {
  const { id, version, height, changes, ...rest } = parseWritten(json) as Omit<WatchEvent, "changes"> & { changes: WireItem[] };
  return { id, version, height, ...authorOf(rest), changes: changes.filter(({ key }) => key.startsWith(prefix)).map((change) => toChange(change)) };
}

/** One stretch of a watch at one replica. */
interface Leg {
  /** Gives undefined if the watch must start another. */
  read(): Promise<Step | undefined>;
  close?(): void;
}

const checkedLeg = (steps: AsyncGenerator<Step, never>): Leg => ({ read: async () => (await steps.next()).value });

/** It has its own connection until it has passed version `aloneUntil`. */
class StreamLeg implements Leg {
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
  const { checker } = caller;
  const failover = new Failover(transport, signal, Infinity, checker !== undefined);
  let [search, limit, connected, catchingUpAlone] = [new Search(), transport.timeout, false, false];
  let failingSince: number | undefined = performance.now();
  for (let failures = 0; ; failures++) {
    const source = { headers: await caller.credentials(), address: failover.address };
    // A watch that starts in the past asks as a resume would, to learn whether it may share.
    const isTrial = !checker && !connected && !catchingUpAlone && !position.block && Number(position.next) >= 0;
    const headers = { ...source.headers, ...(isTrial && { "Last-Event-ID": String(Math.max(Number(position.next) - 1, 0)) }) };
    let leg: Leg | undefined;
    const release = (): void => leg?.close?.();
    signal?.addEventListener("abort", release);
    try {
      const aloneUntil: number = catchingUpAlone ? (JSON.parse(await failover.ask({ path: "/v1/status", headers })) as Status).version : 0;
      signal?.throwIfAborted();
      // The watch connects by itself first, so that the replica judges its own prefix and position.
      leg = checker ? checkedLeg(attestedSteps(failover, checker, caller.credentials, prefix, position)) : new StreamLeg(caller.name, source, new Connection({ ...source, headers }, prefix, position), aloneUntil);
      for (let step, first = true; (step = await leg.read()); first = false) {
        signal?.throwIfAborted();
        if (!connected) [connected, limit, failingSince] = [true, Math.max(limit, longestOutage), undefined];
        if (!first || step.transaction || checker) [failures, failingSince, search] = [0, undefined, new Search()];
        position = { next: step.next, block: step.block };
        catchingUpAlone = step.next <= aloneUntil;
        yield { version: step.next - 1, block: step.block, event: step.transaction ? toEvent(step.transaction.json, prefix) : step.event };
      }
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof Unshared || (isTrial && !connected && hasCode(error, "rights_changed"))) {
        catchingUpAlone = true;
        continue;
      }
      const refused = search.note(failover, error);
      const givesUp = performance.now() - (failingSince ??= performance.now()) >= limit || (!connected && failover.isHopeless(error));
      if (!refused && givesUp) throw search.refusal ?? new UnavailableError(error);
      failover.moveOn();
      if (refused) continue;
    } finally {
      signal?.removeEventListener("abort", release);
      release();
    }
    await sleep(backoff(failures), signal);
  }
}

/** Opens each event's sealed values, and rides out as long an outage for their bodies as for the steps. */
export async function* opening(steps: AsyncGenerator<WatchStep>, timeout: number, open: (event: WatchEvent, timeout: number) => Promise<void>): AsyncGenerator<WatchStep> {
  for await (const step of steps) {
    if (step.event) await open(step.event, Math.max(timeout, longestOutage));
    yield step;
  }
}

export async function* eventsOf<T>(steps: AsyncGenerator<WatchStep<T>>): AsyncGenerator<WatchEvent<T>> {
  for await (const { event } of steps) if (event) yield event;
}
