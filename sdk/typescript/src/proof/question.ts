/** What validators are asked, and how one page's question leads to the next. */

import { fromBase64Url, fromUtf8, toBase64Url, toHex } from "../bytes.js";
import { Encoded, join, listed, n, optional, readN, sized, taggedHash, u64 } from "./encoding.js";
import { Fields } from "./fields.js";

/** Fields that a kind does not use are left out, or zero. */
export interface Question {
  kind: string;
  keys?: string[];
  ids?: Uint8Array[];
  nonces?: string[];
  prefix?: string;
  start?: string;
  end?: string;
  reverse?: boolean;
  keysOnly?: boolean;
  after?: string;
  /** The first height of blocks, the first version of changes, or the version that a history begins below. */
  from?: number;
  limit?: number;
  height?: number;
  at?: bigint;
}

export const readQuestion = (kind: string, q: Fields): Question => ({
  kind,
  keys: q.texts("keys"),
  ids: q.hashes("ids"),
  nonces: q.texts("nonces"),
  prefix: q.text("prefix", ""),
  start: q.text("start", ""),
  end: q.text("end", ""),
  reverse: q.flag("reverse"),
  keysOnly: q.flag("keys_only"),
  after: q.text("after", ""),
  from: q.number("from", 0),
  limit: q.number("limit", 0),
  height: q.has("height") ? q.number("height") : undefined,
  at: q.has("at") ? q.time("at") : undefined,
});

const range = ({ prefix = "", start = "", end = "", reverse = false }: Question): Encoded => [sized(prefix), sized(start), sized(end), n(reverse)];

export function encodeQuestion(question: Question): Encoded {
  const { kind, keys = [], ids = [], nonces = [], keysOnly = false, after = "", from = 0, limit = 0, height, at } = question;
  const past = [optional(height === undefined ? height : n(height)), optional(at === undefined ? at : u64(at))];
  return [sized(kind), listed(keys.map(sized)), listed(ids), listed(nonces.map(sized)), range(question), n(keysOnly), sized(after), n(from), n(limit), past];
}

/** Gives the `next` of a page that ends at a key. `at` is a list's height, or a history's last version. */
export function cursorOf(question: Question, at: number, key: string): string {
  const scope = question.start || question.end || question.reverse ? BigInt(`0x${toHex(taggedHash("kauri/cursor/v1", range(question))).slice(0, 16)}`) | 1n : 0n;
  return toBase64Url(join(n(at), sized(key), scope || question.at ? [n(scope), n(BigInt.asUintN(64, question.at ?? 0n))] : []));
}

/** Gives the question of a later page of anything but blocks. The cursor is one that has been checked. */
export function resumed(question: Question, cursor: string): Question {
  const [at, rest] = readN(fromBase64Url(cursor));
  const [size, key] = readN(rest);
  return question.kind === "history" ? { ...question, from: at } : { ...question, after: fromUtf8(key.subarray(0, size)), height: question.kind === "list" ? at : undefined };
}
