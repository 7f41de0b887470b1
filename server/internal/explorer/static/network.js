import { followTree, get, post, repeat } from "./client.js";
import { action, badge, blockLink, card, count, h, short, soft, table, tone, when } from "./dom.js";
import { membersCard } from "./members.js";
import { Plot } from "./plot.js";
import { TreePicture } from "./tree.js";

// These outlive the page, so that a visit elsewhere does not wipe them.
const throughput = new Plot("Throughput", "transactions a second");
const latency = new Plot("Latency, proposal to commit", "ms");
const changes = h("ul", { class: "plain", id: "reconfigurations", "aria-live": "polite" });
let lastTree;
const names = new Map();

const nameOf = (id) => names.get(id) ?? `Replica ${id ?? "to be"}`;

function noteChange(tree) {
  const order = lastTree ? tree.epoch - lastTree.epoch || tree.view - lastTree.view || tree.revision - lastTree.revision : 1;
  if (order < 0) return false;
  if (order > 0) {
    const revised = tree.epoch === lastTree?.epoch && tree.view === lastTree.view;
    const what = revised ? `revision ${tree.revision}, ${tree.mode}` : `root ${tree.nodes.find((node) => node.id === tree.root)?.name}`;
    changes.prepend(h("li", {}, soft(new Date().toLocaleTimeString("en-GB")), `View ${tree.view}: ${what}`));
    changes.children[100]?.remove();
  }
  lastTree = tree;
  return true;
}

// A star is the usual shape below seven validators, and whenever a view begins with one. Otherwise it is a fallback.
const modeBadge = ({ mode, nodes, revision }) => badge(mode, mode === "star" && (nodes.length < 7 || revision === 0) ? "good" : tone(mode));

const tile = (name, value, kind) => h("div", { class: "card" }, soft(name), h("strong", { class: kind }, value));

const tilesOf = (status) => [
  tile(nameOf(status.replica), status.state.replaceAll("_", " "), tone(status.state)),
  tile("Height", count(status.height)),
  tile("Transactions", count(status.version)),
  tile("Pending here", count(status.pending)),
  tile("Epoch and view", `${status.epoch} · ${status.view}`),
  tile("Chain", h("span", { title: status.chain }, short(status.chain))),
];

function devRow(replica, self, refresh) {
  const verb = replica.running ? "Stop" : "Start";
  return h("li", {},
    h("span", { class: replica.running ? "good" : "bad", "aria-hidden": "true" }, replica.running ? "●" : "○"),
    replica.running && replica.id !== self ? h("a", { href: replica.url }, nameOf(replica.id)) : nameOf(replica.id),
    replica.id === self && soft("this page"),
    action(verb, () => post(`v1/dev/replicas/${replica.id}/${verb.toLowerCase()}`).then(refresh), {
      class: "small", id: `${verb.toLowerCase()}-${replica.id}`, "aria-label": `${verb} ${nameOf(replica.id)}`,
      disabled: replica.id === self, title: replica.id === self && "It serves this page. Open another replica to stop it.",
    }));
}

function devControls(self, signal) {
  const list = h("ul", { class: "plain" });
  let shown = "";
  function show({ items }) {
    if (shown === (shown = JSON.stringify(items))) return;
    const focused = [...list.children].findIndex((item) => item.contains(document.activeElement));
    list.replaceChildren(...items.map((replica) => devRow(replica, self, show)));
    list.children[focused]?.querySelector("button").focus();
  }
  repeat(signal, 2000, () => get("v1/dev/replicas", {}, signal).then(show), () => {});
  return card("Replicas", soft("stop one, watch it heal"), list);
}

async function latestBlocks(height) {
  const { items } = await get("v1/blocks", { from: Math.max(height - 4, 0), limit: 5, consistency: "local" });
  return table(["Height", "When", "Transactions"],
    items.reverse().map((block) => [blockLink(block.height), when(block.time), count(block.transaction_count)]));
}

export async function networkPage(_, signal) {
  const [first, members] = await Promise.all([get("v1/status"), get("v1/members", { consistency: "local" })]);
  for (const { id, name } of members.items) names.set(id, name);
  const tiles = h("div", { class: "tiles" }, tilesOf(first));
  const summary = h("span", { class: "row", id: "tree-summary" });
  const picture = new TreePicture();
  const blocks = h("div");

  function showTree(tree) {
    if (!noteChange(tree)) return;
    picture.draw(tree);
    summary.replaceChildren(soft(`${tree.nodes.length} replicas · fanout ${tree.fanout} · depth ${tree.depth} · stretch ${tree.stretch}`), modeBadge(tree));
  }

  let last;
  async function refresh() {
    const status = { ...(await get("v1/status", {}, signal)), at: performance.now() };
    tiles.replaceChildren(...tilesOf(status));
    throughput.add(last ? ((status.version - last.version) * 1000) / (status.at - last.at) : null);
    latency.add(last && status.height > last.height ? status.commit_latency_ms : null);
    const grew = status.height !== last?.height;
    last = status;
    // Events announce each new tree at once, but not who has fallen silent in it.
    showTree(await get("v1/tree", {}, signal));
    if (grew) blocks.replaceChildren(await latestBlocks(status.height).catch((error) => soft(error.message)));
  }

  repeat(signal, 1000, refresh, (error) => {
    if (error.status === 401) dispatchEvent(new HashChangeEvent("hashchange"));
    tiles.firstChild.replaceWith(tile(nameOf(first.replica), "unreachable", "bad"));
  });
  repeat(signal, 1000, () => followTree(signal, showTree), () => {});

  return [
    tiles,
    h("div", { class: "beside" },
      card("Tree", summary, picture.element),
      h("div", { class: "stack" }, first.dev && devControls(first.replica, signal), card("Reconfigurations", null, changes))),
    h("div", { class: "columns" }, throughput.element, latency.element, card("Latest blocks", h("a", { href: "#/blocks" }, "All"), blocks)),
    membersCard(signal),
  ];
}
