/** Checks saved proofs, with no network. */

import { toHex } from "./bytes.js";
import { UnprovedError } from "./errors.js";
import { Json, stringify } from "./json.js";
import { attestationFormat, Attested, readAttestation } from "./proof/attestation.js";
import { ensure, same } from "./proof/encoding.js";
import { Epochs } from "./proof/epochs.js";
import { Fields, Source } from "./proof/fields.js";
import { pathFormat, readPath } from "./proof/paths.js";
import { encodeQuestion, Question, resumed } from "./proof/question.js";
import { Item, Receipt, Stored, WireItem } from "./records.js";
import { toItem } from "./values.js";
import { documentsOf, parseWritten } from "./written.js";

/** What a proof proves. It has the fields of `kauri verify --json`, and then `items` and `receipt`. */
export interface Claim<T = Stored> {
  /** It begins with "past_" if the question names a height or a time. */
  kind: string;
  chain: string;
  /** The answer was given as of the block at `height`, which was made at `time`. */
  height: number;
  time: string;
  /** The reply of the route that proves nothing. */
  answer: Record<string, Json>;
  /** It is false if there are pages before or after these. */
  complete: boolean;
  /** An attestation says whose rights were applied, what was asked, and any challenge that it is no older than. */
  account?: string;
  question?: Record<string, Json>;
  challenge?: string;
  /** The keys or versions that it proves to exist. Sealed values are not opened. */
  items: Item<T>[];
  receipt?: Receipt;
}

/** Runs a check, any failure of which means that the proof does not hold. */
export async function proving<T>(check: () => Promise<T> | T): Promise<T> {
  try {
    return await check();
  } catch (cause) {
    throw new UnprovedError(cause instanceof Error ? cause.message : String(cause));
  }
}

/** Reads a file however an editor saved it. */
export function fileText(file: string | Uint8Array): string {
  if (typeof file === "string") return file.replace(/^\uFEFF/, "");
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[file[0]] ?? "utf-8", { fatal: true }).decode(file);
}

export function requireWebCrypto(): void {
  if (!crypto.subtle) throw new TypeError("checking proofs needs WebCrypto, which a browser gives only to pages on HTTPS or localhost");
}

export function readGenesis(genesis: string | Uint8Array): Epochs {
  requireWebCrypto();
  try {
    return new Epochs(fileText(genesis));
  } catch (cause) {
    throw new TypeError(`this is not the content of a genesis.json: ${(cause as Error).message}`, { cause });
  }
}

function formatOf(d: Fields, epochs: Epochs): number {
  ensure(d.has("format"), 'this is not a proof: it has no "format"; it may be the reply to a request that failed');
  const format = d.number("format");
  ensure(format <= attestationFormat, `it has format ${format}, which needs a newer version of this client`);
  ensure(same(d.hex("chain"), epochs.chain), `it is of chain ${String(d.source.chain)}, and the genesis is that of ${toHex(epochs.chain)}`);
  return format;
}

/** A client gives what it has asked. Only a saved proof may have been reformatted. */
export function checkAttestation(document: unknown, epochs: Epochs, asked?: Question, challenge?: string): Promise<Attested> {
  return new Fields(document, !asked, true).read((d) => {
    ensure(formatOf(d, epochs) === attestationFormat, "it is not an attestation");
    return readAttestation(d, epochs, asked, challenge);
  })();
}

/** Checks that two pages of a list or a history leave nothing out between them. */
export function checkFollows(before: Attested, page: Attested): void {
  ensure(["list", "history"].includes(before.kind) && typeof before.answer.next === "string", "a page follows one that was the last");
  const wanted = { ...resumed(before.question, before.answer.next), limit: page.question.limit };
  ensure(same(encodeQuestion(page.question), encodeQuestion(wanted)), "a page does not begin where the one before ends");
  ensure(page.account === before.account, "two pages are for different accounts");
  ensure(page.height >= before.height, "a page is older than the one before");
  ensure(stringify(page.answer.readable ?? []) === stringify(before.answer.readable ?? []), "the account's rights changed between pages");
}

type Summary = Omit<Claim, "chain" | "answer" | "items"> & { answer: Source };

function joinPages(pages: Attested[]): Summary {
  pages.slice(1).forEach((page, i) => checkFollows(pages[i], page));
  const [{ kind, question, height, time, account, challenge, document }] = pages;
  const answer = pages.length > 1 ? { ...pages[0].answer, items: pages.flatMap((page) => page.answer.items), next: pages.at(-1)?.answer.next } : pages[0].answer;
  const isPast = question.kind !== "block" && (question.height !== undefined || question.at !== undefined);
  const isFirst = !question.after && (question.kind !== "history" || !(question.from || question.above));
  const complete = isFirst && (answer.next ?? null) === null;
  return { kind: (isPast ? "past_" : "") + kind, height, time, answer, complete, account: account || undefined, question: document.question as Claim["question"], challenge };
}

/**
 * Checks the saved proofs of one chain, given the content of its genesis.json. It remembers the
 * epochs that it has seen end, and does not believe their validators about any later height.
 */
export class Verifier {
  readonly chain: string;
  readonly #epochs: Epochs;

  constructor(genesis: string | Uint8Array) {
    this.#epochs = readGenesis(genesis);
    this.chain = toHex(this.#epochs.chain);
  }

  /**
   * Checks every field of a proof, or of the pages of a list or a history, or else throws `UnprovedError`.
   * The caller must still check that the claim answers its question, and is recent enough.
   */
  async verify<T = Stored>(proof: string | Uint8Array): Promise<Claim<T>> {
    const { answer, ...summary } = await proving(() => this.#check(documentsOf(fileText(proof)).map((text) => new Fields(parseWritten(text, true), true))));
    const kind = summary.kind.replace("past_", "");
    const items = (kind === "value" ? [answer] : ["list", "history", "reads", "changes"].includes(kind) ? answer.items : []) as (WireItem | null)[];
    const receipt = kind === "transaction" ? (answer as unknown as Receipt) : undefined;
    return { ...summary, chain: this.chain, answer: answer as Claim["answer"], items: items.flatMap((item) => (item ? [toItem<T>(item)] : [])), receipt };
  }

  async #check(documents: Fields[]): Promise<Summary> {
    if (documents.length === 1 && documents[0].source.format === pathFormat) {
      formatOf(documents[0], this.#epochs);
      return { ...(await documents[0].read((d) => readPath(d, this.#epochs))()), complete: true };
    }
    const pages: Attested[] = [];
    // The last page goes first, since it may show that the epoch of an earlier one had ended.
    for (const document of documents.toReversed()) pages.push(await checkAttestation(document.source, this.#epochs));
    return joinPages(pages.toReversed());
  }
}
