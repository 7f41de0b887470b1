import { Identities } from "./age.js";
import { millisecondsOf } from "./arguments.js";
import { Checker, inquiryOf, maxPageItems } from "./checker.js";
import { Signing } from "./delivery.js";
import { Directory, Read } from "./directory.js";
import { AccessError, requireAnswer } from "./errors.js";
import { Failover, firstAnswer } from "./failover.js";
import { ClientOptions, PageOptions, ReadOptions } from "./options.js";
import { Status } from "./records.js";
import { Signer } from "./signer.js";
import { CallOptions, checkQuery, Query, Request, Transport } from "./transport.js";
import { Caller } from "./watch.js";
import { parseWritten } from "./written.js";

/** A client's settings and credentials, and the requests that all its calls are made of. */
export class Session {
  readonly transport: Transport;
  readonly #token?: string;
  readonly signer?: Signer;
  readonly signing?: Signing;
  readonly #plainHttp: boolean;
  readonly checker?: Checker;
  readonly identities: Identities;
  readonly directory: Directory;
  #chain?: string;
  #lineage?: string[];
  #readToken = { text: "", renewAt: 0 };

  constructor(urls: string | string[], options: ClientOptions) {
    this.transport = new Transport([urls].flat(), millisecondsOf(options.timeout ?? 30_000), options.fetch);
    this.#token = options.token?.trim() || undefined;
    if (this.#token !== undefined && !/^[!-~]+$/.test(this.#token)) throw new TypeError("a token is printable ASCII with no spaces");
    if (this.#token && this.transport.hasPassword) throw new TypeError("a URL's password and a token both need the Authorization header; give one of them");
    this.signer = options.signer;
    this.signing = options.signer && { signer: options.signer, signsEach: false };
    this.#plainHttp = options.plainHttp === true;
    if (this.#token || this.signer || this.transport.hasPassword) this.requirePrivacy();
    this.#chain = options.chain ?? undefined;
    if (this.#chain !== undefined && !/^[0-9a-f]{64}$/i.test(this.#chain)) throw new TypeError("a chain id is 64 hex digits");
    this.identities = new Identities(options.identity ?? []);
    this.directory = new Directory(options.recipients ?? {}, options.genesis !== undefined);
    if (options.genesis === undefined) return;
    const { chain } = (this.checker = new Checker(options.genesis, this.signer?.account ?? options.account));
    if (this.#chain && this.#chain.toLowerCase() !== chain) throw new TypeError(`the genesis is that of chain ${chain}, not ${this.#chain}`);
    this.#chain = chain;
  }

  /** It is undefined until it is given, or a replica has named it. */
  get chain(): string | undefined {
    return this.#chain;
  }

  /** The account that reads, if the client signs for it. */
  get signedReader(): string | undefined {
    return this.#token ? undefined : this.signer?.account;
  }

  async reader(options: CallOptions): Promise<string> {
    return this.signedReader ?? this.directory.tokenOwner(this.readNow(options));
  }

  /** The client's own reads must be fresh, whatever the caller allows for its reads. */
  readNow({ signal, timeout }: CallOptions): Read {
    return (path, query) => this.read(path, query, { signal, timeout });
  }

  /** With no size given, the first page is small, for a caller that wants only a few items. */
  async *pages<T>(path: string, query: Query, cursor: string, options: PageOptions, belongs: (item: T) => boolean): AsyncGenerator<T[]> {
    for (let limit = options.pageSize; ; limit ??= maxPageItems) {
      const page = await this.read<{ items: T[]; next: string | number | null }>(path, { ...query, limit }, options);
      requireAnswer(Array.isArray(page.items) && page.items.every(belongs));
      yield page.items;
      if (page.next === null) return;
      query = { ...query, [cursor]: page.next };
    }
  }

  failover(options: CallOptions, wary = this.checker !== undefined): Failover {
    return new Failover(this.transport, options.signal, this.transport.deadline(options), wary);
  }

  /** Gives one replica's word. */
  send(request: Request, options: CallOptions): Promise<string> {
    const failover = this.failover(options, false);
    return firstAnswer(failover, () => failover.ask(request));
  }

  async request(path: string, query: Query, options: ReadOptions, body?: string): Promise<Request> {
    query = checkQuery({ ...query, consistency: options.consistency, min_height: options.minHeight });
    return { path, query, body, headers: { ...(await this.credentials(options)), ...(body ? { "Content-Type": "application/json" } : {}) } };
  }

  async read<T>(path: string, query: Query, options: ReadOptions, body?: string): Promise<T> {
    const [request, checker] = [await this.request(path, query, options, body), this.checker];
    if (!checker) return parseWritten(await this.send(request, options)) as T;
    const [failover, inquiry] = [this.failover(options), inquiryOf(request)];
    return (await firstAnswer(failover, () => checker.attest(failover, inquiry))).answer as T;
  }

  requirePrivacy(): void {
    const host = this.#plainHttp ? undefined : this.transport.exposedHost;
    if (host) throw new TypeError(`plain HTTP would show credentials and signed transactions to the network: use https://${host}, or set plainHttp`);
  }

  caller(options: CallOptions): Caller {
    return { name: JSON.stringify([this.#token, this.signer?.account, this.signer?.publicKey]), credentials: () => this.credentials(options), checker: this.checker };
  }

  async credentials(options: CallOptions, selfSigned = false): Promise<Record<string, string>> {
    if (this.#token && !(selfSigned && this.signer)) return { Authorization: `Bearer ${this.#token}` };
    if (!this.signer) return {};
    if (Date.now() >= this.#readToken.renewAt) {
      const hour = 3_600_000;
      this.#readToken = { text: await this.signer.readToken(await this.chainId(options), new Date(Date.now() + hour)), renewAt: Date.now() + hour / 2 };
    }
    return { Authorization: `Bearer ${this.#readToken.text}` };
  }

  /** Gives the chains that a stored body may name: this one, and those that it was refounded from. */
  async lineage(options: CallOptions): Promise<string[]> {
    if (this.checker) return this.checker.lineage;
    if (this.#lineage) return this.#lineage;
    const { ancestors = [] } = JSON.parse(await this.send({ path: "/v1/status", headers: await this.credentials(options) }, options)) as Status;
    return (this.#lineage = [await this.chainId(options), ...ancestors]);
  }

  async chainId(options: CallOptions): Promise<string> {
    try {
      return (this.#chain ??= (JSON.parse(await this.send({ path: "/v1/status" }, options)) as Status).chain);
    } catch (error) {
      if (error instanceof AccessError && error.problem.chain) return (this.#chain = error.problem.chain);
      throw error;
    }
  }
}
