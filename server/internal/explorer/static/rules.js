import { download, get } from "./client.js";
import { action, card, facts, h, heading, keyLink, mono, problem, soft, spelt } from "./dom.js";

const code = (text) => (text ? h("pre", { tabindex: 0 }, spelt(text)) : null);

// mark may wrap what is shown for a field, which is null if the rule lacks it.
export const ruleFacts = (rule, mark = (_, content) => content) => facts({
  Prefix: mark("prefix", h("a", { href: `#/keys?${new URLSearchParams({ prefix: rule.prefix })}`, class: rule.prefix ? "mono key" : null }, spelt(rule.prefix) || "every key")),
  Conserves: mark("conserve", rule.conserve || rule.conserve_by ? "The values are numbers, and their changes sum to zero." : null),
  "Apart for each": mark("conserve_by", code(rule.conserve_by)),
  Requires: mark("require", code(rule.require)),
  "Erasable if": mark("erase", code(rule.erase)),
  Message: mark("message", rule.message ? spelt(rule.message) : null),
});

const ruleCard = (rule) => card(rule.name, h("a", { href: `#/governance?${new URLSearchParams({ rule: rule.name })}` }, "History"), ruleFacts(rule));

export async function rulesPage(query) {
  const reply = await get("v1/rules").catch((error) => (error.code === "upgrade_needed" ? { error } : Promise.reject(error)));
  if (reply.error) return [heading("Rules"), card(null, null, problem(reply.error))];
  const name = query.get("name");
  const shown = reply.items.filter((rule) => name === null || rule.name === name);
  const none = name === null ? ["No rules yet. ", h("code", {}, "kauri rule put"), " adds one."] : ["There is no rule ", mono(name), " now."];
  return [
    heading("Rules", action("Download proof", () => download("rules.proof.json", "v1/proofs/rules"))),
    h("div", { class: "stack" }, shown.length > 0 ? shown.map(ruleCard) : card(null, null, soft(none))),
  ];
}

export const ruleLink = (name) => h("a", { href: `#/rules?${new URLSearchParams({ name })}`, class: "mono" }, name);

// refusalFacts has nothing for a receipt that no rule refused.
export const refusalFacts = (receipt) => ({
  "Refused by": receipt.rule && ruleLink(receipt.rule),
  "At key": receipt.key && keyLink(receipt.key),
  Reason: receipt.reason?.replaceAll("_", " "),
  Message: receipt.message,
});
