// These pages only read. A replica serves their code, so they must never be given a key to sign with.
import { forAccounts } from "./access.js";
import { find, get } from "./client.js";
import { badge, card, copyButton, facts, h, heading, mono, names, pagedTable, plural, proposalLink, soft, tag, transactionLink, when } from "./dom.js";
import { opLine, opList, termsOf } from "./ops.js";

const access = { readers: "A proposal is shown to the accounts that must sign it, and to admins and auditors.", protocol: 3 };

function waitingFor({ ready, waiting_for: accounts, approvals_needed: needed }) {
  if (ready) return soft("nobody; approving it again submits it");
  const more = needed > 0 && soft(`The threshold takes ${plural(needed, "more approval")}.`);
  // Only admins and auditors are told which admins have not signed.
  return [accounts.length > 0 ? names(accounts) : "the admins", more && h("div", {}, more)];
}

function cellsOf(proposal) {
  const { ops, expires } = proposal.transaction;
  return [
    proposalLink(proposal.id), [opLine(ops[0]), ops.length > 1 && `, and ${ops.length - 1} more`],
    proposal.account, names(proposal.signed_by), waitingFor(proposal), expires ? when(expires) : "never",
  ];
}

export const proposalsPage = forAccounts({ title: "Proposals", ...access }, async (_, name) => {
  const none = [`No proposal is open for ${name}. A command with `, h("code", {}, "--ask"), " makes one."];
  const list = await pagedTable(["Id", "Does", "Asked by", "Signed by", "Not signed by", "Expires"], none, async (cursor) => {
    const { items, next } = await get("v1/proposals", { cursor, limit: 50 });
    return { rows: items.map(cellsOf), next };
  });
  return [heading("Open proposals"), card(null, null, h("div", { id: "proposals", class: "stacked" }, list))];
});

function approvalCard({ id }) {
  const command = `kauri proposal approve ${id}`;
  return card("To approve it", copyButton(() => command),
    h("pre", { id: "approve", tabindex: 0 }, command),
    h("p", {}, soft("Add your ", h("code", {}, "--key"), ". The explorer never signs, since a replica serves its code. For the same reason, read the proposal first with ",
      h("code", {}, "kauri proposal show"), ", which checks it against its id.")));
}

const presentRules = () => get("v1/rules").then(({ items }) => items, (error) => (error.status === 403 ? null : Promise.reject(error)));

export const proposalPage = forAccounts({ title: "Proposal", ...access }, async (query, name) => {
  const id = query.get("id") ?? "";
  const proposal = /^[0-9a-f]{64}$/i.test(id) && (await find(`v1/proposals/${id}`));
  if (!proposal) {
    return [heading("Proposal"), card(null, null, h("p", { id: "explanation" },
      `There is no such proposal that ${name} may see. ${access.readers} The ledger forgets one that has closed when its account next asks for another.`))];
  }
  const { state, transaction } = proposal;
  const open = state === "open";
  const rules = open && transaction.ops.some(({ op }) => op.endsWith("_rule")) ? await presentRules() : null;
  return [
    heading("Proposal"),
    card(null, null, facts({
      Id: mono(proposal.id),
      State: state === "expired" ? tag(state) : badge(state),
      "Asked by": proposal.account,
      "Signed by": h("span", { id: "signed" }, names(proposal.signed_by)),
      "Not signed by": open ? h("div", { id: "waiting" }, waitingFor(proposal)) : null,
      ...termsOf(transaction),
      Transaction: open || state === "expired" ? null : transactionLink(proposal.transaction_id),
    })),
    card("Operations", null, opList(transaction, rules)),
    open && approvalCard(proposal),
  ];
});
