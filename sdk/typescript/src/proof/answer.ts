/** Reads an attestation's claim: the bytes that validators sign, and the reply that the plain route would give. */

import { account, checkTransaction, outcome, rule } from "./content.js";
import { Encoded, ensure, flags, listed, n, sized, u64, zero } from "./encoding.js";
import { Fields, Source } from "./fields.js";
import { cursorOf, Question } from "./question.js";
import { withSeal } from "./seals.js";

const noValue = [0, 0] as const;
/** The lists that a kind has even when they are empty, apart from its items. */
const listsOf: Record<string, string[] | undefined> = { receipts: ["receipts"], accounts: ["accounts"], rules: ["rules"], blocks: ["headers"], block: ["headers", "receipts"] };
/** Each item of these kinds is a place in a list, and the JSON that the plain route gives for it. */
const documentKinds = ["governance", "proposals"];
const absent = (key: string): Encoded => [sized(key), 0, 0, n(true), noValue, 0];

function version(item: Fields, { kind, keysOnly }: Question): Encoded {
  const number = item.number("version");
  ensure(number > 0, "an item has no version");
  const head = [sized(item.text("key")), n(number), n(item.number("height"))];
  if (kind !== "history" && kind !== "changes") return [head, n(false), withSeal(item, keysOnly ? noValue : item.value(), true), 0];
  const [deleted, hasAuthor] = [item.flag("deleted"), ["time", "id", "account", "block"].some((name) => item.has(name))];
  const author = [u64(item.has("time") ? item.time("time") : 0), item.hex("id", 32, zero), sized(item.text("account", "")), item.hex("block", 32, zero)];
  const explanation = [item.text("memo", ""), item.text("change", "")];
  const isExplained = explanation.some(Boolean);
  return [head, n(deleted), deleted ? noValue : withSeal(item, item.value(), true), flags(hasAuthor, isExplained), hasAuthor ? author : [], isExplained ? explanation.map(sized) : []];
}

function listedDocument(item: Fields): Encoded {
  ensure(item.has("value"), "an item has no value");
  return [sized(item.text("key")), n(item.number("version")), n(item.number("height")), n(false), item.value(), 0];
}

/** Only the claim of one transaction has them, so the receipt's index is 0. */
function approvers(r: Fields): Encoded {
  const names = r.texts("approved_by");
  return names.length > 0 ? [0, listed(names.map(sized))] : [];
}

function versions(d: Fields, kind: string, question: Question): Encoded[] {
  if (kind === "value" || kind === "absence") return [kind === "value" ? version(d, question) : absent(d.text("key"))];
  if (!["reads", "list", "history", "changes", ...documentKinds].includes(kind)) return [];
  d.always("items");
  if (documentKinds.includes(kind)) return d.parts("items", listedDocument);
  return d.items("items").map((item, i) => (item === null && kind === "reads" ? absent(question.keys?.[i] ?? "") : d.within(item, (each) => version(each, question))));
}

function result(decimal: unknown): Encoded {
  ensure(decimal === null || (typeof decimal === "string" && decimal !== ""), "a result is a decimal or null");
  return sized(decimal ?? "");
}

/** A receipt's results go at the end of the answer. */
const receipt = (r: Fields, sender: string): { encoded: Encoded; results: Encoded[] } => ({
  encoded: [outcome(r), n(r.number("height")), n(r.number("index")), u64(r.time("time")), sized(sender)],
  results: r.items("results").map(result),
});

const summary = (h: Fields): Encoded => [n(h.number("height")), h.hex("hash"), h.hex("parent"), u64(h.time("time")), n(h.number("transaction_count"))];

const readable = (d: Fields): Encoded[] => d.items("readable").map((part) => (typeof part === "string" ? [sized(part), n(false)] : d.within(part, (one) => [sized(one.text("key")), n(true)])));

function recipients(d: Fields, { keys = [] }: Question): Encoded {
  const lists = d.parts("recipients", (r) => {
    r.always("recipients");
    return { account: r.text("account"), encoded: listed(r.texts("recipients").map(sized)) };
  });
  ensure(lists.length === keys.length && lists.every((each, i) => each.account === keys[i]), "the recipients are not of the accounts in the question");
  return lists.map(({ encoded }) => encoded);
}

interface Lists {
  items?: { key: string; version: number; value?: unknown }[];
  headers?: { height: number }[];
  accounts?: { account: { name: string }; version: number }[];
  rules?: unknown[];
  receipts?: unknown[];
  height?: number;
  next?: unknown;
}

/** Gives the only `next` that the page may have, unless it is the last. */
function nextOf({ items, headers, accounts, height = 0 }: Lists, question: Question): unknown {
  const [item, header, last] = [items?.at(-1), headers?.at(-1), accounts?.at(-1)];
  if (item) return cursorOf(question, question.kind === "list" ? height : item.version, item.key);
  return header ? header.height + 1 : last && cursorOf(question, 0, last.account.name);
}

/** Takes only the fields of this kind, so that nothing else can pass for a part of the claim. */
export function encodeAnswer(d: Fields, kind: string, question: Question, chain: Uint8Array): Encoded {
  const is = (...kinds: string[]): boolean => kinds.includes(kind);
  d.always(...(listsOf[kind] ?? []));
  const receipts = is("transaction") ? [receipt(d, "")] : is("receipts", "block") ? d.parts("receipts", (r) => receipt(r, r.text("account", ""))) : [];
  const lists = [
    versions(d, kind, question),
    receipts.map(({ encoded }) => encoded),
    is("accounts") ? d.parts("accounts", (a) => [sized(a.part("account", account)), n(a.number("version"))]) : [],
    is("rules") ? d.parts("rules", rule).map(sized) : [],
    is("blocks", "block") ? d.parts("headers", summary) : [],
  ];
  if (is("transaction")) checkTransaction(chain, d);
  const height = is("list", "reads") ? d.number("height") : 0;
  const more = is("list", "history", "blocks", "accounts", ...documentKinds) && d.any("next") !== null;
  ensure(!more || d.source.next === nextOf(d.source as Lists, question), "next does not follow the last item");
  return [
    [n(height), lists.map(listed), n(more)],
    is("changes") ? d.part("through", (t) => [n(t.number("version")), t.hex("block")]) : [0, zero],
    listed(is("list", "changes") ? readable(d) : []),
    is("members") ? [n(d.number("admin_threshold", 0)), n(d.number("protocol"))] : [0, 0],
    is("recipients") ? recipients(d, question) : [],
    is("transaction") ? approvers(d) : [],
    receipts.map(({ results }, i) => (results.length > 0 ? [n(receipts.length + i), listed(results)] : [])),
  ];
}

/** Takes a document that `encodeAnswer` has read. */
export function plainAnswer(document: Source, question: Question, epoch: number): Source {
  const claim = { ...document };
  for (const name of ["format", "kind", "chain", "question", "attestation", "freshness", "epochs"]) delete claim[name];
  const { items = [], headers = [], accounts = [], rules = [], receipts = [], next } = claim as Lists;
  if (documentKinds.includes(question.kind)) return question.keys?.length && items.length > 0 ? (items[0].value as Source) : { items: items.map(({ value }) => value), next };
  const named = accounts.map((each) => ({ ...each.account, version: each.version }));
  const byKind: Record<string, Source> = {
    reads: { next: null, ...claim },
    changes: { readable: null, ...claim },
    receipts: { receipts },
    rules: { items: rules, next: null },
    blocks: { items: headers, next },
    block: { ...headers[0], transactions: receipts },
    recipients: { account: (document.attestation as Source).account ?? "", items: claim.recipients ?? [] },
    members: { epoch, ...claim },
    accounts: question.keys?.length && named.length > 0 ? named[0] : { items: named, next },
  };
  return byKind[question.kind] ?? claim;
}
