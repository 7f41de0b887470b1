import { Identities, IdentityFile } from "./age.js";
import { millisecondsOf, textOf, timeOf } from "./arguments.js";
import { CheckedDelivery } from "./checked-delivery.js";
import { Checker, inquiryOf, maxPageItems } from "./checker.js";
import { Delivery, Signing, WriteOptions } from "./delivery.js";
import { Directory, Read, Recipients } from "./directory.js";
import { assumed, withoutSignatures } from "./dryrun.js";
import { AccessError, NotFoundError, requireAnswer, SealedError, TransactionFailedError } from "./errors.js";
import { Position } from "./events.js";
import { Failover, firstAnswer } from "./failover.js";
import { Inbox } from "./inbox.js";
import { mayOpen, openAll, Placed, possibleNames, proposedValues, unseal } from "./opener.js";
import { Attested } from "./proof/attestation.js";
import { Proposal } from "./proposal.js";
import { Block, BlockHeader, Change, Item, Reading, Receipt, Rule, Status, Stored, Tree, WatchEvent, WatchStep, WireItem } from "./records.js";
import { Fetch } from "./runtime.js";
import { Signer } from "./signer.js";
import { SealOptions, Storable, Transaction } from "./transaction.js";
import { backoff, CallOptions, checkQuery, Query, Request, sleep, Transport } from "./transport.js";
import { inParallel } from "./turns.js";
import { fill, toItem, whyUnopened } from "./values.js";
import { checkFollows, proving } from "./verifier.js";
import { Caller, eventsOf, follow, FollowOptions, opening, WatchOptions } from "./watch.js";
import { Write } from "./write.js";
import { parseWritten } from "./written.js";

export interface ClientOptions {
  /** A bearer token. */
  token?: string;
  /** Signs every write and, if there is no token, makes tokens to read with. */
  signer?: Signer;
  /** The chain id to sign for. Without it, the first replica to answer is believed. */
  chain?: string;
  /** The content of genesis.json, or the chain's id. With it, the client believes no replica: the validators attest each read and each receipt. */
  genesis?: string | Uint8Array;
  /** Says whose a proxy's credential, or a token of single sign-on, is. Only `genesis` needs it. */
  account?: string;
  /** Opens sealed values. It is the content of an age identity file, or a list of those. */
  identity?: IdentityFile | IdentityFile[];
  /** The public keys of age to seal for, by account. For any other reader the client needs `genesis`, so that the validators attest them. */
  recipients?: Recipients;
  /** Makes the requests, in place of the runtime's own fetch and the environment's proxy. */
  fetch?: Fetch;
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

export interface HistoryOptions extends PageOptions {
  /** Begins below this version. */
  before?: number;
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

export interface ProofOptions {
  /** An auditor's random text. The proof then shows that it is no older than that. */
  challenge?: string;
}

/** What `update` may write: the caller's own type if it has named one. */
type Replacement<T> = ([Stored] extends [T] ? Storable : T) | undefined;

const pastOf = ({ height, at }: KeyOptions): Query => ({ height, at: at === undefined || typeof at === "string" ? at : timeOf(at) });

const boundOf = (name: string, key?: string): string | undefined => (key === undefined ? key : textOf(name, key));

function selectionOf(prefix: string, options: ListOptions): Query {
  const range = { start: boundOf("start", options.start), end: boundOf("end", options.end), order: options.reverse ? "desc" : undefined };
  return { prefix, ...range, values: options.values === false ? "false" : undefined, ...pastOf(options) };
}

/** A connection to a network. It fails over between the URLs, and retries until its timeout. */
export class Client {
  readonly #transport: Transport;
  readonly #token?: string;
  readonly #signer?: Signer;
  readonly #signing?: Signing;
  readonly #plainHttp: boolean;
  readonly #checker?: Checker;
  readonly #identities: Identities;
  readonly #directory: Directory;
  #chain?: string;
  #readToken = { text: "", renewAt: 0 };

  constructor(urls: string | string[], options: ClientOptions = {}) {
    this.#transport = new Transport([urls].flat(), millisecondsOf(options.timeout ?? 30_000), options.fetch);
    this.#token = options.token?.trim() || undefined;
    if (this.#token !== undefined && !/^[!-~]+$/.test(this.#token)) throw new TypeError("a token is printable ASCII with no spaces");
    if (this.#token && this.#transport.hasPassword) throw new TypeError("a URL's password and a token both need the Authorization header; give one of them");
    this.#signer = options.signer;
    this.#signing = options.signer && { signer: options.signer, signsEach: false };
    this.#plainHttp = options.plainHttp === true;
    if (this.#token || this.#signer || this.#transport.hasPassword) this.#requirePrivacy();
    this.#chain = options.chain ?? undefined;
    if (this.#chain !== undefined && !/^[0-9a-f]{64}$/i.test(this.#chain)) throw new TypeError("a chain id is 64 hex digits");
    this.#identities = new Identities(options.identity ?? []);
    this.#directory = new Directory(options.recipients ?? {}, options.genesis !== undefined);
    if (options.genesis === undefined) return;
    const { chain } = (this.#checker = new Checker(options.genesis, this.#signer?.account ?? options.account));
    if (this.#chain && this.#chain.toLowerCase() !== chain) throw new TypeError(`the genesis is that of chain ${chain}, not ${this.#chain}`);
    this.#chain = chain;
  }

  /** The highest that has been proved, or 0 with no `genesis`. No later call accepts a lower one. */
  get height(): number {
    return this.#checker?.height ?? 0;
  }

  /** The proposals on the ledger, and the history of governance. */
  get inbox(): Inbox {
    return new Inbox(this, {
      signer: this.#signer,
      isChecked: this.#checker !== undefined,
      chain: (options) => this.#chainId(options),
      read: (path, options) => this.#read(path, {}, options),
      pages: (path, query, options, belongs) => this.#pages(path, query, "cursor", options, belongs),
    });
  }

  /** Gives the key's item, or undefined if it does not exist. */
  async get<T = Stored>(key: string, options: KeyOptions = {}): Promise<Item<T> | undefined> {
    key = textOf("key", key);
    try {
      const item = await this.#read<WireItem>("/v1/kv", { key, ...pastOf(options) }, options);
      requireAnswer(item.key === key);
      return this.#checker && !item.version ? undefined : (await this.#opened([toItem<T>(item)], options))[0];
    } catch (error) {
      if (error instanceof NotFoundError && error.code === "key_not_found") return undefined;
      throw error;
    }
  }

  /** Gives the items of up to 1,000 keys, all as of one height. */
  async getMany<T = Stored>(keys: Iterable<string>, options: KeyOptions = {}): Promise<Reading<T>> {
    if (typeof keys === "string") throw new TypeError("getMany takes a list of keys, not one");
    const asked = [...keys].map((key) => textOf("key", key));
    const { items, height } = await this.#read<{ items: (WireItem | null)[]; height: number }>("/v1/reads", pastOf(options), options, JSON.stringify({ keys: asked }));
    requireAnswer(items?.length === asked.length && items.every((item, i) => item === null || item.key === asked[i]));
    return { items: await this.#opened(items.map((item) => (item ? toItem<T>(item) : undefined)), options), height };
  }

  async put<T extends Storable>(key: string, value: T, options: WriteOptions & SealOptions = {}): Promise<Receipt> {
    return this.submit(new Transaction().put(key, value, options), options);
  }

  /** Replaces the clear part of a sealed value, and keeps its body and its readers. */
  async putClear(key: string, clear: Storable, options: WriteOptions = {}): Promise<Receipt> {
    return this.submit(new Transaction().putClear(key, clear), options);
  }

  /** Removes every sealed value that a key has had, as `Transaction.erase` does. */
  async erase(key: string, options: WriteOptions = {}): Promise<Receipt> {
    return this.submit(new Transaction().erase(key), options);
  }

  /**
   * Encrypts the sealed values of some transactions. Submitting does that, so call this only to save one first.
   * Only what was saved can repeat it after a restart, since sealing the same value again gives other content.
   */
  async seal(transactions: (Transaction | Proposal)[], options: CallOptions = {}): Promise<void> {
    const sealings = transactions.flatMap((each) => (each instanceof Proposal ? [] : each.sealings));
    if (sealings.length === 0) return;
    const recipients = await this.#directory.recipientsOf(this.#readNow(options), sealings.flatMap(({ completed, readers }) => (completed ? [] : readers)));
    const [chain, account] = [await this.#chainId(options), this.#signer?.account ?? (await this.#reader(options))];
    await inParallel(sealings, async (sealing) => {
      options.signal?.throwIfAborted();
      await sealing.complete(chain.toLowerCase(), account, recipients);
    });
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
    const receipt = JSON.parse(await this.#send(request, options)) as Receipt;
    requireAnswer(receipt.state === "committed" && receipt.dry_run === true);
    return receipt;
  }

  /**
   * Signs a transaction as its sender. Whoever holds it can submit it, once its signers
   * have approved, so a transaction with a random nonce and no expiry is given one, a week from now.
   */
  async propose(transaction: Transaction, options: CallOptions = {}): Promise<Proposal> {
    transaction.expiresByDefault(new Date(Date.now() + 7 * 86_400_000));
    if (!this.#signer) throw new TypeError("signing needs a signer");
    await this.seal([transaction], options);
    return this.#signer.approve(await this.#chainId(options), transaction.toProposal(this.#signer.account));
  }

  /**
   * Gives the proposal with this client's signature added. Given a `chain`, the client makes no request. A signature shows others that a reader
   * can open a sealed value. So if the proposal names this client's account as a reader of a value that it cannot open, this throws `SealedError`.
   * An account that is neither the sender nor a listed signer is taken for any of the signers.
   */
  async approve(proposal: Proposal, options: CallOptions = {}): Promise<Proposal> {
    if (!this.#signer) throw new TypeError("signing needs a signer");
    if (!(proposal instanceof Proposal)) throw new TypeError("only a Proposal can be approved; Proposal.parse reads one");
    for (const change of await this.openProposal(proposal, options)) {
      const why = possibleNames(proposal, this.#signer.account).some((name) => change.sealed?.readers.includes(name)) && whyUnopened(change);
      if (why) throw new SealedError(0, { ...why.problem, detail: `a reader of ${JSON.stringify(change.key)} must not sign what it cannot open: ${why.message}` });
    }
    return this.#signer.approve(await this.#chainId(options), proposal);
  }

  /** Gives the values that a proposal seals, each opened if the client can. Given a `chain`, the client makes no request. */
  async openProposal<T = Stored>(proposal: Proposal, options: CallOptions = {}): Promise<Change<T>[]> {
    const values = proposedValues(proposal);
    for (const [change, body] of this.#identities.any ? values : []) fill(change, await unseal(change, body, this.#identities, await this.#chainId(options)));
    return values.map(([change]) => change as Change<T>);
  }

  /**
   * Gives a receipt for each transaction, in order. Check each one's `state`: "pending" is an unknown outcome.
   * They may run in any order. A large batch goes in parts, each with the timeout. A signer signs each part once.
   */
  async batch(transactions: (Transaction | Proposal)[], options: WriteOptions = {}): Promise<Receipt[]> {
    return transactions.length > 0 ? this.#deliver(transactions, true, options) : [];
  }

  /**
   * Reads a key, and writes what `change` makes of it, starting again if another
   * writer comes between. `change` may run many times. Undefined deletes the key. A sealed value keeps its clear part,
   * and needs `sealFor`, since its own readers are only the last writer's choice. One that cannot be opened throws `SealedError`.
   */
  async update<T = Stored>(key: string, change: (item: Item<T> | undefined) => Replacement<T> | Promise<Replacement<T>>, options: WriteOptions & Pick<SealOptions, "sealFor"> = {}): Promise<Receipt> {
    const deadline = this.#transport.deadline(options);
    const within = (): WriteOptions => ({ signal: options.signal, onOutcomeUnknown: options.onOutcomeUnknown, timeout: deadline - performance.now() });
    for (let conflicts = 0; ; conflicts++) {
      const item = await this.get<T>(key, within());
      const why = item && whyUnopened(item);
      if (why) throw why;
      const sealing = { sealFor: options.sealFor, clear: item?.clear };
      const value = (await change(item)) as Storable | undefined;
      if (item?.sealed && value !== undefined && !options.sealFor) throw new TypeError(`the value of ${JSON.stringify(key)} is sealed, so its new value must be too: give sealFor`);
      const transaction = new Transaction().ifVersion(key, item?.version ?? 0);
      try {
        return await this.submit(value === undefined ? transaction.delete(key) : transaction.put(key, value, sealing), within());
      } catch (error) {
        if (!(error instanceof TransactionFailedError) || error.code !== "condition_failed" || performance.now() >= deadline) throw error;
      }
      await sleep(backoff(conflicts), options.signal);
    }
  }

  /** Yields the keys under a prefix in byte order or its reverse, all as of one height. */
  async *list<T = Stored>(prefix = "", options: ListOptions = {}): AsyncGenerator<Item<T>> {
    prefix = textOf("prefix", prefix);
    const belongs = (item: WireItem): boolean => item.key?.startsWith(prefix);
    for await (const page of this.#pages("/v1/kv", selectionOf(prefix, options), "cursor", options, belongs)) {
      for (const item of await this.#opened(page.map(toItem<T>), options)) yield item;
    }
  }

  /** Yields a key's values and deletions, newest first, with when they were written and by whom. */
  async *history<T = Stored>(key: string, options: HistoryOptions = {}): AsyncGenerator<Item<T | undefined>> {
    key = textOf("key", key);
    for await (const page of this.#pages<WireItem>("/v1/history", { key, before: options.before }, "cursor", options, (item) => item.key === key)) {
      for (const item of await this.#opened(page.map(toItem<T>), options)) yield item;
    }
  }

  /** Yields headers from a height up to the latest. */
  async *blocks(from = 0, options: PageOptions = {}): AsyncGenerator<BlockHeader> {
    for await (const page of this.#pages<BlockHeader>("/v1/blocks", { from }, "from", options, (header) => header.hash !== undefined && header.height >= from)) yield* page;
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
    const tree = JSON.parse(await this.#send({ path: "/v1/tree", headers: await this.#credentials(options) }, options)) as Tree;
    requireAnswer(tree.nodes !== undefined);
    return tree;
  }

  async status(options: CallOptions = {}): Promise<Status> {
    const status = JSON.parse(await this.#send({ path: "/v1/status", headers: await this.#credentials(options) }, options)) as Status;
    requireAnswer(status.chain !== undefined);
    return status;
  }

  /** Gives a proof of a key's value or absence, for a `Verifier` or `kauri verify`. */
  async prove(key: string, options: KeyOptions & ProofOptions = {}): Promise<string> {
    return this.#prove("/v1/kv", { key: textOf("key", key), ...pastOf(options) }, options);
  }

  /** Gives a proof of all that `list` would yield, with a line for each page. */
  async proveList(prefix = "", options: ListOptions & ProofOptions = {}): Promise<string> {
    return this.#prove("/v1/kv", { ...selectionOf(textOf("prefix", prefix), options), limit: options.pageSize ?? maxPageItems }, options);
  }

  /** Gives a proof of all that `history` would yield, with a line for each page. */
  async proveHistory(key: string, options: HistoryOptions & ProofOptions = {}): Promise<string> {
    return this.#prove("/v1/history", { key: textOf("key", key), before: options.before, limit: options.pageSize ?? maxPageItems }, options);
  }

  /** Gives a proof of a transaction's outcome and, unless that is pruned, its content. */
  async proveReceipt(id: string, options: ReadOptions & ProofOptions = {}): Promise<string> {
    return this.#prove(`/v1/transactions/${encodeURIComponent(textOf("id", id))}`, {}, options);
  }

  /**
   * Yields changes under a prefix for ever, with no gap and no repeat, whichever replicas fail. It throws if the
   * ledger has lost versions that it has passed, or if the keys that it may read change. It throws `UnavailableError`
   * if it cannot connect within the client's timeout, or later finds no working replica for five minutes or that
   * timeout, whichever is longer.
   */
  watch<T = Stored>(prefix = "", { from, signal }: WatchOptions = {}): AsyncGenerator<WatchEvent<T>> {
    checkQuery({ from });
    return eventsOf(this.#follow(prefix, { next: from }, signal) as AsyncGenerator<WatchStep<T>>);
  }

  /**
   * It is `watch` for a program that saves its place, and starts after the `version` and `block` of an earlier step.
   * Steps come every few seconds even if the prefix is quiet, so that the saved place keeps ahead of pruning.
   */
  follow<T = Stored>(prefix = "", { version = 0, block, signal }: FollowOptions = {}): AsyncGenerator<WatchStep<T>> {
    if (!Number.isSafeInteger(version) || version < 0) throw new TypeError(`a version is a whole number, not ${JSON.stringify(version)}`);
    checkQuery({ after_block: block });
    return this.#follow(prefix, { next: version + 1, block: block ?? undefined }, signal) as AsyncGenerator<WatchStep<T>>;
  }

  #follow(prefix: string, position: Partial<Position>, signal?: AbortSignal): AsyncGenerator<WatchStep> {
    const steps = follow(this.#transport, this.#caller({ signal }), textOf("prefix", prefix), position, signal);
    if (!this.#identities.any) return steps;
    return opening(steps, this.#transport.timeout, ({ changes, version, height }, timeout) => this.#open(changes.filter(mayOpen).map((change) => [change, version, height]), { signal, timeout }));
  }

  async #opened<I extends Item<unknown> | undefined>(items: I[], options: CallOptions): Promise<I[]> {
    if (this.#identities.any) await this.#open(items.flatMap((item: Item<unknown> | undefined): Placed[] => (mayOpen(item) ? [[item, item.version, item.height]] : [])), options);
    return items;
  }

  async #open(changes: Placed[], options: CallOptions): Promise<void> {
    if (changes.length === 0) return;
    const [chain, account, headers] = [await this.#chainId(options), await this.#reader(options), await this.#credentials(options)];
    // Even a plain client takes no replica's word for why it gives no body, while another may have it.
    await openAll({ identities: this.#identities, chain, account, headers, failover: () => this.#failover(options, true), read: this.#readNow(options) }, changes);
  }

  async #reader(options: CallOptions): Promise<string> {
    return this.#signer && !this.#token ? this.#signer.account : this.#directory.tokenOwner(this.#readNow(options));
  }

  /** The client's own reads must be fresh, whatever the caller allows for its reads. */
  #readNow({ signal, timeout }: CallOptions): Read {
    return (path, query) => this.#read(path, query, { signal, timeout });
  }

  /** With no size given, the first page is small, for a caller that wants only a few items. */
  async *#pages<T>(path: string, query: Query, cursor: string, options: PageOptions, belongs: (item: T) => boolean): AsyncGenerator<T[]> {
    for (let limit = options.pageSize; ; limit ??= maxPageItems) {
      const page = await this.#read<{ items: T[]; next: string | number | null }>(path, { ...query, limit }, options);
      requireAnswer(Array.isArray(page.items) && page.items.every(belongs));
      yield page.items;
      if (page.next === null) return;
      query = { ...query, [cursor]: page.next };
    }
  }

  #failover(options: CallOptions, wary = this.#checker !== undefined): Failover {
    return new Failover(this.#transport, options.signal, this.#transport.deadline(options), wary);
  }

  /** Gives one replica's word. */
  #send(request: Request, options: CallOptions): Promise<string> {
    const failover = this.#failover(options, false);
    return firstAnswer(failover, () => failover.ask(request));
  }

  async #request(path: string, query: Query, options: ReadOptions, body?: string): Promise<Request> {
    query = checkQuery({ ...query, consistency: options.consistency, min_height: options.minHeight });
    return { path, query, body, headers: { ...(await this.#credentials(options)), ...(body ? { "Content-Type": "application/json" } : {}) } };
  }

  async #read<T>(path: string, query: Query, options: ReadOptions, body?: string): Promise<T> {
    const [request, checker] = [await this.#request(path, query, options, body), this.#checker];
    if (!checker) return parseWritten(await this.#send(request, options)) as T;
    const [failover, inquiry] = [this.#failover(options), inquiryOf(request)];
    return (await firstAnswer(failover, () => checker.attest(failover, inquiry))).answer as T;
  }

  async #prove(path: string, query: Query, options: ReadOptions & ProofOptions): Promise<string> {
    const checker = this.#checker;
    for (let file = "", cursor: string | undefined, before: Attested | undefined; ; ) {
      const inquiry = inquiryOf(await this.#request(path, { ...query, cursor, challenge: options.challenge }, options));
      const failover = this.#failover(options);
      const [page, proved] = checker ? await firstAnswer(failover, () => checker.fetchProof(failover, inquiry)) : [await this.#send(inquiry, options)];
      const last = before;
      if (last && proved) await proving(() => checkFollows(last, proved));
      [file, before, cursor] = [`${file}${page.trimEnd()}\n`, proved, (JSON.parse(page) as { next?: string }).next ?? undefined];
      if (cursor === undefined) return file;
    }
  }

  async #deliver(transactions: (Transaction | Proposal)[], isBatch: boolean, options: WriteOptions): Promise<Receipt[]> {
    let writes: Write[] = [];
    try {
      await this.seal(transactions, options);
      for (const transaction of transactions) writes.push(await this.#prepare(transaction, transactions.length > 1, options));
    } catch (error) {
      // This call can send nothing, and must not hide an earlier one that may have committed.
      const isAborted = options.signal?.aborted;
      [writes, options] = [transactions.map((transaction) => new Write(transaction, "")), { ...options, timeout: 0 }];
      if (isAborted || !writes.some((write) => write.inDoubt)) throw error;
    }
    const sender = { signing: this.#signing, headers: await this.#writeHeaders(options), chain: this.#chain, findChain: () => this.#chainId(options), readCredentials: () => this.#credentials(options) };
    const [failover, reader] = [this.#failover(options), this.#token ? undefined : this.#signer?.account];
    return (this.#checker ? new CheckedDelivery(failover, sender, writes, isBatch, this.#checker, reader) : new Delivery(failover, sender, writes, isBatch)).run(options);
  }

  async #writeHeaders(options: CallOptions): Promise<Record<string, string>> {
    return { "Content-Type": "application/json", ...(this.#signer ? {} : await this.#credentials(options)) };
  }

  /** One of many is left for its batch to sign, unless it has bodies. */
  async #prepare(transaction: Transaction | Proposal, isOneOfMany: boolean, options: CallOptions): Promise<Write> {
    if (transaction instanceof Proposal) {
      this.#requirePrivacy();
      return new Write(transaction, transaction.toString(), transaction.account);
    }
    if (!this.#signer) return new Write(transaction, transaction.toString());
    const [chain, proposal] = [await this.#chainId(options), transaction.toProposal(this.#signer.account)];
    if (isOneOfMany && proposal.bodies.length === 0) return new Write(transaction, proposal.payload, proposal.account, true);
    return new Write(transaction, (await this.#signer.approve(chain, proposal)).toString(), proposal.account);
  }

  /** Gives the body of a dry run, and its credentials. */
  async #trial(transaction: Transaction | Proposal, options: CallOptions): Promise<[string, Record<string, string>]> {
    const signer = this.#signer;
    if (!(transaction instanceof Proposal)) {
      await this.seal([transaction], options);
      if (!signer) return [transaction.toString(), await this.#credentials(options)];
      return [(await signer.approveDryRun(await this.#chainId(options), transaction.toProposal(signer.account))).toString(), {}];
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
    return { name: JSON.stringify([this.#token, this.#signer?.account, this.#signer?.publicKey]), credentials: () => this.#credentials(options), checker: this.#checker };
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
      return (this.#chain ??= (JSON.parse(await this.#send({ path: "/v1/status" }, options)) as Status).chain);
    } catch (error) {
      if (error instanceof AccessError && error.problem.chain) return (this.#chain = error.problem.chain);
      throw error;
    }
  }
}
