import { Address, addressOf, isLoopback } from "./address.js";
import { millisecondsOf } from "./arguments.js";
import { randomText } from "./bytes.js";
import { errorFor, KauriError, Problem } from "./errors.js";
import { environment, Fetch, fetchFor, watchForRepeat } from "./runtime.js";
import { Turns } from "./turns.js";

export interface CallOptions {
  /** Milliseconds for the whole call, retries included. Infinity sets no limit. */
  timeout?: number;
  /** Cancels the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export type Query = Record<string, string | number | undefined>;

export interface Request {
  path: string;
  query?: Query;
  body?: string;
  headers?: Record<string, string>;
}

/** How long a replica may wait for a commit or a quorum before another is tried. */
export const replicaWait = 4000;
/** Replicas send progress at least every 5 s, so this much silence within a reply is a dead connection. */
export const silence = 12_000;
export const sealedRoute = "/v1/sealed";
const maxRefusalLength = 1 << 20;
/** A replica repeats this header in its reply. */
const requestId = "Kauri-Request-Id";
/** So many calls are under way at once, which leaves most of the usual 1,024 files to the program. */
const maxConnections = 100;
/** A timer that is any longer fires at once. */
const longestTimer = 2 ** 31 - 1;

/** Gives the most characters that a correct replica sends, or that one of its events takes. */
export function largestReply(path: string): number {
  if (path === "/v1/transactions" || path === sealedRoute) return 1 << 20;
  // JSON may take six bytes for one. Only a plain page is measured after that, at 8 MiB, and a transaction is 2 MiB.
  return (/^\/v1\/(proofs|blocks\/)|\/(proof|batch|batches)$/.test(path) ? 64 : 16) << 20;
}

export interface Replica extends Address {
  fetch: Fetch;
}

/** An Attempt is one request to one replica. It aborts when the caller cancels or the replica goes quiet. */
export class Attempt {
  readonly #controller = new AbortController();
  readonly #cancel = (): void => this.#controller.abort(this.caller?.reason);
  #timer?: ReturnType<typeof setTimeout>;

  constructor(private readonly caller?: AbortSignal) {
    if (caller?.aborted) this.#cancel();
    caller?.addEventListener("abort", this.#cancel);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  allow(milliseconds: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#controller.abort(new Error("the replica did not answer")), milliseconds);
  }

  end(): void {
    clearTimeout(this.#timer);
    this.caller?.removeEventListener("abort", this.#cancel);
    this.#controller.abort();
  }
}

export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      if (signal?.aborted) reject(signal.reason);
      else resolve();
    };
    const timer = setTimeout(wake, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener("abort", wake);
  });
}

/** A random pause that grows with the number of failures, so that clients do not return in step. */
export const backoff = (failures: number): number => Math.min(10 * 2 ** failures, 1000) * (0.5 + Math.random() / 2);

export class Busy extends KauriError {
  retryAfter = 0;
}

/** The failure of a request of which no byte has left. */
export class Unsent extends Error {}

/** Fetch could not connect. One that is not built on undici may have done so before, and been refused with 421. */
export class Unconnected extends Unsent {}

/** It could not because the replica's certificate is not trusted. */
export class Untrusted extends Unconnected {}

/** These come from checking the replica's certificate. An alert about a certificate, which a replica may send at any time, has another code. */
const untrustedCodes = /^(CERT_|UNABLE_TO_(VERIFY|GET)_|(DEPTH_ZERO_)?SELF_SIGNED_CERT|ERR_TLS_CERT_ALTNAME_INVALID)/;

export class OtherReply extends Error {
  override message = "the reply is to another request";
}

/** Node names the step that failed. A browser does not, so there any failure may have come after sending. */
function kindOfFailure(error: unknown): typeof Unsent | undefined {
  const { syscall, code, cause, errors } = Object(error) as { syscall?: string; code?: string; cause?: unknown; errors?: unknown[] };
  if (untrustedCodes.test(String(code))) return Untrusted;
  if (syscall === "connect" || syscall === "getaddrinfo" || /CONNECT_TIMEOUT/.test(String(code)) || (errors?.length && errors.every(kindOfFailure))) return Unconnected;
  return cause === undefined ? undefined : kindOfFailure(cause);
}

/** A replica of the second release would take an empty one of these for its default. */
const safeguards = ["height", "min_height", "consistency", "at", "from", "after_block", "challenge"];

export function checkQuery(query: Query): Query {
  const empty = safeguards.find((name) => query[name] === "");
  if (empty) throw new TypeError(`the ${empty} is empty; to do without it, leave it out`);
  return query;
}

/** A refusal that another try would only repeat. */
export const isFinal = (error: unknown): boolean => error instanceof URIError || (error instanceof KauriError && !(error instanceof Busy));

/** Yields a reply as it comes, until it is silent for too long or the deadline passes. */
async function* readChunks<T>(response: Response, attempt: Attempt, deadline: number, decode: (bytes: Uint8Array) => T): AsyncGenerator<T> {
  const reader = response.body?.getReader();
  while (reader) {
    attempt.allow(Math.max(Math.min(silence, deadline - performance.now()), 1));
    const chunk = await reader.read().catch((error: unknown) => Promise.reject(attempt.signal.reason ?? error));
    if (chunk.done) return;
    yield decode(chunk.value);
    if (performance.now() > deadline + replicaWait) throw new Error("the reply came too slowly");
  }
}

export function readText(response: Response, attempt: Attempt, deadline = Infinity): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  return readChunks(response, attempt, deadline, (bytes) => decoder.decode(bytes, { stream: true }));
}

async function readAll(response: Response, attempt: Attempt, most: number, deadline?: number): Promise<string> {
  let text = "";
  for await (const chunk of readText(response, attempt, deadline)) {
    if ((text += chunk).length > most) throw new Error(`the reply is over ${most >> 20} MiB`);
  }
  return text;
}

/** Reads the body of a successful reply. */
export type ReadReply<T> = (response: Response, attempt: Attempt, most: number, deadline: number) => Promise<T>;

export const readJson: ReadReply<string> = async (response, attempt, most, deadline) => {
  const text = await readAll(response, attempt, most, deadline);
  if (!/^\s*\{/.test(text)) throw new KauriError(response.status, { detail: `the reply is not a Kauri replica's: ${JSON.stringify(text.slice(0, 100))}` });
  return text;
};

export const readBytes: ReadReply<Uint8Array> = async (response, attempt, most, deadline) => {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of readChunks(response, attempt, deadline, (bytes) => bytes)) {
    if ((length += chunk.length) > most) throw new Error(`the reply is over ${most >> 20} MiB`);
    chunks.push(chunk);
  }
  const whole = new Uint8Array(length);
  chunks.reduce((at, chunk) => (whole.set(chunk, at), at + chunk.length), 0);
  return whole;
};

/** Makes one request, and throws unless it succeeds. */
export async function open({ url, basic, fetch }: Replica, request: Request, attempt: Attempt, deadline?: number): Promise<Response> {
  const query = Object.entries(request.query ?? {}).filter(([, value]) => value !== undefined);
  // URLSearchParams would quietly replace half a surrogate pair, and so name another key.
  const search = query.map(([name, value]) => `${name}=${encodeURIComponent(value as string)}`).join("&");
  const target = `${url.href.replace(/\/+$/, "")}${request.path}?${search}`;
  const headers = { ...request.headers };
  if (basic) headers.Authorization = basic;
  // In a browser this would cost a preflight for each request.
  if (environment) headers[requestId] = randomText();
  const init = { method: request.body === undefined ? "GET" : "POST", body: request.body, headers, signal: attempt.signal };
  const wasRepeated = environment && watchForRepeat(headers[requestId]);
  let response: Response;
  try {
    response = await fetch(target, { ...init, redirect: "manual" });
  } catch (error) {
    // A browser tells the reason only to its console.
    const hint = environment || attempt.signal.aborted ? "" : " (is it down, its certificate untrusted, or this page's origin not in allowed_origins?)";
    throw new ((!wasRepeated?.() && kindOfFailure(error)) || Error)(url.host + hint, { cause: attempt.signal.reason ?? error });
  }
  wasRepeated?.();
  // A proxy's own refusal has no id.
  if (environment && (response.headers.get(requestId) ?? headers[requestId]) !== headers[requestId]) throw new OtherReply();
  if (response.ok) return response;
  const text = await readAll(response, attempt, maxRefusalLength, deadline);
  const problem = response.headers.get("Content-Type")?.includes("json") ? (Object(JSON.parse(text)) as Problem) : {};
  if (![408, 429, 502, 503, 504].includes(response.status)) throw errorFor(response.status, problem);
  const busy = new Busy(response.status, problem);
  busy.retryAfter = 1000 * Math.min(Number(response.headers.get("Retry-After")) || 0, 1 << 16);
  throw busy;
}

/** Asks one replica once, and gives the body of a successful reply. */
async function exchange<T>(address: Replica, request: Request, read: ReadReply<T>, deadline: number, signal?: AbortSignal): Promise<T> {
  const left = Math.max(deadline - performance.now(), 1);
  // The replica gives up first, so that its answer names the transaction.
  const wait = Math.ceil(Math.min(left * 0.9, replicaWait));
  const attempt = new Attempt(signal);
  attempt.allow(Math.min(left, replicaWait + 1000 + (request.body?.length ?? 0) / 250));
  try {
    const response = await open(address, { ...request, query: { ...request.query, timeout: `${wait}ms` } }, attempt, deadline);
    return await read(response, attempt, largestReply(request.path), deadline);
  } finally {
    attempt.end();
  }
}

/** Knows the replicas, and stays with the one that answers. */
export class Transport {
  readonly #addresses: Replica[];
  readonly #turns = new Turns(maxConnections);
  #current = 0;

  constructor(urls: string[], readonly timeout: number, fetch?: Fetch) {
    if (urls.length === 0) throw new TypeError("give at least one replica's URL");
    this.#addresses = urls.map(addressOf).map((address) => ({ ...address, fetch: fetch ?? fetchFor(address.url) }));
  }

  get address(): Replica {
    return this.#addresses[this.#current];
  }

  get replicas(): number {
    return this.#addresses.length;
  }

  get hasPassword(): boolean {
    return this.#addresses.some((address) => address.basic);
  }

  /** A host whose requests others on a network could read, if there is one. */
  get exposedHost(): string | undefined {
    return this.#addresses.find(({ url }) => url.protocol === "http:" && !isLoopback(url.hostname))?.url.host;
  }

  deadline(options: CallOptions): number {
    return performance.now() + millisecondsOf(options.timeout ?? this.timeout);
  }

  after(address: Replica): Replica {
    return this.#addresses[(this.#addresses.indexOf(address) + 1) % this.replicas];
  }

  /** Asks one replica once, when it has a connection to spare. */
  async ask<T>(address: Replica, request: Request, read: ReadReply<T>, deadline: number, signal?: AbortSignal): Promise<T> {
    if (!this.#turns.tryTake()) {
      const wait = new Attempt(signal);
      wait.allow(Math.min(deadline - performance.now(), longestTimer));
      const hasTurn = await this.#turns.wait(wait.signal);
      wait.end();
      if (!hasTurn) throw new Unsent(`all ${maxConnections} of the client's connections were in use`);
    }
    try {
      return await exchange(address, request, read, deadline, signal);
    } finally {
      this.#turns.give();
    }
  }

  /** Moves on from a replica, unless another call has done so already. */
  leave(address: Address): void {
    if (address === this.address) this.#current = (this.#current + 1) % this.replicas;
  }
}
