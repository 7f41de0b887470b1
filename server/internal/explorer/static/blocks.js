import { download, get, request } from "./client.js";
import { action, badge, blockLink, card, count, facts, h, heading, mono, pagedTable, short, soft, transactionLink, when } from "./dom.js";
import { indent, parseReply } from "./json.js";
import { opList, termsOf } from "./ops.js";
import { refusalFacts, ruleLink } from "./rules.js";

export async function blocksPage() {
  const { height } = await get("v1/status");
  const pageSize = 25;
  const list = await pagedTable(["Height", "Hash", "Time", "Transactions"], "No blocks.", async (top = height) => {
    const from = Math.max(top - pageSize + 1, 0);
    const { items } = await get("v1/blocks", { from, limit: top - from + 1, consistency: "local" });
    return {
      rows: items.reverse().map((block) => [blockLink(block.height), h("span", { class: "mono short" }, short(block.hash)), when(block.time), count(block.transaction_count)]),
      next: from > 0 ? from - 1 : null,
    };
  });
  return [heading("Blocks"), card(null, null, list)];
}

function senders(block) {
  const counts = new Map();
  for (const { account = "anonymous" } of block.transactions) counts.set(account, (counts.get(account) ?? 0) + 1);
  const parts = [...counts].sort((a, b) => b[1] - a[1]).map(([account, n]) => `${account} (${count(n)})`);
  const unseen = block.transaction_count - block.transactions.length;
  return [...parts.slice(0, 20), parts.length > 20 && `${parts.length - 20} more`, unseen > 0 && `${count(unseen)} that you may not see`].filter(Boolean).join(", ") || null;
}

export async function blockPage(query) {
  const block = await get(`v1/blocks/${encodeURIComponent(query.get("at"))}`);
  const pageSize = 100;
  const list = await pagedTable(["Version", "Id", "Account", "Outcome"], "None that you may read.", async (from = 0) => ({
    rows: block.transactions.slice(from, from + pageSize).map((tx) => [count(tx.version), transactionLink(tx.id), tx.account ?? soft("anonymous"), [badge(tx.code ?? tx.state), tx.rule && [" ", ruleLink(tx.rule)]]]),
    next: from + pageSize < block.transactions.length ? from + pageSize : null,
  }));
  return [
    heading(`Block ${count(block.height)}`),
    card(null, null, facts({
      Hash: mono(block.hash),
      Parent: block.height > 0 ? h("a", { href: `#/block?at=${block.height - 1}`, class: "mono" }, block.parent) : "none: this is genesis",
      Time: when(block.time),
      "Sent by": senders(block),
    })),
    block.height > 0 && card("Transactions", soft(count(block.transaction_count)), list),
  ];
}

export async function transactionPage(query) {
  const path = `v1/transactions/${encodeURIComponent(query.get("id"))}`;
  const text = await (await request(path)).text();
  const tx = parseReply(text);
  const ordered = tx.version != null;
  // A withdrawal does its work by failing under the proposal's nonce.
  const withdrawal = tx.code === "withdrawn";
  return [
    heading("Transaction", ordered && action("Download proof", () => download(`transaction-${tx.id.slice(0, 10)}.proof.json`, `${path}/proof`))),
    card(null, null, facts({
      Id: mono(tx.id),
      Outcome: withdrawal ? badge(tx.code) : [badge(tx.state), tx.code && ` ${tx.code}`],
      Why: tx.detail,
      ...refusalFacts(tx),
      Account: tx.account ?? (tx.transaction && soft("anonymous")),
      "Approved by": tx.approved_by?.join(", ") || null,
      ...termsOf(tx.transaction ?? {}),
      Block: ordered ? blockLink(tx.height) : null,
      Version: ordered ? count(tx.version) : null,
      Time: ordered ? when(tx.time) : null,
    })),
    tx.transaction?.ops.length > 0 && card("Operations", null, opList(tx.transaction, null, tx.results)),
    card("As JSON", null, h("pre", { tabindex: 0 }, indent(text))),
  ];
}
