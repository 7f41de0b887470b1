/** One connection's server-sent events. */

import { Address } from "./address.js";
import { errorFor, Problem } from "./errors.js";
import { Attempt, maxReplyLength, open, readText, silence } from "./transport.js";

/** A place in the ledger. */
export interface Position {
  /** The first version not yet seen. */
  next: number;
  /** The block that ordered the version before it. */
  block?: string;
}

/** An event, and the position after it. */
export interface Step extends Position {
  transaction?: { json: string; keys: string[] };
}

/** Where, and as whom, to ask for events. */
export interface Source {
  address: Address;
  headers: Record<string, string>;
}

async function* readFields(response: Response, attempt: Attempt): AsyncGenerator<Map<string, string>> {
  let rest = "";
  for await (const chunk of readText(response, attempt)) {
    // Splitting at each chunk would search a large event again and again.
    const events = chunk.includes("\n") ? (rest + chunk).split("\n\n") : [rest + chunk];
    rest = events.pop() as string;
    if (rest.length > maxReplyLength) throw new Error(`an event is over ${maxReplyLength >> 20} MiB`);
    for (const event of events) {
      yield new Map(event.split("\n").map((line) => [line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 2)]));
    }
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
      const response = await open(address, { path: "/v1/events", query: { prefix: this.prefix, from: next, after_block: block }, headers }, this.#attempt);
      let first = true;
      for await (const fields of readFields(response, this.#attempt)) {
        // Other errors are left for the next connection to confirm, since a fresh token may get past them.
        // This one is not, since a replica of the second release would resume past it.
        const problem = fields.get("event") === "error" ? (JSON.parse(fields.get("data") ?? "{}") as Problem) : {};
        if (problem.code === "rights_changed") throw errorFor(403, problem);
        const version = Number(fields.get("id"));
        if (!Number.isInteger(version)) continue;
        const json = fields.get("data") ?? "{}";
        const data = JSON.parse(json) as { block?: string; state?: string; changes?: { key: string }[] };
        const transaction = fields.get("event") === "transaction" ? { json, keys: (data.changes ?? []).map(({ key }) => key) } : undefined;
        const advanced = version >= (next ?? 0);
        if (version + 1 < (next ?? 0) || (transaction && !(advanced && transaction.keys.every((key) => key.startsWith(this.prefix))))) throw new Error("the reply is to another request");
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
