/** The bytes of transactions, and of what they hold. */

import { fromBase64, toBase64, toHex } from "../bytes.js";
import { stringify } from "../json.js";
import { parseWritten } from "../written.js";
import { Encoded, ensure, flags, listed, microsOf, n, optional, quoted, sized, taggedHash, timeText, u64, zero } from "./encoding.js";
import { bytesOf, Fields, numberOf } from "./fields.js";
import { sealing } from "./seals.js";

/** An outcome's failure is its code's place here. */
export const failures = [
  undefined, "condition_failed", "expired", "out_of_range", "not_a_number", "account_changed", "account_not_found", "token_in_use", "invalid_key", "last_admin",
  "member_not_found", "member_conflict", "last_validator", "rule_not_found", "too_many_rules", "rule_violated", "rule_changed", "member_changed", "threshold_changed", "not_adopted",
  "not_sealed", "erased", "key_in_use", "no_owner", "beyond_owner", "too_many_staff", "invalid_proposal", "proposal_not_found", "proposal_closed", "too_many_proposals", "withdrawn",
];
const reasons = ["not_true", "signer_not_protected", "token_not_signature", "not_evaluated", "not_a_number", "not_conserved", "too_costly"];
const memoMark = 0x7f;
const maxDigits = 78;
const lastExpiry = microsOf("9999-12-31T23:59:59.999999Z");

const strings = (texts: string[]): Encoded => listed(texts.map(sized));

export const transactionId = (chain: Uint8Array, account: string, nonce: string): string => toHex(taggedHash("kauri/transaction/v1", chain, sized(account), sized(nonce)));

/** Hashes a transaction's JSON, so that its spelling does not matter. */
export function contentOf(payload: string): string {
  const request = new Fields(parseWritten(payload), true);
  // Bodies go beside the content, which has their digests.
  request.items("bodies");
  return request.read(content);
}

export function content(t: Fields): string {
  const given = t.has("expires") ? microsOf(t.text("expires")) : undefined;
  const expires = given === undefined ? 0 : given < 1n ? 1 : given > lastExpiry ? lastExpiry : given;
  t.requireSpelling("expires", !expires || t.source.expires === timeText(BigInt(expires)));
  t.always("ops");
  const [memo, signers] = [t.text("memo", ""), t.texts("signers")];
  const last = t.has("as_of") ? [strings(signers), n(t.number("as_of"))] : signers.length > 0 ? strings(signers) : [];
  return toHex(taggedHash("kauri/content/v1", sized(t.text("nonce")), n(expires), listed(t.parts("if", condition)), listed(t.parts("ops", op)), memo ? [memoMark, sized(memo)] : [], last));
}

export function outcome(r: Fields): Encoded {
  const code = r.has("code") ? r.text("code") : undefined;
  ensure(failures.includes(code), "a receipt's code is unknown");
  ensure(r.text("state") === (code ? "failed" : "committed"), "a receipt's state does not fit its code");
  let [failure, culprit] = [failures.indexOf(code), !code || code === "expired" ? 0 : r.number("culprit")];
  ensure(culprit < 1000, "a receipt's culprit is out of range");
  if (code === "rule_violated") {
    const reason = reasons.indexOf(r.text("reason"));
    [failure, culprit] = [128 + r.number("rule_index"), culprit + 1024 * reason];
    ensure(failure < 256 && reason >= 0, "a receipt's rule or reason is unknown");
  }
  return [r.hex("id"), r.hex("content"), u64(r.number("version")), failure, culprit >> 8, culprit & 255];
}

/** Holds the transaction and its sender, if a receipt comes with them, to its hashes. */
export function checkTransaction(chain: Uint8Array, receipt: Fields): void {
  if (!receipt.has("transaction")) return;
  const claim = receipt.source;
  ensure(receipt.part("transaction", content) === claim.content, "the transaction is not the receipt's");
  const { ops: spelt = [] } = claim.transaction as { ops?: object[] };
  ensure(spelt.every((each) => !("sealed" in each) || "value" in each || "value_base64" in each), "a replica always writes the clear part");
  ensure(transactionId(chain, receipt.text("account", ""), (claim.transaction as { nonce: string }).nonce) === claim.id, "the id is not that of the account and the nonce");
}

/** Gives 0 and an Ed25519 key, or the compressed point of a P-256 key. */
function keyWithForm(text: string): [form: number, point: Uint8Array] {
  if (!text.startsWith("p256:")) return [0, bytesOf(text, 32)];
  const point = bytesOf(text.slice(5), 33);
  ensure(point[0] === 2 || point[0] === 3, "a P-256 key is not a compressed point");
  return [point[0], point.subarray(1)];
}

export function account(a: Fields): Encoded {
  a.always("admin", "keys", "tokens", "read", "write", "gateways");
  const isAdmin = a.flag("admin");
  const later = [a.parts("token_keys", (each) => [each.hex("token"), each.hex("key")]), a.texts("read_keys").map(sized), a.texts("write_keys").map(sized)];
  const hasLater = later.some((list) => list.length > 0);
  const recipients = a.texts("recipients");
  const [texts, threshold] = [a.texts("keys"), a.number("threshold", 0)];
  a.requireSpelling("keys", texts.every((text) => text === text.toLowerCase()));
  a.requireSpelling("threshold", threshold !== 1);
  const keys = texts.map(keyWithForm);
  const hasP256 = keys.some(([form]) => form !== 0);
  const marks = [isAdmin, a.flag("protected"), hasLater, recipients.length > 0, a.flag("auditor"), threshold > 1, hasP256];
  const gateways = a.any("gateways", isAdmin ? [] : "any");
  ensure(gateways === "any" || Array.isArray(gateways), 'gateways is a list or "any"');
  a.source.gateways = gateways;
  return [
    [sized(a.text("name")), flags(...marks)],
    [listed(keys.map((key) => (hasP256 ? key : key[1]))), listed(a.hashes("tokens")), strings(a.texts("read")), strings(a.texts("write"))],
    gateways === "any" ? [0, 1] : [listed(gateways.map((id) => n(numberOf(id, "gateways")))), 0],
    hasLater ? later.map(listed) : [],
    recipients.length > 0 ? strings(recipients) : [],
    threshold > 1 ? n(threshold) : [],
  ];
}

export function rule(r: Fields): Encoded {
  r.always("prefix", "conserve");
  const [prefix, stated, erase, conserveBy] = [r.text("prefix", ""), r.flag("conserve"), r.text("erase", ""), r.text("conserve_by", "")];
  const conserve = stated || conserveBy !== "";
  r.requireSpelling("conserve", conserve === stated);
  Object.assign(r.source, { prefix, conserve });
  return [sized(r.text("name", "")), sized(prefix), flags(conserve, erase !== "", conserveBy !== ""), sized(r.text("require", "")), sized(r.text("message", "")), [erase, conserveBy].filter(Boolean).map(sized)];
}

export function role(m: Fields): number {
  const number = ["", "validator", "observer"].indexOf(m.text("role", ""));
  ensure(number >= 0, "a member's role is unknown");
  return number;
}

const descriptor = (m: Fields): Encoded => [
  [sized(m.text("name", "")), sized(m.text("address", ""))],
  [m.hex("identity", 32, zero), m.hex("vote_key", 48, new Uint8Array(48)), sized(m.hex("possession", 96, new Uint8Array())), role(m)],
];

function decimal(fields: Fields, name: string): Encoded {
  if (!fields.has(name)) return sized("");
  const given = fields.any(name);
  const text = plainDecimal(typeof given === "string" ? given : stringify(given), name);
  fields.requireSpelling(name, given === text);
  return sized(text);
}

/** Writes a number with no exponent, no padding zero and no minus before zero. */
function plainDecimal(text: string, name: string): string {
  const [, sign, whole, fraction = "", exponent = "0"] = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(text) ?? [];
  ensure(whole, `the ${name} is not a decimal number`);
  const digits = (whole + fraction).replace(/^0+/, "");
  if (!digits) return "0";
  const point = digits.length - fraction.length + Number(exponent);
  ensure(Math.abs(point) <= maxDigits && digits.length <= 4096, `the ${name} has too many digits`);
  const [padded, before] = ["0".repeat(Math.max(-point, 0)) + digits.padEnd(point, "0"), Math.max(point, 0)];
  let end = padded.length;
  while (end > before && padded[end - 1] === "0") end--;
  return sign + (padded.slice(0, before) || "0") + (end > before ? `.${padded.slice(before, end)}` : "");
}

function condition(c: Fields): Encoded {
  const key = sized(c.text("key"));
  if (c.has("exists")) {
    c.always("exists");
    return [1, key, n(c.flag("exists"))];
  }
  return c.has("version") ? [2, key, n(c.number("version"))] : [3, key, c.value()];
}

const adoption = (a: Fields): Encoded => [0, n(a.number("keys")), decimal(a, "total")];

const sealedPut = (op: Fields): Encoded => [15, sized(op.text("key")), op.has("value") || op.has("value_base64") ? op.value() : [1, sized("null")], op.part("sealed", sealing)];

function askProposal(op: Fields): Encoded {
  const text = op.text("payload_base64");
  const payload = fromBase64(text);
  op.requireSpelling("payload_base64", toBase64(payload) === text);
  return [16, sized(payload), op.hex("signature", 64)];
}

/** Each op's number, and what follows that. */
const ops = new Map<string, (op: Fields) => Encoded>([
  ["put", (op) => (op.has("sealed") ? sealedPut(op) : [1, sized(op.text("key")), op.value()])],
  ["delete", (op) => [2, sized(op.text("key"))]],
  ["add", (op) => [3, sized(op.text("key")), decimal(op, "amount"), decimal(op, "min"), decimal(op, "max")]],
  ["put_account", (op) => [4, op.part("account", account), optional(op.has("version") ? n(op.number("version")) : undefined), optional(op.has("previous") ? op.hex("previous") : undefined)]],
  ["delete_account", (op) => [5, sized(op.text("name"))]],
  ["set_threshold", (op) => [6, n(op.number("threshold"))]],
  ["add_member", (op) => [7, op.part("member", descriptor)]],
  ["update_member", (op) => [8, n(op.number("id")), op.part("member", descriptor)]],
  ["remove_member", (op) => [9, n(op.number("id"))]],
  ["upgrade", (op) => [10, n(op.number("protocol"))]],
  ["put_rule", (op) => [11, op.has("adopt") ? op.part("adopt", adoption) : [], op.part("rule", rule)]],
  ["delete_rule", (op) => [12, sized(op.text("name"))]],
  ["follow_majority", () => 13],
  ["erase", (op) => [14, sized(op.text("key"))]],
  ["ask_proposal", askProposal],
  ["approve_proposal", (op) => [17, op.hex("proposal"), op.hex("signature", 64)]],
  ["withdraw_proposal", (op) => [18, op.hex("proposal")]],
]);

function op(fields: Fields): Encoded {
  const name = fields.text("op");
  const encode = ops.get(name);
  if (!encode) throw new RangeError(`the op ${quoted(name)} is unknown to this version of the client`);
  return encode(fields);
}
