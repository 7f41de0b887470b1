import { forAccounts } from "./access.js";
import { find, get } from "./client.js";
import { card, count, exact, facts, h, heading, mono, pagedTable, plural, soft, tag } from "./dom.js";

export const accountLink = (name) => h("a", { href: `#/account?${new URLSearchParams({ name })}` }, exact(name));

const ownerOf = ({ name }) => (name.includes("/") ? name.split("/")[0] : null);

function roles(account) {
  const all = [...["admin", "auditor", "protected"].filter((role) => account[role]), ownerOf(account) && `staff of ${ownerOf(account)}`].filter(Boolean);
  return all.length > 0 ? all.map((role) => [tag(role), " "]) : soft("ordinary");
}

const lines = (items) => (items?.length > 0 ? items.map((item) => h("div", {}, item)) : null);

function rights(account, verb) {
  const prefixes = account[verb] ?? [];
  if (account.admin || (account.auditor && verb === "read") || prefixes.includes("")) return "every key";
  return lines([...prefixes.map((prefix) => [exact(prefix), soft("…")]), ...(account[`${verb}_keys`] ?? []).map((key) => [exact(key), soft(" (this key alone)")])]) ?? soft("nothing");
}

function signing({ keys, threshold }) {
  if (!keys?.length) return soft("no keys");
  return keys.length === 1 ? "1 key" : `${threshold || 1} of ${keys.length} keys`;
}

function gateways({ admin, gateways = admin ? [] : "any" }) {
  return Array.isArray(gateways) ? gateways.join(", ") || "none" : gateways;
}

export const accountFacts = (account) => ({
  Role: roles(account),
  Owner: ownerOf(account) && accountLink(ownerOf(account)),
  Reads: rights(account, "read"),
  Writes: rights(account, "write"),
  "Signs with": signing(account),
  Keys: lines(account.keys?.map(mono)),
  "Token hashes": lines(account.tokens?.map(mono)),
  "Token keys": lines(account.token_keys?.map(({ key, token }) => [mono(key), soft(" for "), mono(token)])),
  Gateways: gateways(account),
  Recipients: lines(account.recipients?.map(mono)),
});

const readers = "Admins and auditors see every account. Anyone else sees their own and their staff's.";

export const accountsPage = forAccounts({ title: "Accounts", readers }, async () => {
  const [members, list] = await Promise.all([
    get("v1/members", { consistency: "local" }),
    pagedTable(["Name", "Role", "Signs with", "Reads", "Writes"], "No accounts.", async (cursor) => {
      const { items, next } = await get("v1/accounts", { cursor, limit: 50 });
      return { rows: items.map((account) => [accountLink(account.name), roles(account), signing(account), rights(account, "read"), rights(account, "write")]), next };
    }),
  ]);
  const approvers = plural(members.admin_threshold, members.admin_threshold_counts === "accounts" ? "admin" : "admin key");
  return [
    heading("Accounts", soft(`A change of governance needs ${approvers}.`)),
    card(null, null, h("div", { id: "accounts", class: "stacked" }, list), h("p", {}, soft(readers))),
  ];
});

export const accountPage = forAccounts({ title: "Account", readers }, async (query) => {
  const name = query.get("name") ?? "";
  // A browser would take a name of dots for a step up the path.
  const account = /^[^/]+(\/[^/]+)?$/.test(name) && !/(^|\/)\.\.?(\/|$)/.test(name) && (await find(`v1/accounts/${name.split("/").map(encodeURIComponent).join("/")}`));
  return [
    heading(["Account ", h("span", { class: "key" }, name)], h("a", { href: `#/governance?${new URLSearchParams({ account: name })}` }, "History")),
    card(null, null, account ? facts({ ...accountFacts(account), Version: count(account.version ?? 0) }) : soft("There is no such account now.")),
  ];
});
