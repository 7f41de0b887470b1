import { parse } from "./json.js";
import { toChange, WatchEvent, WireItem } from "./records.js";
import { Attempt, backoff, isFinal, sleep, Transport } from "./transport.js";

export interface WatchOptions {
  /** The first version wanted. Without it, the watch starts from now. */
  from?: number;
  signal?: AbortSignal;
}

// Replicas send progress at least every 5 s, so this much silence is a dead stream.
const silence = 12_000;

async function* readEvents(response: Response, attempt: Attempt): AsyncGenerator<Map<string, string>> {
  const reader = (response.body as ReadableStream<Uint8Array>).pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    attempt.allow(silence);
    const chunk = await reader.read();
    if (chunk.done) return;
    const events = (rest + chunk.value).split("\n\n");
    rest = events.pop() as string;
    for (const event of events) {
      yield new Map(event.split("\n").map((line) => [line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 2)]));
    }
  }
}

export async function* watch(
  transport: Transport,
  credentials: () => Promise<Record<string, string>>,
  prefix: string,
  { from, signal }: WatchOptions,
): AsyncGenerator<WatchEvent> {
  for (let failures = 0; ; failures++) {
    signal?.throwIfAborted();
    const headers = await credentials();
    const attempt = new Attempt(signal);
    try {
      attempt.allow(silence);
      const response = await transport.open({ path: "/v1/events", query: { prefix, from }, headers }, attempt);
      let count = 0;
      for await (const fields of readEvents(response, attempt)) {
        failures = 0;
        if (fields.has("id")) from = Number(fields.get("id")) + 1;
        // A replica that is cut off is left once it has had time to send what it has.
        if (count++ > 0 && fields.get("event") === "progress" && fields.get("data")?.includes('"no_quorum"')) break;
        if (fields.get("event") !== "transaction") continue;
        const event = parse(fields.get("data") as string) as unknown as Omit<WatchEvent, "changes"> & { changes: WireItem[] };
        yield { ...event, changes: event.changes.map(toChange) };
      }
    } catch (error) {
      if (isFinal(error)) throw error;
    } finally {
      attempt.end();
    }
    transport.leave();
    await sleep(backoff(failures), signal);
  }
}
