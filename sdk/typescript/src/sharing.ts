/** Watches share connections, because a browser opens only six to a host, and each stream holds one. */

import { hasCode } from "./errors.js";
import { Connection, Position, Source, Step } from "./events.js";
import { environment } from "./runtime.js";

/** Sharing costs events that no watch wants, so Node, which has no such limit, begins later. */
const maxStreams = environment ? 4 : 1;
/** A watch with more than this unread is dropped, and comes back when it has caught up. */
const maxBacklogLength = 4 << 20;
/** A replica checks only the right to a stream's own prefix, so a watch of a longer one asks again this often. */
const lease = 60_000;

/** The open streams, by replica and caller. */
const streams = new Map<string, Stream[]>();

function commonPrefix(a: string, b: string): string {
  const [left, right] = [[...a], [...b]];
  const differs = left.findIndex((character, i) => character !== right[i]);
  return differs < 0 ? a : left.slice(0, differs).join("");
}

/** The end of a seat whose stream met a change of rights, which may or may not touch the seat's own keys. */
export class Unshared extends Error {}

/** One watch's share of a stream. */
export class Seat {
  readonly expires = performance.now() + lease;
  readonly #backlog: Step[] = [];
  #backlogLength = 0;
  #end?: { failure?: unknown };
  /** It is set while the watch waits. */
  wake?: () => void;

  constructor(private readonly stream: Stream, readonly prefix: string, public position: Position) {}

  /** Gives the next step, or undefined if the watch must take a new seat. It throws if the stream failed. */
  async read(): Promise<Step | undefined> {
    while (this.#backlog.length === 0 && !this.#end) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        void this.stream.pump();
      });
    }
    const step = this.#backlog.shift();
    this.#backlogLength -= step?.transaction?.json.length ?? 0;
    if (!step && this.#end?.failure) throw this.#end.failure;
    return step;
  }

  offer({ next, block, transaction }: Step): void {
    if (next < this.position.next) return;
    if (this.#backlogLength > maxBacklogLength) return this.leave();
    const wanted = next > this.position.next && transaction?.keys.some((key) => key.startsWith(this.prefix)) ? transaction : undefined;
    // Of steps that only move the position, the last is enough.
    if (!this.#backlog.at(-1)?.transaction) this.#backlog.pop();
    this.#backlog.push({ next, block, transaction: wanted });
    this.#backlogLength += wanted?.json.length ?? 0;
    this.position = { next, block };
    this.#wakeUp();
  }

  leave(failure?: unknown): void {
    this.#end ??= { failure };
    this.stream.remove(this);
    this.#wakeUp();
  }

  #wakeUp(): void {
    this.wake?.();
    this.wake = undefined;
  }
}

/** A Stream follows the common prefix of its seats, from the earliest of their positions. */
class Stream {
  readonly seats = new Set<Seat>();
  /** The furthest position that is known to be on the stream's history. */
  #furthest: Position;
  #next: number;
  #pumping = false;

  constructor(private readonly key: string, public source: Source, private connection: Connection, start: Position) {
    this.#furthest = start;
    this.#next = start.next;
    streams.set(key, [...(streams.get(key) ?? []), this]);
  }

  add(prefix: string, position: Position): Seat {
    const seat = new Seat(this, prefix, position);
    this.seats.add(seat);
    this.#aim();
    return seat;
  }

  remove(seat: Seat): void {
    if (!this.seats.delete(seat)) return;
    if (this.seats.size > 0) return this.#aim();
    this.connection.close();
    const others = (streams.get(this.key) ?? []).filter((stream) => stream !== this);
    if (others.length > 0) streams.set(this.key, others);
    else streams.delete(this.key);
  }

  /** Reads for as long as some watch waits, so a lone slow watch holds back the replica and not memory. */
  async pump(): Promise<void> {
    if (this.#pumping) return;
    this.#pumping = true;
    while ([...this.seats].some((seat) => seat.wake)) {
      const { connection } = this;
      try {
        const step = await connection.read();
        if (connection === this.connection) this.#deliver(step);
      } catch (error) {
        if (connection === this.connection) this.#fail(error);
      }
    }
    this.#pumping = false;
  }

  /** A refusal may concern only some of the watches. Each of the others learns its own when it connects again. */
  #fail(error: unknown): void {
    const [{ prefix }, next] = [this.connection, this.#next];
    for (const seat of this.seats) {
      if (!hasCode(error, "rights_changed")) seat.leave(new Error("the stream failed", { cause: error }));
      else seat.leave(seat.prefix === prefix && seat.position.next === next ? error : new Unshared());
    }
  }

  #deliver(step: Step): void {
    const { prefix } = this.connection;
    this.#next = step.next;
    for (const seat of this.seats) {
      seat.offer(step);
      if (seat.position.next > this.#furthest.next) this.#furthest = seat.position;
      if (seat.prefix !== prefix && performance.now() > seat.expires) seat.leave();
    }
  }

  /** Replaces the connection unless it is the one that the seats need. A new one makes no request until it is read. */
  #aim(): void {
    const seats = [...this.seats];
    const prefix = seats.map((seat) => seat.prefix).reduce(commonPrefix);
    const next = Math.min(...seats.map((seat) => seat.position.next));
    if (prefix === this.connection.prefix && next === this.#next) return;
    this.connection.close();
    this.connection = new Connection(this.source, prefix, { next, block: this.#furthest.block });
    this.#next = next;
  }
}

/**
 * Seats a watch whose own connection has got as far as `position`. That connection becomes a stream, or
 * is closed if there are enough. Those of one `caller` may read the same keys.
 */
export function takeSeat(caller: string, source: Source, connection: Connection, position: Position): Seat {
  const key = JSON.stringify([source.address.url.href, source.address.basic, caller]);
  const open = streams.get(key) ?? [];
  if (open.length < maxStreams) return new Stream(key, source, connection, position).add(connection.prefix, position);
  connection.close();
  const nearness = (stream: Stream): number => [...stream.seats].map((seat) => seat.prefix).reduce(commonPrefix, connection.prefix).length;
  const nearest = open.reduce((best, stream) => (nearness(stream) >= nearness(best) ? stream : best));
  nearest.source = source; // Its token is the freshest.
  return nearest.add(connection.prefix, position);
}
