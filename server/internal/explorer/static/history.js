import { get } from "./client.js";
import { difference } from "./diff.js";
import { action, blockLink, card, count, h, mono, pagedTable, soft, when } from "./dom.js";
import { valueText } from "./json.js";

// A pruned transaction has lost its account, and one that the caller may not see has no id.
const author = (item, lowest) => item.account ?? soft(item.height < lowest ? "pruned" : item.id ? "anonymous" : "not shown");

const sealNote = ({ readers, erased }) => h("div", {}, soft(`for ${readers.join(", ")}`, erased && [`; erased by ${erased.account} `, when(erased.time)]));

/** A key's versions, with who wrote each and when, and what changed between any two. */
export async function historyCards(key) {
  const items = [];
  const nothing = h("option", { value: "" }, "nothing");
  const from = h("select", { id: "from", "aria-label": "From version", onchange: show }, nothing);
  const to = h("select", { id: "to", "aria-label": "To version", onchange: show });
  const shown = h("div", { id: "difference" });
  function show() {
    shown.replaceChildren(difference(items[from.value], items[to.value]));
  }
  function choose(index) {
    [from.value, to.value] = [index + 1 < items.length ? index + 1 : "", index];
    show();
  }

  let pruned;
  const list = await pagedTable(["Version", "When", "Who", "Value", "Block", ""], "This replica holds no version of it.", async (cursor) => {
    const page = await get("v1/history", { key, cursor, limit: 25 });
    if (page.lowest_height) pruned = soft(`This replica has pruned below block ${count(page.lowest_height)}, so earlier versions may be gone.`);
    const rows = page.items.map((item, i) => {
      const index = items.push(item) - 1;
      const option = () => h("option", { value: index }, `version ${count(item.version)}`);
      nothing.before(option());
      to.append(option());
      // What came before the last of a page is on the next.
      const comparable = i < page.items.length - 1 || page.next == null;
      return [
        item.id ? h("a", { href: `#/transaction?id=${item.id}` }, count(item.version)) : count(item.version),
        when(item.time), author(item, page.lowest_height), [mono(valueText(item, 200)), item.sealed && sealNote(item.sealed)], blockLink(item.height),
        comparable && (index > 0 || page.items.length > 1) && action("Changes", () => (choose(index), shown.scrollIntoView({ block: "center" })), { class: "small" }),
      ];
    });
    return { rows, next: page.next };
  });
  if (items.length > 0) choose(0);
  return [items.length > 1 && card("What changed", h("span", { class: "row" }, from, soft("to"), to), shown), card("History", null, h("div", { id: "history" }, list), pruned)];
}
