import { millisecondsOf, textOf, timeOf } from "./arguments.js";
import { Delivery, WriteOptions } from "./delivery.js";
import { assumed, withoutSignatures } from "./dryrun.js";
import { AccessError, NotFoundError, requireAnswer, TransactionFailedError, UnavailableError } from "./errors.js";
import { Failover, send } from "./failover.js";
import { parse } from "./json.js";
import { Proposal } from "./proposal.js";
import { Block, BlockHeader, Item, Reading, Receipt, Rule, Status, toItem, Tree, WatchEvent, WatchStep, WireItem } from "./records.js";
import { Signer } from "./signer.js";
import { Storable, Transaction } from "./transaction.js";
import { backoff, CallOptions, checkQuery, Query, sleep, Transport } from "./transport.js";
import { Caller, eventsOf, follow, FollowOptions, WatchOptions } from "./watch.js";
import { Write } from "./write.js";

export interface ClientOptions {
  /** A bearer token. */
  token?: string;
  /** Signs every write and, if there is no token, makes tokens to read with. */
  signer?: Signer;
  /** The chain id to sign for. Without it, the first replica to answer is believed. */
  chain?: string;
  /** Milliseconds for each call, retries included. The default is 30,000, and Infinity sets no limit. */
  timeout?: number;
  /** Lets credentials and signed transactions go to an http:// URL that is not on loopback. */
  plainHttp?: boolean;
}

export interface ReadOptions extends CallOptions {
  /** "local" answers from one replica alone, and may be stale. */
  consistency?: "linearizable" | "local";
  /** Waits until the replica has this height. */
  minHeight?: number;
}

export interface KeyOptions extends ReadOptions {
  /** Reads the past. */
  height?: number;
  /** Reads the past, as of the last block at or before this time. A string is RFC 3339, and keeps the microseconds that a Date loses. */
  at?: Date | string;
}

export interface PageOptions extends ReadOptions {
  pageSize?: number;
}

export interface ListOptions extends PageOptions, KeyOptions {
  /** The lowest key wanted. */
  start?: string;
  /** The key that all must be below. */
  end?: string;
  /** Begins with the highest key. */
  reverse?: boolean;
  /** If false, each value is undefined. */
  values?: boolean;
}

const pastOf = ({ height, at }: KeyOptions): Query => ({ height, at: at === undefined || typeof at === "string" ? at : timeOf(at) });

const boundOf = (name: string, key?: string): string | undefined => (key === undefined ? key : textOf(name, key));

/** A connection to a network. It fails over between the URLs, and retries until its timeout. */
export class Client {
  readonly #transport: Transport;
  readonly #token?: string;
  readonly #signer?: Signer;
  readonly #plainHttp: boolean;
  #chain?: string;
  #readToken = { text: "", renewAt: 0 };

  constructor(urls: string | string[], options: ClientOptions = {}) {
    this.#transport = new Transport([urls].flat(), millisecondsOf(options.timeout ?? 30_000));
    this.#token = options.token?.trim() || undefined;
    if (this.#token !== undefined && !/^[!-~]+$/.test(this.#token)) throw new TypeError("a token is printable ASCII with no spaces");
    if (this.#token && this.#transport.hasPassword) throw new TypeError("a URL's password and a token both need the Authorization header; give one of them");
    this.#signer = options.signer;
    this.#plainHttp = options.plainHttp === true;
    if (this.#token || this.#signer || this.#transport.hasPassword) this.#requirePrivacy();
    this.#chain = options.chain ?? undefined;
    if (this.#chain !== undefined && !/^[0-9a-f]{64}$/i.test(this.#chain)) throw new TypeError("a chain id is 64 hex digits");
  }

  /** Gives the key's item, or undefined if it does not exist. */
  async get(key: string, options: KeyOptions = {}): Promise<Item | undefined> {
    key = textOf("key", key);
    try {
      const item = await this.#read<WireItem>("/v1/kv", { key, ...pastOf(options) }, options);
      requireAnswer(item.key === key);
      return toItem(item);
    } catch (error) {
      if (error instanceof NotFoundError && error.code === "key_not_found") return undefined;
      throw error;
    }
  }

  /** Gives the items of up to 1,000 keys, all as of one height. */
  async getMany(keys: Iterable<string>, options: KeyOptions = {}): Promise<Reading> {
    if (typeof keys === "string") throw new TypeError("getMany takes a list of keys, not one");
    const asked = [...keys].map((key) => textOf("key", key));
    const { items, height } = await this.#read<{ items: (WireItem | null)[]; height: number }>("/v1/reads", pastOf(options), options, JSON.stringify({ keys: asked }));
    requireAnswer(items?.length === asked.length && items.every((item, i) => item === null || item.key === asked[i]));
    return { items: items.map((item) => (item ? toItem(item) : undefined)), height };
  }

  async put(key: string, value: Storable, options: WriteOptions = {}): Promise<Receipt> {
    return this.submit(new Transaction().put(key, value), options);
  }

  async delete(key: string, options: WriteOptions = {}): Promise<Receipt> {
    return this.submit(new Transaction().delete(key), options);
  }

  /**
   * Waits for the commit. It throws `TransactionFailedError` if the transaction is ordered but not applied.
   * After `OutcomeUnknownError`, submit the same transaction again to settle it.
   */
  async submit(transaction: Transaction | Proposal, options: WriteOptions = {}): Promise<Receipt> {
    return (await this.#deliver([transaction], false, options))[0];
  }

  /**
   * Gives or throws what `submit` would now, and orders nothing. It sends no signature that could be ordered. A proposal's signatures
   * are checked here. The replica is asked to assume those of other keys, which it does only for an account that may read every key.
   */
  async dryRun(transaction: Transaction | Proposal, options: CallOptions = {}): Promise<Receipt> {
    const [body, credentials] = await this.#trial(transaction, options);
    const request = { path: "/v1/transactions", query: { dry_run: "true" }, body, headers: { "Content-Type": "application/json", ...credentials } };
    const receipt = JSON.parse(await send(this.#transport, request, options)) as Receipt;
    requireAnswer(receipt.state === "committed" && receipt.dry_run === true);
    return receipt;
  }

  /**
   * Signs a transaction as its sender. Whoever holds it can submit it, once its signers
   * have approved, so a transaction with a random nonce and no expiry is given one, a week from now.
   */
  async propose(transaction: Transaction, options: CallOptions = {}): Promise<Proposal> {
    transaction.expiresByDefault(new Date(Date.now() + 7 * 86_400_000));
    return this.approve(new Proposal(this.#signer?.account ?? "", transaction.toString()), options);
  }

  /** Gives the proposal with this client's signature added. Given a `chain`, the client makes no request. */
  async approve(proposal: Proposal, options: CallOptions = {}): Promise<Proposal> {
    if (!this.#signer) throw new TypeError("signing needs a signer");
    if (!(proposal instanceof Proposal)) throw new TypeError("only a Proposal can be approved; Proposal.parse reads one");
    return this.#signer.approve(await this.#chainId(options), proposal);
  }

  /** Gives a receipt for each transaction, in order. Check each one's `state`: "pending" is an unknown outcome. They may run in any order. */
  async batch(transactions: (Transaction | Proposal)[], options: WriteOptions = {}): Promise<Receipt[]> {
    return transactions.length > 0 ? this.#deliver(transactions, true, options) : [];
  }

  /**
   * Reads a key, and writes what `change` makes of it, starting again if another
   * writer comes between. `change` may run many times. Undefined deletes the key.
   */
  async update(key: string, change: (item: Item | undefined) => Storable | undefined | Promise<Storable | undefined>, options: WriteOptions = {}): Promise<Receipt> {
    const deadline = this.#transport.deadline(options);
    const within = (): WriteOptions => ({ signal: options.signal, onOutcomeUnknown: options.onOutcomeUnknown, timeout: deadline - performance.now() });
    for (let conflicts = 0; ; conflicts++) {
      const item = await this.get(key, within());
      const value = await change(item);
      const transaction = new Transaction().ifVersion(key, item?.version ?? 0);
      try {
        return await this.submit(value === undefined ? transaction.delete(key) : transaction.put(key, value), within());
      } catch (error) {
        if (!(error instanceof TransactionFailedError) || error.code !== "condition_failed" || performance.now() >= deadline) throw error;
      }
      await sleep(backoff(conflicts), options.signal);
    }
  }

  /** Yields the keys under a prefix in byte order or its reverse, all as of one height. */
  async *list(prefix = "", options: ListOptions = {}): AsyncGenerator<Item> {
    prefix = textOf("prefix", prefix);
    const belongs = (item: WireItem): boolean => item.key?.startsWith(prefix);
    const range = { start: boundOf("start", options.start), end: boundOf("end", options.end), order: options.reverse ? "desc" : undefined };
    const query = { prefix, ...range, values: options.values === false ? "false" : undefined, ...pastOf(options) };
    for await (const item of this.#pages("/v1/kv", query, "cursor", options, belongs)) yield toItem(item);
  }

  /** Yields a key's values and deletions, newest first, with when they were written and by whom. */
  async *history(key: string, options: PageOptions = {}): AsyncGenerator<Item> {
    key = textOf("key", key);
    for await (const item of this.#pages<WireItem>("/v1/history", { key }, "cursor", options, (item) => item.key === key)) yield toItem(item);
  }

  /** Yields headers from a height up to the latest. */
  blocks(from = 0, options: PageOptions = {}): AsyncGenerator<BlockHeader> {
    return this.#pages<BlockHeader>("/v1/blocks", { from }, "from", options, (header) => header.hash !== undefined && header.height >= from);
  }

  /** Gives a block by height or hash. */
  async block(at: number | string = "latest", options: ReadOptions = {}): Promise<Block> {
    const name = textOf("block", at).toLowerCase();
    const block = await this.#read<Block>(`/v1/blocks/${encodeURIComponent(name)}`, {}, options);
    requireAnswer(block.transactions !== undefined && (name === "latest" || name === block.hash || Number(name) === block.height));
    return block;
  }

  async receipt(id: string, options: ReadOptions = {}): Promise<Receipt> {
    id = textOf("id", id).toLowerCase();
    const receipt = await this.#read<Receipt>(`/v1/transactions/${encodeURIComponent(id)}`, {}, options);
    requireAnswer(receipt.id === id);
    return receipt;
  }

  /** Gives the rules in force, in order of name. */
  async rules(options: ReadOptions = {}): Promise<Rule[]> {
    const { items } = await this.#read<{ items: Rule[] }>("/v1/rules", {}, options);
    requireAnswer(Array.isArray(items) && items.every((rule) => rule.conserve !== undefined));
    return items;
  }

  async tree(options: CallOptions = {}): Promise<Tree> {
    const tree = await this.#read<Tree>("/v1/tree", {}, options);
    requireAnswer(tree.nodes !== undefined);
    return tree;
  }

  async status(options: CallOptions = {}): Promise<Status> {
    const status = await this.#read<Status>("/v1/status", {}, options);
    requireAnswer(status.chain !== undefined);
    return status;
  }

  /**
   * Yields changes under a prefix for ever, with no gap and no repeat, whichever replicas fail. It throws if the
   * ledger has lost versions that it has passed, or if the keys that it may read change. It throws `UnavailableError`
   * if it cannot connect within the client's timeout, or later finds no working replica for five minutes or that
   * timeout, whichever is longer.
   */
  watch(prefix = "", { from, signal }: WatchOptions = {}): AsyncGenerator<WatchEvent> {
    checkQuery({ from });
    return eventsOf(follow(this.#transport, this.#caller({ signal }), textOf("prefix", prefix), { next: from }, signal));
  }

  /**
   * It is `watch` for a program that saves its place, and starts after the `version` and `block` of an earlier step.
   * Steps come every few seconds even if the prefix is quiet, so that the saved place keeps ahead of pruning.
   */
  follow(prefix = "", { version = 0, block, signal }: FollowOptions = {}): AsyncGenerator<WatchStep> {
    if (!Number.isSafeInteger(version) || version < 0) throw new TypeError(`a version is a whole number, not ${JSON.stringify(version)}`);
    checkQuery({ after_block: block });
    return follow(this.#transport, this.#caller({ signal }), textOf("prefix", prefix), { next: version + 1, block: block ?? undefined }, signal);
  }

  async *#pages<T>(path: string, query: Query, cursor: string, options: PageOptions, belongs: (item: T) => boolean): AsyncGenerator<T> {
    for (;;) {
      const page = await this.#read<{ items: T[]; next: string | number | null }>(path, { ...query, limit: options.pageSize }, options);
      requireAnswer(Array.isArray(page.items) && page.items.every(belongs));
      for (const item of page.items) yield item;
      if (page.next === null) return;
      query = { ...query, [cursor]: page.next };
    }
  }

  async #read<T>(path: string, query: Query, options: ReadOptions, body?: string): Promise<T> {
    query = checkQuery({ ...query, consistency: options.consistency, min_height: options.minHeight });
    const headers = { ...(await this.#credentials(options)), ...(body ? { "Content-Type": "application/json" } : {}) };
    return parse(await send(this.#transport, { path, query, headers, body }, options)) as T;
  }

  async #deliver(transactions: (Transaction | Proposal)[], isBatch: boolean, options: WriteOptions): Promise<Receipt[]> {
    let writes: Write[] = [];
    try {
      for (const transaction of transactions) writes.push(await this.#prepare(transaction, options));
    } catch (error) {
      // This call can send nothing, and must not hide an earlier one that may have committed.
      [writes, options] = [transactions.map((transaction) => new Write(transaction, "")), { ...options, timeout: 0 }];
      if (!(error instanceof UnavailableError && writes.some((write) => write.inDoubt))) throw error;
    }
    const sender = { headers: await this.#writeHeaders(options), chain: this.#chain, findChain: () => this.#chainId(options), readCredentials: () => this.#credentials(options) };
    return new Delivery(new Failover(this.#transport, options.signal, this.#transport.deadline(options)), sender, writes, isBatch).run(options);
  }

  async #writeHeaders(options: CallOptions): Promise<Record<string, string>> {
    return { "Content-Type": "application/json", ...(this.#signer ? {} : await this.#credentials(options)) };
  }

  async #prepare(transaction: Transaction | Proposal, options: CallOptions): Promise<Write> {
    if (transaction instanceof Proposal) {
      this.#requirePrivacy();
      return new Write(transaction, transaction.toString(), transaction.account);
    }
    if (!this.#signer) return new Write(transaction, transaction.toString());
    return new Write(transaction, await this.#signer.signTransaction(await this.#chainId(options), transaction), this.#signer.account);
  }

  /** Gives the body of a dry run, and its credentials. */
  async #trial(transaction: Transaction | Proposal, options: CallOptions): Promise<[string, Record<string, string>]> {
    const signer = this.#signer;
    if (!(transaction instanceof Proposal)) {
      if (!signer) return [transaction.toString(), await this.#credentials(options)];
      return [(await signer.approveDryRun(await this.#chainId(options), new Proposal(signer.account, transaction.toString()))).toString(), {}];
    }
    this.#requirePrivacy();
    const chain = await this.#chainId(options);
    let trial = await withoutSignatures(chain, transaction);
    if (signer && trial.signatures.some(({ key }) => key === signer.publicKey)) trial = await signer.approveDryRun(chain, trial);
    return [trial.toString(), trial.signatures.some(({ signature }) => signature === assumed) ? await this.#credentials(options, true) : {}];
  }

  #requirePrivacy(): void {
    const host = this.#plainHttp ? undefined : this.#transport.exposedHost;
    if (host) throw new TypeError(`plain HTTP would show credentials and signed transactions to the network: use https://${host}, or set plainHttp`);
  }

  #caller(options: CallOptions): Caller {
    return { name: JSON.stringify([this.#token, this.#signer?.account, this.#signer?.publicKey]), credentials: () => this.#credentials(options) };
  }

  async #credentials(options: CallOptions, selfSigned = false): Promise<Record<string, string>> {
    if (this.#token && !(selfSigned && this.#signer)) return { Authorization: `Bearer ${this.#token}` };
    if (!this.#signer) return {};
    if (Date.now() >= this.#readToken.renewAt) {
      const hour = 3_600_000;
      this.#readToken = { text: await this.#signer.readToken(await this.#chainId(options), new Date(Date.now() + hour)), renewAt: Date.now() + hour / 2 };
    }
    return { Authorization: `Bearer ${this.#readToken.text}` };
  }

  async #chainId(options: CallOptions): Promise<string> {
    try {
      return (this.#chain ??= (JSON.parse(await send(this.#transport, { path: "/v1/status" }, options)) as Status).chain);
    } catch (error) {
      if (error instanceof AccessError && error.problem.chain) return (this.#chain = error.problem.chain);
      throw error;
    }
  }
}
