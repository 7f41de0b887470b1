/** What validators are asked, and how one page's question leads to the next. */

import { fromBase64Url, fromUtf8, toBase64Url, toHex } from "../bytes.js";
import { Encoded, flags, join, listed, n, optional, readN, sized, taggedHash, u64 } from "./encoding.js";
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
  since?: bigint;
  until?: bigint;
  oldestFirst?: boolean;
  /** The version that a history goes on from, if it has the oldest first. */
  above?: number;
  results?: boolean;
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
  since: q.has("since") ? q.time("since") : undefined,
  until: q.has("until") ? q.time("until") : undefined,
  oldestFirst: q.flag("oldest_first"),
  above: q.number("above", 0),
  results: q.flag("results"),
});

const range = ({ prefix = "", start = "", end = "", reverse = false }: Question): Encoded => [sized(prefix), sized(start), sized(end), n(reverse)];

export function encodeQuestion(question: Question): Encoded {
  const { kind, keys = [], ids = [], nonces = [], keysOnly = false, after = "", from = 0, limit = 0, height, oldestFirst = false, above = 0, results = false } = question;
  const times = [question.at, question.since, question.until];
  const marks = flags(...times.map((time) => time !== undefined), above > 0, oldestFirst, results);
  const past = [optional(height === undefined ? height : n(height)), marks, times.map((time) => (time === undefined ? [] : u64(time))), above > 0 ? n(above) : []];
  return [sized(kind), listed(keys.map(sized)), listed(ids), listed(nonces.map(sized)), range(question), n(keysOnly), sized(after), n(from), n(limit), past];
}

/** Gives the order and the range that a cursor is good for, unless they are the defaults. */
function scopeOf(question: Question): Encoded | undefined {
  const { kind, start, end, reverse, since, until, oldestFirst = false } = question;
  if (kind !== "history") return start || end || reverse ? range(question) : undefined;
  const marks = flags(since !== undefined, until !== undefined, oldestFirst);
  return marks ? [marks, u64(since ?? 0), u64(until ?? 0)] : undefined;
}

/** Gives the `next` of a page that ends at a key. `at` is a list's height, or a history's last version. */
export function cursorOf(question: Question, at: number, key: string): string {
  const scoped = scopeOf(question);
  const scope = scoped ? BigInt(`0x${toHex(taggedHash("kauri/cursor/v1", scoped)).slice(0, 16)}`) | 1n : 0n;
  return toBase64Url(join(n(at), sized(key), scope || question.at ? [n(scope), n(BigInt.asUintN(64, question.at ?? 0n))] : []));
}

/** Gives the question of a later page of anything but blocks. The cursor is one that has been checked. */
export function resumed(question: Question, cursor: string): Question {
  const [at, rest] = readN(fromBase64Url(cursor));
  const [size, key] = readN(rest);
  if (question.kind === "history") return question.oldestFirst ? { ...question, above: at } : { ...question, from: at };
  return { ...question, after: fromUtf8(key.subarray(0, size)), height: question.kind === "list" ? at : undefined };
}
