import { get } from "./client.js";
import { difference } from "./diff.js";
import { action, blockLink, card, count, exact, h, mono, pagedTable, problem, soft, when } from "./dom.js";
import { valueText } from "./json.js";

// A pruned transaction has lost its account, and one that the caller may not see has no id.
const author = (item, lowest) => item.account ?? soft(item.height < lowest ? "pruned" : item.id ? "anonymous" : "not shown");

const sealNote = ({ readers, erased }) => h("div", {}, soft(`for ${readers.join(", ")}`, erased && [`; erased by ${erased.account} `, when(erased.time)]));

const signed = (change) => mono(change.startsWith("-") || change === "0" ? change : `+${change}`);

// The period is in the browser's own time zone, as the times beside it are.
function periodForm(query) {
  const [since, until] = ["since", "until"].map((id) => h("input", { type: "datetime-local", step: 1, id, value: query.get(id) }));
  const oldestFirst = h("input", { type: "checkbox", id: "oldest-first", checked: query.get("order") === "asc" });
  return h("form", { id: "period", class: "row", onsubmit: (event) => {
    event.preventDefault();
    const chosen = { key: query.get("key"), since: since.value, until: until.value, order: oldestFirst.checked ? "asc" : "" };
    location.hash = `#/key?${new URLSearchParams(Object.entries(chosen).filter(([, value]) => value))}`;
  } }, h("label", {}, "From", since), h("label", {}, "Before", until), h("label", {}, oldestFirst, "Oldest first"), h("button", {}, "Show"));
}

// What is no time goes as it is, for the replica to refuse in its own words.
const instant = (text) => (text ? (new Date(text).toJSON() ?? text) : null);

/** A key's versions as a statement, with who wrote each, when and why, and what changed between any two. */
export async function historyCards(query) {
  const asked = { key: query.get("key"), since: instant(query.get("since")), until: instant(query.get("until")), order: query.get("order") };
  const oldestFirst = asked.order === "asc";
  const items = [];
  const nothing = h("option", { value: "" }, "nothing");
  const from = h("select", { id: "from", "aria-label": "From version", onchange: show }, nothing);
  const to = h("select", { id: "to", "aria-label": "To version", onchange: show });
  const shown = h("div", { id: "difference" });
  function show() {
    shown.replaceChildren(difference(items[from.value], items[to.value]));
  }
  const earlier = (index) => (oldestFirst ? index - 1 : index + 1);
  function choose(index) {
    [from.value, to.value] = [items[earlier(index)] ? earlier(index) : "", index];
    show();
  }

  let pruned;
  const none = asked.since || asked.until ? "It has no version in that period." : "This replica holds no version of it.";
  const list = await pagedTable(["Version", "When", "Who", "Change", "Value", "Memo", "Block", ""], none, async (cursor) => {
    const page = await get("v1/history", { ...asked, cursor, limit: 25 });
    if (page.lowest_height) pruned = soft(`This replica has pruned below block ${count(page.lowest_height)}, so earlier versions may be gone.`);
    const rows = page.items.map((item, i) => {
      const index = items.push(item) - 1;
      const option = () => h("option", { value: index }, `version ${count(item.version)}`);
      nothing.before(option());
      to.append(option());
      // What came before the oldest that is shown may be on the next page, or outside the period.
      const isOldest = oldestFirst ? index === 0 : i === page.items.length - 1;
      const comparable = !isOldest || (!asked.since && (oldestFirst || page.next == null));
      return [
        item.id ? h("a", { href: `#/transaction?id=${item.id}` }, count(item.version)) : count(item.version),
        when(item.time), author(item, page.lowest_height), item.change && signed(item.change),
        [mono(valueText(item, 200)), item.sealed && sealNote(item.sealed)], item.memo && exact(item.memo), blockLink(item.height),
        comparable && (index > 0 || page.items.length > 1) && action("Compare", () => (choose(index), shown.scrollIntoView({ block: "center" })), { class: "small" }),
      ];
    });
    return { rows, next: page.next };
  }).catch((error) => ([400, 410].includes(error.status) || error.code === "time_not_settled" ? problem(error) : Promise.reject(error)));
  if (items.length > 0) choose(oldestFirst ? items.length - 1 : 0);
  return [items.length > 1 && card("What changed", h("span", { class: "row" }, from, soft("to"), to), shown), card("History", null, periodForm(query), h("div", { id: "history" }, list), pruned)];
}
