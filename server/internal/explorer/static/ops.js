// What each op does, in words. Every page that shows an op takes it from here.
import { accountFacts, accountLink } from "./accounts.js";
import { count, exact, facts, h, keyLink, mono, plural, proposalLink, soft, when } from "./dom.js";
import { parsePayload, valueText } from "./json.js";
import { ruleFacts, ruleLink } from "./rules.js";

const memberFacts = ({ member }) => facts(Object.fromEntries(Object.entries(member).map(([name, value]) => [name[0].toUpperCase() + name.slice(1).replaceAll("_", " "), exact(value)])));

const hasValue = (item) => item.value != null || item.value_base64 != null;

const putFacts = (op) => facts({
  [op.sealed ? "Clear part" : "Value"]: hasValue(op) ? h("pre", { tabindex: 0 }, exact(valueText({ ...op, sealed: null }))) : null,
  Sealed: op.sealed?.keep ? "It keeps the present body and readers." : null,
  "Sealed for": op.sealed?.readers?.join(", "),
  Size: op.sealed?.size && `${count(op.sealed.size)} bytes, encrypted`,
  Digest: op.sealed?.sha256 && mono(op.sealed.sha256),
});

// rulesSideBySide marks each field that differs. Either rule may be missing.
function rulesSideBySide(present, proposed) {
  const meaning = (rule, field) => rule[field] || (field === "conserve" && Boolean(rule.conserve_by)) || "";
  const differs = (field) => present && proposed && meaning(present, field) !== meaning(proposed, field);
  const side = (title, rule, mark, none) => h("div", { class: "side" }, h("h3", {}, title),
    rule ? ruleFacts(rule, (field, content) => (differs(field) ? h(mark, {}, content ?? soft("none")) : content)) : soft(none));
  return h("div", { class: "columns rules" }, side("At present", present, "del", "There is no rule of this name."), side("Proposed", proposed, "ins", "The rule is deleted."));
}

const named = (rules, name) => rules.find((rule) => rule.name === name);

// A payload is as its sender wrote it, and need not be a transaction if the op failed.
function askedFor(op) {
  try {
    const asked = parsePayload(op.payload_base64);
    return h("div", { class: "asked" }, opList(asked), facts(termsOf(asked)));
  } catch {
    return soft("Its payload is not a transaction.");
  }
}

// Each kind has a line that says what it does, and may have details. Those get the rules in force, if the op is yet to apply.
const kinds = new Map(Object.entries({
  put: { line: (op) => [op.sealed ? "Put a sealed value in " : "Put ", keyLink(op.key)], details: putFacts },
  delete: { line: (op) => ["Delete ", keyLink(op.key)] },
  add: { line: (op) => ["Add ", mono(op.amount), " to ", keyLink(op.key), op.min != null && [", leaving at least ", mono(op.min)], op.max != null && [", leaving at most ", mono(op.max)]] },
  erase: { line: (op) => ["Erase every sealed value of ", keyLink(op.key), ", for good"] },
  put_account: {
    line: (op) => ["Put account ", accountLink(op.account.name)],
    details: (op) => facts({
      ...accountFacts(op.account),
      "Only if": op.version == null ? null : op.version === 0 ? "there is no such account" : `the account is at version ${count(op.version)}`,
      Replaces: op.previous && mono(op.previous),
    }),
  },
  delete_account: { line: (op) => ["Delete account ", accountLink(op.name)] },
  set_threshold: { line: (op) => `Set the admins' threshold to ${op.threshold}` },
  follow_majority: { line: () => "Have the threshold follow the majority of the admins" },
  add_member: { line: (op) => ["Add member ", exact(op.member.name)], details: memberFacts },
  update_member: { line: (op) => `Change member ${op.id}`, details: memberFacts },
  remove_member: { line: (op) => `Remove member ${op.id}` },
  upgrade: { line: (op) => `Upgrade to protocol ${op.protocol}` },
  put_rule: {
    line: (op) => ["Put rule ", ruleLink(op.rule.name)],
    details: (op, rules) => [
      rules ? rulesSideBySide(named(rules, op.rule.name), op.rule) : ruleFacts(op.rule),
      op.adopt && h("p", {}, `It adopts ${plural(op.adopt.keys, "existing key")}, with a total of ${op.adopt.total}.`),
    ],
  },
  delete_rule: { line: (op) => ["Delete rule ", ruleLink(op.name)], details: (op, rules) => rules && rulesSideBySide(named(rules, op.name), null) },
  ask_proposal: { line: () => "Ask for approval of a proposal", details: askedFor },
  approve_proposal: { line: (op) => ["Approve proposal ", proposalLink(op.proposal)] },
  withdraw_proposal: { line: (op) => ["Withdraw proposal ", proposalLink(op.proposal)] },
}));

// An op that this page does not know is shown whole, so that none goes unseen.
const kindOf = (op) => kinds.get(op.op.toLowerCase()) ?? { line: () => exact(JSON.stringify(op)), details: null };

export const opLine = (op) => kindOf(op).line(op);

export const opDetails = (op, rules) => kindOf(op).details?.(op, rules);

// results is a receipt's: the number that each add left, if the caller may read its key.
export const opList = ({ ops }, rules, results) =>
  h("ol", { class: "ops" }, ops.map((op, i) => h("li", {}, h("p", {}, opLine(op), results?.[i] && [". It left ", mono(results[i])]), opDetails(op, rules))));

function conditionText(condition) {
  if (hasValue(condition)) return ["is ", exact(valueText(condition))];
  if (condition.version) return `is at version ${count(condition.version)}`;
  return condition.exists ? "exists" : "does not exist";
}

/** What a transaction asks besides its ops. */
export const termsOf = (transaction) => ({
  Memo: transaction.memo ? exact(transaction.memo) : null,
  "Only if": transaction.if?.length > 0 ? transaction.if.map((condition) => h("div", {}, keyLink(condition.key), " ", conditionText(condition))) : null,
  "Co-signers": transaction.signers?.join(", ") || null,
  "As of": transaction.as_of == null ? null : [`version ${count(transaction.as_of)}`, h("div", {}, soft("It applies only if what it changes is as it was then."))],
  Expires: transaction.expires && when(transaction.expires),
});
