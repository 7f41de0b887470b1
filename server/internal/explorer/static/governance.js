import { forAccounts } from "./access.js";
import { get } from "./client.js";
import { card, count, h, heading, pagedTable, soft, when } from "./dom.js";
import { opDetails, opLine } from "./ops.js";

function cellsOf({ id, version, time, op, account, approved_by: approvers }) {
  const details = opDetails(op);
  return [
    h("a", { href: `#/transaction?id=${id}` }, count(version)), when(time),
    [opLine(op), details && h("details", {}, h("summary", { class: "soft" }, "Details"), details)],
    account || soft("anonymous"), approvers.join(", ") || soft("needed no admin"),
  ];
}

const access = { title: "Governance", readers: "The history of governance is for admins and auditors.", protocol: 3 };

export const governancePage = forAccounts(access, async (query) => {
  const subject = ["rule", "account"].find((kind) => query.get(kind));
  const filter = subject ? { [subject]: query.get(subject) } : {};
  const list = await pagedTable(["Version", "When", "Change", "Sent by", "Approved by"], "No change is recorded.", async (cursor) => {
    const { items, next } = await get("v1/governance", { ...filter, cursor, limit: 50 });
    return { rows: items.map(cellsOf), next };
  });
  return [
    subject ? heading([`History of ${subject} `, h("span", { class: "key" }, query.get(subject))], h("a", { href: "#/governance" }, "All changes")) : heading("History of governance"),
    card(null, null, h("div", { id: "decisions", class: "stacked" }, list), h("p", {}, soft("Admin ops and erasures are recorded from protocol 3 on. The newest is first."))),
  ];
});
