/** Gathers a proposal's signatures on the ledger, so that no file need pass between its signers. */

import { textOf } from "./arguments.js";
import { fromHex, randomText, toBase64, toHex, utf8 } from "./bytes.js";
import type { Client } from "./client.js";
import type { WriteOptions } from "./delivery.js";
import { signatureHolds } from "./dryrun.js";
import { AccessError, hasCode, KauriError, NotFoundError, requireAnswer, TransactionFailedError } from "./errors.js";
import { sized, taggedHash } from "./proof/encoding.js";
import { PageOptions, ReadOptions } from "./options.js";
import { Proposal } from "./proposal.js";
import type { Decision, Receipt } from "./records.js";
import type { Signer } from "./signer.js";
import type { Transaction } from "./transaction.js";
import type { CallOptions, Query } from "./transport.js";

/** A proposal that the ledger holds. */
export interface InboxEntry {
  /** A hash of the account and the whole payload, which the client has checked. */
  id: string;
  state: "open" | "committed" | "failed" | "withdrawn" | "expired";
  account: string;
  transaction_id: string;
  signed_by: string[];
  waiting_for: string[];
  /** How many more admins must sign. `ready` is set once nobody must. */
  approvals_needed: number;
  ready: boolean;
  /** It has the signatures so far. Read its `payload` before approving. */
  proposal: Proposal;
  /** Only `approve` gives this, once it has submitted the proposal. */
  receipt?: Receipt;
}

export interface DecisionOptions extends PageOptions {
  /** Gives only the changes to one rule, or to one account. */
  rule?: string;
  account?: string;
}

/** What an inbox needs of its client, beside the public calls. */
export interface Link {
  signer?: Signer;
  isChecked: boolean;
  chain(options: CallOptions): Promise<string>;
  read<T>(path: string, options: ReadOptions): Promise<T>;
  pages<T>(path: string, query: Query, options: PageOptions, belongs: (item: T) => boolean): AsyncGenerator<T[]>;
}

type WireEntry = Omit<InboxEntry, "proposal"> & { signed: unknown };

const [maxBytes, maxDays] = [64 << 10, 90];
/** One key of several can use up only a nonce that starts so, as it must to ask, approve or withdraw. */
const noncePrefix = "inbox-";

const idOf = (chain: string, { account, payload }: Proposal): string => toHex(taggedHash("kauri/proposal/v1", fromHex(chain), sized(account), utf8(payload)));

const closed = (detail: string): KauriError => new KauriError(409, { code: "proposal_closed", detail });

/** Holds the payload to the id, so that no replica can show one proposal for another. Fields that repeat the payload unchecked are left out. */
function entryOf(chain: string, { id, state, account, transaction_id, signed_by, waiting_for, approvals_needed, ready, signed }: WireEntry): InboxEntry {
  let proposal: Proposal;
  try {
    proposal = Proposal.parse(JSON.stringify(signed));
  } catch (cause) {
    throw new KauriError(200, { detail: "the reply is not a proposal" }, { cause });
  }
  requireAnswer(id === idOf(chain, proposal) && account === proposal.account);
  return { id, state, account, transaction_id, signed_by, waiting_for, approvals_needed, ready, proposal };
}

function checkFits({ payload, bodies }: Proposal): void {
  if (bodies.length > 0 || utf8(payload).length > maxBytes) throw new TypeError("the ledger holds no proposal that seals a value or is over 64 KiB, so pass it on as a file");
  const life = Date.parse((JSON.parse(payload) as { expires?: string }).expires ?? "") - Date.now();
  if (!(life > 0 && life <= maxDays * 86_400_000)) throw new TypeError(`a proposal on the ledger must expire, within ${maxDays} days`);
}

/** The proposals on the ledger, and the history of governance. It needs protocol 3. */
export class Inbox {
  readonly #client: Client;
  readonly #link: Link;

  constructor(client: Client, link: Link) {
    [this.#client, this.#link] = [client, link];
  }

  /** Proposes a transaction, puts it in the inbox of each account that must sign it, and gives its id. */
  async ask(transaction: Transaction, options: WriteOptions = {}): Promise<string> {
    return this.post(await this.#client.propose(transaction.prefixNonce(noncePrefix), options), options);
  }

  /** It is `ask` for a proposal that the client has made already. Posting it again does no harm. */
  async post(proposal: Proposal, options: WriteOptions = {}): Promise<string> {
    if (proposal.account !== this.#signer.account) throw new TypeError(`only account ${JSON.stringify(proposal.account)} may post its proposal`);
    checkFits(proposal);
    await this.#send({ op: "ask_proposal", payload_base64: toBase64(utf8(proposal.payload)), signature: await this.#signatureOn(proposal, options) }, options);
    return idOf(await this.#link.chain(options), proposal);
  }

  /** Yields the open proposals that the client's account is party to. */
  async *list(options: PageOptions = {}): AsyncGenerator<InboxEntry> {
    const chain = await this.#link.chain(options);
    for await (const page of this.#link.pages<WireEntry>("/v1/proposals", {}, options, Boolean)) yield* page.map((reply) => entryOf(chain, reply));
  }

  /** Gives a proposal, or throws `NotFoundError`. */
  async get(id: string, options: ReadOptions = {}): Promise<InboxEntry> {
    id = textOf("id", id).toLowerCase();
    if (!/^[0-9a-f]{64}$/.test(id)) throw new TypeError("a proposal's id is 64 hex digits");
    const reply = await this.#link.read<WireEntry & { items?: unknown[] }>(`/v1/proposals/${id}`, options);
    if (this.#link.isChecked && reply.items?.length === 0) throw new NotFoundError(404, { code: "proposal_not_found", detail: "this account is party to no such proposal" });
    requireAnswer(reply.id === id);
    return entryOf(await this.#link.chain(options), reply);
  }

  /**
   * Signs a proposal and, if it then has all that it needs, submits it. Approving again does no harm.
   * The entry has no `receipt` while others have yet to sign. This throws whatever `submit` does.
   */
  async approve(id: string, options: WriteOptions = {}): Promise<InboxEntry> {
    const before = await this.#getNow(id, options);
    if (before.state !== "open") throw closed(`the proposal is ${String(before.state).slice(0, 20)}, and no longer open`);
    await this.#send({ op: "approve_proposal", proposal: before.id, signature: await this.#signatureOn(before.proposal, options) }, options);
    // Another approval may have been the last meanwhile.
    const entry = await this.#getNow(id, options);
    if (!entry.ready && entry.state !== "committed" && entry.state !== "failed") return entry;
    return { ...entry, receipt: await this.#client.submit(entry.proposal, options), state: "committed", ready: false };
  }

  /**
   * Uses up the nonce of one of the account's own proposals, which can then never commit. If the account needs several keys, one alone can do this
   * only if the nonce starts with "inbox-". `ask` adds that to a random nonce, unless the transaction has already been sent, tried or proposed.
   */
  async withdraw(id: string, options: WriteOptions = {}): Promise<void> {
    const entry = await this.#getNow(id, options);
    if (entry.account !== this.#signer.account) throw new AccessError(403, { code: "forbidden", detail: `only account ${JSON.stringify(entry.account)}, which asked for it, may withdraw it` });
    try {
      await this.#send({ op: "withdraw_proposal", proposal: entry.id }, options, (JSON.parse(entry.proposal.payload) as { nonce: string }).nonce);
    } catch (error) {
      if (error instanceof TransactionFailedError && error.code === "withdrawn") return;
      throw hasCode(error, "nonce_reused") ? closed("it is too late, since the proposal or another transaction has used its nonce") : error;
    }
    // A withdrawal never commits.
    requireAnswer(false);
  }

  /** Yields the history of governance, or of one rule or account, newest first, to an admin or an auditor. */
  async *decisions(options: DecisionOptions = {}): AsyncGenerator<Decision> {
    const { rule, account } = options;
    if (rule === "" || account === "" || (rule && account)) throw new TypeError("give the name of one rule or one account, or neither");
    for await (const page of this.#link.pages<Decision>("/v1/governance", { rule, account }, options, (each) => Boolean(each?.op && each.approved_by))) yield* page;
  }

  #getNow(id: string, { signal, timeout }: CallOptions): Promise<InboxEntry> {
    return this.get(id, { signal, timeout });
  }

  get #signer(): Signer {
    if (!this.#link.signer) throw new TypeError("signing needs a signer");
    return this.#link.signer;
  }

  /** Signs a proposal unless the client's key has. */
  async #signatureOn(proposal: Proposal, options: CallOptions): Promise<string | undefined> {
    const own = ({ signatures }: Proposal) => signatures.find(({ key }) => key === this.#signer.publicKey);
    const made = own(proposal);
    if (made && (await signatureHolds(await this.#link.chain(options), proposal, made))) return made.signature;
    return own(await this.#client.approve(proposal, options))?.signature;
  }

  async #send(op: object, options: WriteOptions, nonce = noncePrefix + randomText()): Promise<void> {
    const carrier = new Proposal(this.#signer.account, JSON.stringify({ nonce, ops: [op] }));
    await this.#client.submit(await this.#signer.approve(await this.#link.chain(options), carrier), options);
  }
}
