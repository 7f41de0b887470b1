import { textOf } from "./arguments.js";
import { maxPageItems } from "./checker.js";
import { WriteOptions } from "./delivery.js";
import { NotFoundError, requireAnswer, SealedError, TransactionFailedError } from "./errors.js";
import { Position } from "./events.js";
import { Inbox } from "./inbox.js";
import { mayOpen, openAll, Placed, possibleNames, proposedValues, unseal } from "./opener.js";
import { ClientOptions, HistoryOptions, KeyOptions, ListOptions, PageOptions, pastOf, ProofOptions, ReadOptions, selectionOf, statementOf } from "./options.js";
import { Proposal } from "./proposal.js";
import { Block, BlockHeader, Change, Item, Reading, Receipt, Rule, Status, Stored, Tree, WatchEvent, WatchStep, WireItem } from "./records.js";
import { prove } from "./saved-proofs.js";
import { deliver, seal, trialOf } from "./sending.js";
import { Session } from "./session.js";
import { SealOptions, Storable, Transaction } from "./transaction.js";
import { backoff, CallOptions, checkQuery, sleep } from "./transport.js";
import { fill, toItem, whyUnopened } from "./values.js";
import { eventsOf, follow, FollowOptions, opening, WatchOptions } from "./watch.js";

/** What `update` may write: the caller's own type if it has named one. */
type Replacement<T> = ([Stored] extends [T] ? Storable : T) | undefined;

/**
 * A connection to a network. It fails over between the URLs, and retries until its timeout. At most 100 calls are
 * under way at once, and the rest wait their turn. A web page's origin must be in the replicas' `allowed_origins`.
 */
export class Client {
  readonly #session: Session;

  constructor(urls: string | string[], options: ClientOptions = {}) {
    this.#session = new Session(urls, options);
  }

  /** The highest that has been proved, or 0 with no `genesis`. No later call accepts a lower one. */
  get height(): number {
    return this.#session.checker?.height ?? 0;
  }

  /** The proposals on the ledger, and the history of governance. */
  get inbox(): Inbox {
    return new Inbox(this, {
      signer: this.#session.signer,
      isChecked: this.#session.checker !== undefined,
      chain: (options) => this.#session.chainId(options),
      read: (path, options) => this.#session.read(path, {}, options),
      pages: (path, query, options, belongs) => this.#session.pages(path, query, "cursor", options, belongs),
    });
  }

  /** Gives the key's item, or undefined if it does not exist. */
  async get<T = Stored>(key: string, options: KeyOptions = {}): Promise<Item<T> | undefined> {
    key = textOf("key", key);
    try {
      const item = await this.#session.read<WireItem>("/v1/kv", { key, ...pastOf(options) }, options);
      requireAnswer(item.key === key);
      return this.#session.checker && !item.version ? undefined : (await this.#opened([toItem<T>(item)], options))[0];
    } catch (error) {
      if (error instanceof NotFoundError && error.code === "key_not_found") return undefined;
      throw error;
    }
  }

  /** Gives the items of up to 1,000 keys, all as of one height. */
  async getMany<T = Stored>(keys: Iterable<string>, options: KeyOptions = {}): Promise<Reading<T>> {
    if (typeof keys === "string") throw new TypeError("getMany takes a list of keys, not one");
    const asked = [...keys].map((key) => textOf("key", key));
    const { items, height } = await this.#session.read<{ items: (WireItem | null)[]; height: number }>("/v1/reads", pastOf(options), options, JSON.stringify({ keys: asked }));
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
    return seal(this.#session, transactions, options);
  }

  async delete(key: string, options: WriteOptions = {}): Promise<Receipt> {
    return this.submit(new Transaction().delete(key), options);
  }

  /**
   * Waits for the commit. It throws `TransactionFailedError` if the transaction is ordered but not applied.
   * After `OutcomeUnknownError`, submit the same transaction again to settle it.
   */
  async submit(transaction: Transaction | Proposal, options: WriteOptions = {}): Promise<Receipt> {
    return (await deliver(this.#session, [transaction], false, options))[0];
  }

  /**
   * Gives or throws what `submit` would now, and orders nothing. It sends no signature that could be ordered. A proposal's signatures
   * are checked here. The replica is asked to assume those of other keys, which it does only for an account that may read every key.
   */
  async dryRun(transaction: Transaction | Proposal, options: CallOptions = {}): Promise<Receipt> {
    const [body, credentials] = await trialOf(this.#session, transaction, options);
    const request = { path: "/v1/transactions", query: { dry_run: "true" }, body, headers: { "Content-Type": "application/json", ...credentials } };
    const receipt = JSON.parse(await this.#session.send(request, options)) as Receipt;
    requireAnswer(receipt.state === "committed" && receipt.dry_run === true);
    return receipt;
  }

  /**
   * Signs a transaction as its sender. Whoever holds it can submit it, once its signers
   * have approved, so a transaction with a random nonce and no expiry is given one, a week from now.
   */
  async propose(transaction: Transaction, options: CallOptions = {}): Promise<Proposal> {
    transaction.expiresByDefault(new Date(Date.now() + 7 * 86_400_000));
    if (!this.#session.signer) throw new TypeError("signing needs a signer");
    await this.seal([transaction], options);
    return this.#session.signer.approve(await this.#session.chainId(options), transaction.toProposal(this.#session.signer.account));
  }

  /**
   * Gives the proposal with this client's signature added. Given a `chain`, the client makes no request. A signature shows others that a reader
   * can open a sealed value. So if the proposal names this client's account as a reader of a value that it cannot open, this throws `SealedError`.
   * An account that is neither the sender nor a listed signer is taken for any of the signers.
   */
  async approve(proposal: Proposal, options: CallOptions = {}): Promise<Proposal> {
    if (!this.#session.signer) throw new TypeError("signing needs a signer");
    if (!(proposal instanceof Proposal)) throw new TypeError("only a Proposal can be approved; Proposal.parse reads one");
    for (const change of await this.openProposal(proposal, options)) {
      const why = possibleNames(proposal, this.#session.signer.account).some((name) => change.sealed?.readers.includes(name)) && whyUnopened(change);
      if (why) throw new SealedError(0, { ...why.problem, detail: `a reader of ${JSON.stringify(change.key)} must not sign what it cannot open: ${why.message}` });
    }
    return this.#session.signer.approve(await this.#session.chainId(options), proposal);
  }

  /** Gives the values that a proposal seals, each opened if the client can. Given a `chain`, the client makes no request. */
  async openProposal<T = Stored>(proposal: Proposal, options: CallOptions = {}): Promise<Change<T>[]> {
    const values = proposedValues(proposal);
    for (const [change, body] of this.#session.identities.any ? values : []) fill(change, await unseal(change, body, this.#session.identities, [await this.#session.chainId(options)]));
    return values.map(([change]) => change as Change<T>);
  }

  /**
   * Gives a receipt for each transaction, in order. Check each one's `state`: "pending" is an unknown outcome.
   * They may run in any order. A large batch goes in parts of up to 1,000 transactions or 2 MiB, six at a time, each with the timeout.
   * A signer signs each part once. It signs each transaction instead if the part has a sealed value or a proposal, or once a replica has refused /v1/batches.
   */
  async batch(transactions: (Transaction | Proposal)[], options: WriteOptions = {}): Promise<Receipt[]> {
    return transactions.length > 0 ? deliver(this.#session, transactions, true, options) : [];
  }

  /**
   * Reads a key, and writes what `change` makes of it, starting again if another
   * writer comes between. `change` may run many times. Undefined deletes the key. A sealed value keeps its clear part,
   * and needs `sealFor`, since its own readers are only the last writer's choice. One that cannot be opened throws `SealedError`.
   */
  async update<T = Stored>(key: string, change: (item: Item<T> | undefined) => Replacement<T> | Promise<Replacement<T>>, options: WriteOptions & Pick<SealOptions, "sealFor"> = {}): Promise<Receipt> {
    const deadline = this.#session.transport.deadline(options);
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
    for await (const page of this.#session.pages("/v1/kv", selectionOf(prefix, options), "cursor", options, belongs)) {
      for (const item of await this.#opened(page.map(toItem<T>), options)) yield item;
    }
  }

  /** Yields a key's values and deletions, newest first, with when they were written, by whom and why. */
  async *history<T = Stored>(key: string, options: HistoryOptions = {}): AsyncGenerator<Item<T | undefined>> {
    key = textOf("key", key);
    for await (const page of this.#session.pages<WireItem>("/v1/history", statementOf(key, options), "cursor", options, (item) => item.key === key)) {
      for (const item of await this.#opened(page.map(toItem<T>), options)) yield item;
    }
  }

  /** Yields headers from a height up to the latest. */
  async *blocks(from = 0, options: PageOptions = {}): AsyncGenerator<BlockHeader> {
    for await (const page of this.#session.pages<BlockHeader>("/v1/blocks", { from }, "from", options, (header) => header.hash !== undefined && header.height >= from)) yield* page;
  }

  /** Gives a block by height or hash. */
  async block(at: number | string = "latest", options: ReadOptions = {}): Promise<Block> {
    const name = textOf("block", at).toLowerCase();
    const block = await this.#session.read<Block>(`/v1/blocks/${encodeURIComponent(name)}`, {}, options);
    requireAnswer(block.transactions !== undefined && (name === "latest" || name === block.hash || Number(name) === block.height));
    return block;
  }

  async receipt(id: string, options: ReadOptions = {}): Promise<Receipt> {
    id = textOf("id", id).toLowerCase();
    // The plain route gives the results of adds. A proof has them only if it is asked to.
    const receipt = await this.#session.read<Receipt>(`/v1/transactions/${encodeURIComponent(id)}`, { results: this.#session.checker && "true" }, options);
    requireAnswer(receipt.id === id);
    return receipt;
  }

  /** Gives the rules in force, in order of name. */
  async rules(options: ReadOptions = {}): Promise<Rule[]> {
    const { items } = await this.#session.read<{ items: Rule[] }>("/v1/rules", {}, options);
    requireAnswer(Array.isArray(items) && items.every((rule) => rule.conserve !== undefined));
    return items;
  }

  async tree(options: CallOptions = {}): Promise<Tree> {
    const tree = JSON.parse(await this.#session.send({ path: "/v1/tree", headers: await this.#session.credentials(options) }, options)) as Tree;
    requireAnswer(tree.nodes !== undefined);
    return tree;
  }

  async status(options: CallOptions = {}): Promise<Status> {
    const status = JSON.parse(await this.#session.send({ path: "/v1/status", headers: await this.#session.credentials(options) }, options)) as Status;
    requireAnswer(status.chain !== undefined);
    return status;
  }

  /** Gives a proof of a key's value or absence, for a `Verifier` or `kauri verify`. */
  async prove(key: string, options: KeyOptions & ProofOptions = {}): Promise<string> {
    return prove(this.#session, "/v1/kv", { key: textOf("key", key), ...pastOf(options) }, options);
  }

  /** Gives a proof of all that `list` would yield, with a line for each page. */
  async proveList(prefix = "", options: ListOptions & ProofOptions = {}): Promise<string> {
    return prove(this.#session, "/v1/kv", { ...selectionOf(textOf("prefix", prefix), options), limit: options.pageSize ?? maxPageItems }, options);
  }

  /** Gives a proof of all that `history` would yield, with a line for each page. */
  async proveHistory(key: string, options: HistoryOptions & ProofOptions = {}): Promise<string> {
    return prove(this.#session, "/v1/history", { ...statementOf(textOf("key", key), options), limit: options.pageSize ?? maxPageItems }, options);
  }

  /** Gives a proof of a transaction's outcome and, unless that is pruned, its content. */
  async proveReceipt(id: string, options: ReadOptions & ProofOptions = {}): Promise<string> {
    return prove(this.#session, `/v1/transactions/${encodeURIComponent(textOf("id", id))}`, {}, options);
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
    const steps = follow(this.#session.transport, this.#session.caller({ signal }), textOf("prefix", prefix), position, signal);
    if (!this.#session.identities.any) return steps;
    return opening(steps, this.#session.transport.timeout, ({ changes, version, height }, timeout) => this.#open(changes.filter(mayOpen).map((change) => [change, version, height]), { signal, timeout }));
  }

  async #opened<I extends Item<unknown> | undefined>(items: I[], options: CallOptions): Promise<I[]> {
    if (this.#session.identities.any) await this.#open(items.flatMap((item: Item<unknown> | undefined): Placed[] => (mayOpen(item) ? [[item, item.version, item.height]] : [])), options);
    return items;
  }

  async #open(changes: Placed[], options: CallOptions): Promise<void> {
    if (changes.length === 0) return;
    const [chains, account, headers] = [await this.#session.lineage(options), await this.#session.reader(options), await this.#session.credentials(options)];
    // Even a plain client takes no replica's word for why it gives no body, while another may have it.
    await openAll({ identities: this.#session.identities, chains, account, headers, failover: () => this.#session.failover(options, true), read: this.#session.readNow(options) }, changes);
  }
}
