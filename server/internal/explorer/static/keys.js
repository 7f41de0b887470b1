import { download, find, get } from "./client.js";
import { action, blockLink, card, count, facts, h, heading, keyLink, mono, pagedTable, problem, soft, when } from "./dom.js";
import { historyCards } from "./history.js";
import { indent, valueText } from "./json.js";

export async function keysPage(query) {
  const prefix = query.get("prefix") ?? "";
  const input = h("input", { value: prefix, "aria-label": "Prefix", placeholder: "Prefix, such as orders/" });
  const [order, at] = [query.get("order"), query.get("at")];
  const reverse = h("input", { type: "checkbox", id: "reverse", checked: order === "desc" });
  const time = h("input", { type: "datetime-local", step: 1, id: "at", value: at });
  const filter = h("form", { class: "row", onsubmit: (event) => {
    event.preventDefault();
    location.hash = `#/keys?${new URLSearchParams({ prefix: input.value, ...(reverse.checked && { order: "desc" }), ...(time.value && { at: time.value }) })}`;
  } }, input, h("label", {}, reverse, "Highest first"), h("label", {}, "As of", time), h("button", {}, "List"));
  const list = await pagedTable(["Key", "Value", "Version", "Block"], prefix ? "No key starts with that." : at ? "No keys then." : "No keys yet.", async (cursor) => {
    const { items, next } = await get("v1/kv", { prefix, order, at: at && new Date(at).toISOString(), cursor, limit: 50 });
    return { rows: items.map((item) => [keyLink(item.key), mono(valueText(item, 120)), count(item.version), blockLink(item.height)]), next };
  }).catch((error) => ([400, 403, 410].includes(error.status) || error.code === "time_not_settled" ? problem(error) : Promise.reject(error)));
  return [heading("Keys"), card(null, null, filter, list)];
}

// The explorer opens nothing, since a replica serves its code and could take an identity.
const sealCard = ({ readers, account, size, sha256, erased }) => card(erased ? "Erased value" : "Sealed value", null, h("div", { id: "seal" }, facts({
  Readers: readers.join(", "),
  "Sealed by": account || "anonymous",
  "Erased by": erased?.account,
  Erased: erased && when(erased.time),
  Size: `${count(size)} bytes, encrypted`,
  Digest: mono(sha256),
})), !erased && h("p", {}, soft("Only its readers can open it, with ", h("code", {}, "kauri get --identity"), " or an SDK.")));

export async function keyPage(query) {
  const key = query.get("key");
  const item = await find("v1/kv", { key });
  const history = await historyCards(query);
  return [
    heading(h("span", { class: "key" }, key), action(item ? "Download proof" : "Download proof of absence", () => download("key.proof.json", "v1/proofs", { key }))),
    item?.sealed && sealCard(item.sealed),
    card(item?.sealed ? "Clear part" : "Value", item && soft(`version ${count(item.version)}`),
      item?.sealed && item.value === "null" ? soft("It has none.") : item ? h("pre", { id: "value", tabindex: 0 }, item.value == null ? valueText(item) : indent(item.value)) : soft("The key does not exist.")),
    history,
  ];
}
