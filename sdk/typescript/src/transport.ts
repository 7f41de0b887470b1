import { errorFor, KauriError, Problem, UnavailableError } from "./errors.js";

export interface CallOptions {
  /** Milliseconds for the whole call, retries included. */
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

/** An Attempt is one request to one replica. It aborts when the caller cancels or the replica goes quiet. */
export class Attempt {
  readonly #controller = new AbortController();
  readonly #cancel = (): void => this.#controller.abort(this.caller?.reason);
  #timer?: ReturnType<typeof setTimeout>;

  constructor(private readonly caller?: AbortSignal) {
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

class Busy extends KauriError {
  retryAfter = 0;
}

/** A refusal that another try would only repeat. */
export const isFinal = (error: unknown): boolean => error instanceof URIError || (error instanceof KauriError && !(error instanceof Busy));

/** Sends requests to whichever replica answers, and stays with it. */
export class Transport {
  readonly #urls: string[];
  #current = 0;

  constructor(urls: string[], readonly timeout: number) {
    if (urls.length === 0) throw new TypeError("give at least one replica's URL");
    this.#urls = urls.map((url) => {
      if (!/^https?:\/\//i.test(url)) throw new TypeError(`${url} does not start with http:// or https://`);
      return new URL(url).href.replace(/\/+$/, "");
    });
  }

  /** Gives the body of the first successful reply. */
  async send(request: Request, options: CallOptions): Promise<string> {
    const deadline = performance.now() + (options.timeout ?? this.timeout);
    let last: unknown;
    for (let failures = 0; ; failures++) {
      options.signal?.throwIfAborted();
      const replica = this.#current;
      const left = Math.max(deadline - performance.now(), 1);
      // The replica gives up first, so that its answer names the transaction.
      const wait = Math.ceil(Math.min(left * 0.9, replicaWait));
      const attempt = new Attempt(options.signal);
      attempt.allow(Math.min(left, replicaWait + 1000 + (request.body?.length ?? 0) / 250));
      try {
        const response = await this.open({ ...request, query: { ...request.query, timeout: `${wait}ms` } }, attempt);
        attempt.allow(Math.max(deadline - performance.now(), 1));
        return await response.text();
      } catch (error) {
        options.signal?.throwIfAborted();
        if (isFinal(error)) throw error;
        if (error instanceof Busy || !(last instanceof Busy)) last = error;
        const pause = Math.max(backoff(failures), error instanceof Busy ? error.retryAfter : 0);
        this.leave(replica);
        if (performance.now() + pause >= deadline) throw new UnavailableError(last);
        await sleep(pause, options.signal);
      } finally {
        attempt.end();
      }
    }
  }

  /** Makes one request, and throws unless it succeeds. */
  async open(request: Request, attempt: Attempt): Promise<Response> {
    const query = Object.entries(request.query ?? {}).filter(([, value]) => value !== undefined);
    // URLSearchParams would quietly replace half a surrogate pair, and so name another key.
    const search = query.map(([name, value]) => `${name}=${encodeURIComponent(value as string)}`).join("&");
    const response = await fetch(`${this.#urls[this.#current]}${request.path}?${search}`, {
      method: request.body === undefined ? "GET" : "POST",
      body: request.body,
      headers: request.headers,
      signal: attempt.signal,
      redirect: "manual",
    });
    if (response.ok) return response;
    const text = await response.text();
    const problem = response.headers.get("Content-Type")?.includes("json") ? (JSON.parse(text) as Problem) : {};
    if (![408, 429, 502, 503, 504].includes(response.status)) throw errorFor(response.status, problem);
    const busy = new Busy(response.status, problem);
    busy.retryAfter = 1000 * (Number(response.headers.get("Retry-After")) || 0);
    throw busy;
  }

  /** Moves on from a replica, unless another call has done so already. */
  leave(replica: number = this.#current): void {
    if (replica === this.#current) this.#current = (replica + 1) % this.#urls.length;
  }
}
