import { post, session } from "./client.js";
import { action, badge, blockLink, card, copyButton, count, facts, h, heading, problem, soft, transactionLink } from "./dom.js";
import { refusalFacts } from "./rules.js";

const samples = {
  Put: '{"ops": [\n  {"op": "put", "key": "greeting", "value": "kia ora"}\n]}',
  Deposit: '{"ops": [\n  {"op": "add", "key": "balance/a", "amount": "100"}\n]}',
  Transfer: '{"ops": [\n  {"op": "add", "key": "balance/a", "amount": "-12.50", "min": 0},\n  {"op": "add", "key": "balance/b", "amount": "12.50"}\n]}',
  "Create once": '{"if": [{"key": "orders/17", "exists": false}],\n "ops": [{"op": "put", "key": "orders/17", "value": {"total": 12.50}}]}',
};

let draft = samples.Put;

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

// The token is left out, since lines like this get pasted into chats and tickets.
const curlLine = (body) => [
  `curl ${quoted(new URL("v1/transactions", location.href).href)}`,
  session.token && '-H "Authorization: Bearer $KAURI_TOKEN"',
  `--data-raw ${quoted(body)}`,
].filter(Boolean).join(" \\\n  ");

const receiptFacts = (receipt) => facts({
  Outcome: badge(receipt.state),
  ...refusalFacts(receipt),
  Transaction: transactionLink(receipt.id),
  Nonce: receipt.nonce,
  Block: receipt.height && blockLink(receipt.height),
  Version: receipt.version && count(receipt.version),
});

export async function submitPage() {
  const curl = h("pre", { id: "curl", tabindex: 0 });
  const outcome = h("div", { id: "outcome", "aria-live": "polite" }, soft("Nothing submitted yet."));
  const send = action("Submit", async () => {
    try {
      outcome.replaceChildren(receiptFacts(await post("v1/transactions", draft)));
    } catch (error) {
      const receipt = error.body?.receipt ?? (error.body?.nonce && { id: error.body.id, nonce: error.body.nonce, state: "pending" });
      outcome.replaceChildren(problem(error), receipt ? receiptFacts(receipt) : "");
    }
  }, { class: "primary", id: "send" });
  const editor = h("textarea", {
    id: "body", "aria-label": "Transaction as JSON", spellcheck: "false",
    oninput: () => edit(editor.value),
    onkeydown: (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && send.click(),
  });
  function edit(text) {
    if (editor.value !== text) editor.value = text;
    curl.textContent = curlLine((draft = text));
  }
  edit(draft);

  const presets = Object.entries(samples).map(([name, text]) => h("button", { type: "button", class: "small", onclick: () => edit(text) }, name));
  const copy = copyButton(() => curl.textContent);
  return [
    heading("Submit a transaction"),
    h("div", { class: "columns" },
      card("Transaction", presets, editor, h("p", { class: "row" }, send, soft("or Ctrl+Enter"))),
      h("div", { class: "stack" }, card("The same with curl", copy, curl), card("Receipt", null, outcome))),
  ];
}
