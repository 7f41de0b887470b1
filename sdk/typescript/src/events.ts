/** One connection's server-sent events. */

import { createParser, EventSourceMessage } from "eventsource-parser";
import { errorFor, Problem } from "./errors.js";
import { WatchEvent } from "./records.js";
import { Attempt, largestReply, open, OtherReply, readText, Replica, silence } from "./transport.js";

const route = "/v1/events";
const maxEventLength = largestReply(route);

/** A place in the ledger. */
export interface Position {
  /** The first version not yet seen. */
  next: number;
  /** The block that ordered the version before it. */
  block?: string;
}

/** An event, and the position after it. */
export interface Step extends Position {
  /** A stream gives the first of these, which each watch that shares it reads for itself. A checked watch gives the second. */
  transaction?: { json: string; keys: string[] };
  event?: WatchEvent;
}

/** Where, and as whom, to ask for events. */
export interface Source {
  address: Replica;
  headers: Record<string, string>;
}

async function* readEvents(response: Response, attempt: Attempt): AsyncGenerator<EventSourceMessage> {
  const events: EventSourceMessage[] = [];
  const parser = createParser({ onEvent: (event) => events.push(event) });
  let length = 0;
  for await (const chunk of readText(response, attempt)) {
    parser.feed(chunk);
    length = events.length > 0 ? 0 : length + chunk.length;
    if (length > maxEventLength) throw new Error(`an event is over ${maxEventLength >> 20} MiB`);
    yield* events.splice(0);
  }
}

export class Connection {
  readonly #attempt: Attempt = new Attempt();
  readonly #steps: AsyncGenerator<Step, never>;

  constructor(source: Source, readonly prefix: string, start: Partial<Position>) {
    this.#steps = this.#follow(source, start);
  }

  /** Gives the next step, or throws why there is none. */
  async read(): Promise<Step> {
    return (await this.#steps.next()).value;
  }

  close(): void {
    this.#attempt.end();
  }

  async *#follow({ address, headers }: Source, { next, block }: Partial<Position>): AsyncGenerator<Step, never> {
    try {
      this.#attempt.allow(silence);
      const response = await open(address, { path: route, query: { prefix: this.prefix, from: next, after_block: block }, headers }, this.#attempt);
      let first = true;
      for await (const { id, event, data: json } of readEvents(response, this.#attempt)) {
        // Other errors are left for the next connection to confirm, since a fresh token may get past them.
        // This one is not, since a replica of the second release would resume past it.
        const problem = event === "error" ? (JSON.parse(json) as Problem) : {};
        if (problem.code === "rights_changed") throw errorFor(403, problem);
        const version = Number(id);
        if (!Number.isInteger(version)) continue;
        const data = JSON.parse(json) as { block?: string; state?: string; changes?: { key: string }[] };
        const transaction = event === "transaction" ? { json, keys: (data.changes ?? []).map(({ key }) => key) } : undefined;
        const advanced = version >= (next ?? 0);
        if (version + 1 < (next ?? 0) || (transaction && !(advanced && transaction.keys.every((key) => key.startsWith(this.prefix))))) throw new OtherReply();
        // It has had time to send what it has, and others may have more.
        if (!first && !advanced && (data.state ?? "ready") !== "ready") throw new Error(`the replica's state is ${JSON.stringify(data.state)}`);
        [first, next] = [false, version + 1];
        yield { next, block: data.block, transaction };
      }
      throw new Error("the stream of events ended");
    } finally {
      this.close();
    }
  }
}
