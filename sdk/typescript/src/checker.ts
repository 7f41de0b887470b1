/** Turns each read into a request for an attestation, and checks what comes back. */

import { fromBase64Url, fromHex, fromUtf8, randomText, toHex, utf8 } from "./bytes.js";
import { KauriError, NotFoundError, TransactionFailedError, UnprovedError } from "./errors.js";
import { Failover } from "./failover.js";
import { Attested } from "./proof/attestation.js";
import { failures } from "./proof/content.js";
import { ensure, hash, microsOf, quoted, same, taggedHash, zero } from "./proof/encoding.js";
import { Epochs } from "./proof/epochs.js";
import { Question, resumed } from "./proof/question.js";
import { Query, Request } from "./transport.js";
import { checkAttestation, fileText, proving, readGenesis, requireWebCrypto } from "./verifier.js";
import { hasFewTokens, parseUntrusted } from "./written.js";

export const maxPageItems = 1000;
export const [changesRoute, receiptsRoute] = ["/v1/proofs/changes", "/v1/proofs/receipts"];

/** The route and the kind of question that stand for each plain route. */
const attested: Record<string, [path: string, kind: string]> = {
  "/v1/kv": ["/v1/proofs", "list"],
  "/v1/reads": ["/v1/proofs/reads", "reads"],
  "/v1/history": ["/v1/proofs/history", "history"],
  "/v1/blocks": ["/v1/proofs/blocks", "blocks"],
  "/v1/rules": ["/v1/proofs/rules", "rules"],
  "/v1/recipients": ["/v1/proofs/recipients", "recipients"],
  "/v1/governance": ["/v1/proofs/governance", "governance"],
  "/v1/proposals": ["/v1/proofs/proposals", "proposals"],
  [changesRoute]: [changesRoute, "changes"],
  [receiptsRoute]: [receiptsRoute, "receipts"],
};

const isHash = (text: string): boolean => /^[0-9a-f]{64}$/i.test(text);

function hashOf(name: string, text: string): Uint8Array {
  if (!isHash(text)) throw new TypeError(`the ${name} is 64 hex digits, not ${quoted(text)}`);
  return fromHex(text);
}

function numberOf(name: string, text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new TypeError(`the ${name} is a whole number, not ${quoted(text)}`);
  return Number(text);
}

/** The request for a read's proof, and the very question that the validators must have answered. */
export interface Inquiry extends Request {
  query: Query;
  question: Question;
}

export function inquiryOf(request: Request): Inquiry {
  const given = Object.entries(request.query ?? {}).filter(([name, value]) => value !== undefined && name !== "consistency");
  const query: Record<string, string | undefined> = Object.fromEntries(given.map(([name, value]) => [name, String(value)]));
  const [, route, name] = /^(.*)\/(.*)$/.exec(request.path) ?? [];
  if (route === "/v1/transactions") return { ...request, path: `${request.path}/proof`, query, question: { kind: "transaction", ids: [hashOf("id", name)], results: "results" in query } };
  if (route === "/v1/blocks") {
    const which = name === "latest" ? {} : isHash(name) ? { ids: [fromHex(name)] } : { height: numberOf("block", name) };
    return { ...request, path: "/v1/proofs/blocks", query: { ...query, block: name }, question: { kind: "block", ...which } };
  }
  if (route === "/v1/proposals") return { ...request, path: "/v1/proofs/proposals", query: { ...query, id: name }, question: { kind: "proposals", keys: [name], limit: 100 } };
  const [path, listKind] = attested[request.path];
  const { key, prefix, start, end, accounts, before = "0", from = before, limit = "100", height, order, cursor, after_block: block } = query;
  const kind = listKind === "list" && key !== undefined ? "value" : listKind;
  const { keys, ids, nonces } = JSON.parse(request.body ?? "{}") as Record<string, string[] | undefined>;
  const subject = ["rule", "account"].find((each) => each in query);
  const [at, since, until] = [query.at, query.since, query.until].map((time) => (time === undefined ? time : microsOf(time)));
  const question: Question = {
    kind,
    keys: key === undefined ? (accounts?.split(",") ?? keys) : [key],
    ids: block === undefined ? ids?.map((id) => fromHex(id)) : [hashOf("block", block)],
    nonces,
    prefix: subject ? `${subject}/${query[subject]}` : prefix,
    start,
    end,
    reverse: order === "desc",
    keysOnly: "values" in query,
    from: numberOf("start", from),
    limit: ["list", "history", "blocks", "changes", "governance", "proposals"].includes(kind) ? Math.min(numberOf("page size", limit), maxPageItems) : 0,
    height: height === undefined ? height : numberOf("height", height),
    at,
    since,
    until,
    oldestFirst: order === "asc",
    results: "results" in query,
  };
  return { ...request, path, query, question: cursor === undefined ? question : resumed(question, cursor) };
}

/** Keeps a bare refusal from passing for a proved absence, failure or used nonce, by its kind or by its code. */
export function hearsay(error: unknown): unknown {
  if (!(error instanceof KauriError)) return error;
  const { code, message, status } = error;
  if (code === "route_not_found" || (code === "invalid_parameter" && message.includes("challenge"))) {
    return new UnprovedError(`a replica cannot attest answers, so its URL is wrong or its release too old: ${code}: ${message}`);
  }
  const provesSomething = [...failures, "key_not_found", "nonce_reused"].includes(code) || error instanceof NotFoundError || error instanceof TransactionFailedError;
  return provesSomething || status < 300 ? new UnprovedError(`a replica only says: ${code}: ${message}`) : error;
}

const ask = (failover: Failover, request: Request): Promise<string> => failover.ask(request).catch((error: unknown) => Promise.reject(hearsay(error)));

async function checkReply(text: string, strict: boolean, epochs: Epochs, asked: Question, challenge?: string): Promise<Attested> {
  const [document, parseValues] = parseUntrusted(text, strict);
  const proved = await checkAttestation(document, epochs, asked, challenge);
  parseValues();
  return proved;
}

export class Checker {
  readonly chain: string;
  /** The highest that has been proved. */
  height = 0;
  /** It is undefined until a replica has sent the genesis whose hash was given. */
  #epochs?: Epochs;

  constructor(genesis: string | Uint8Array, private readonly account?: string) {
    requireWebCrypto();
    const text = fileText(genesis).trim();
    this.#epochs = isHash(text) ? undefined : readGenesis(text);
    this.chain = this.#epochs ? toHex(this.#epochs.chain) : text.toLowerCase();
  }

  /** Gives the validators' fresh answer from the present replica, to exactly this question and account. */
  async attest(failover: Failover, inquiry: Inquiry): Promise<Attested> {
    const [epochs, challenge, floor] = [await this.#findEpochs(failover, inquiry), randomText(), this.#floor(inquiry)];
    const text = await ask(failover, { ...inquiry, query: { ...inquiry.query, challenge, epoch: epochs.latest } });
    return proving(async () => this.#accept(inquiry, floor, await checkReply(text, false, epochs, inquiry.question, challenge)));
  }

  /** It is `attest` for a proof that someone else will check, from the genesis alone. */
  async fetchProof(failover: Failover, inquiry: Inquiry): Promise<[string, Attested]> {
    const [epochs, challenge, floor] = [await this.#findEpochs(failover, inquiry), String(inquiry.query.challenge ?? randomText()), this.#floor(inquiry)];
    const text = await ask(failover, { ...inquiry, query: { ...inquiry.query, challenge } });
    return proving(async () => {
      const check = (wanted?: string): Promise<Attested> => checkReply(text, true, epochs, inquiry.question, wanted);
      const [proved] = [await check(challenge), await check()];
      ensure(((proved.document.epochs ?? []) as unknown[]).length + 1 === proved.epoch, "its proof leaves out epochs");
      return [text, this.#accept(inquiry, floor, proved)];
    });
  }

  #floor({ query }: Inquiry): number {
    return Math.max(this.height, Number(query.min_height ?? 0));
  }

  /** This chain and, once an answer has been checked, those that it was refounded from. */
  get lineage(): string[] {
    return [this.chain, ...(this.#epochs?.ancestors ?? []).map(toHex)];
  }

  async #findEpochs(failover: Failover, { headers }: Inquiry): Promise<Epochs> {
    if (this.#epochs) return this.#epochs;
    const file = await ask(failover, { path: "/v1/genesis", headers });
    return proving(() => {
      ensure(hasFewTokens(file), "the reply has too many tokens");
      const epochs = readGenesis(file);
      ensure(toHex(epochs.chain) === this.chain, `a replica's genesis is that of chain ${toHex(epochs.chain)}`);
      return (this.#epochs ??= epochs);
    });
  }

  #accept(inquiry: Inquiry, floor: number, proved: Attested): Attested {
    ensure(this.#isFor(inquiry, proved), `its proof is for ${quoted(proved.account)}, which is not who asked`);
    ensure(proved.height >= floor, `its proof is of height ${proved.height}, and ${floor} has been seen`);
    this.height = Math.max(this.height, proved.height);
    return proved;
  }

  /** Another account's true answer may leave out what this one may read. */
  #isFor({ headers }: Inquiry, { account, credential }: Attested): boolean {
    const token = headers?.Authorization?.replace("Bearer ", "");
    if (!token) return account === "" || account === this.account;
    if (token.startsWith("kauri-read.")) return account === (JSON.parse(fromUtf8(fromBase64Url(token.split(".")[1]))) as { account: unknown }).account;
    if (token.split(".").length === 3 && same(credential, zero)) {
      // The ledger does not list a JWT of single sign-on, and only one replica's settings say whose it is.
      ensure(this.account, "with a token from single sign-on, give the account that you expect");
      return account === this.account;
    }
    return same(credential, taggedHash("kauri/credential/v1", hash(utf8(token))));
  }
}
