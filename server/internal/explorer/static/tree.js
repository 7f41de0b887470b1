import { h, soft, svg } from "./dom.js";
import { layOut } from "./layout.js";

// Steps near the golden angle keep neighbouring bins apart. Reds are left to silence, and yellows to warnings.
const hue = (bin) => String(140 + ((25 + bin * 68.8) % 180));

function curve({ from, to, silent }) {
  const middle = (from.y + to.y) / 2;
  return svg("path", { class: silent ? "edge silent" : "edge", d: `M${from.x} ${from.y}C${from.x} ${middle} ${to.x} ${middle} ${to.x} ${to.y}` });
}

// The label stands just above the child, where edges have parted.
function roundTripLabel({ to, roundTrip }) {
  const ms = Number(roundTrip);
  return svg("text", { class: "caption round-trip", x: to.x, y: to.y - to.radius - 12 }, `${ms < 10 ? ms.toFixed(1) : Math.round(ms)} ms`);
}

const ways = {
  layout: { bins: "Rounds go down the tree.", map: "Rounds go down a tree placed by round trips.", direct: "Rounds go straight to everyone." },
  payload: { tree: "Payload goes through the leader.", everyone: "Payload goes from each gateway to everyone." },
  votes: { tree: "Votes go up to the leader.", everyone: "Votes go straight to everyone." },
};

// A TreePicture keeps one element for each replica, so that a new tree is seen to form.
export class TreePicture {
  #nodes = new Map();
  #lines = svg("g");
  #drawing = svg("svg", { class: "tree", role: "img" }, this.#lines);
  #legend = h("div", { class: "row" });
  #ways = h("p", { id: "tree-ways" });
  #shown = "";
  element = h("div", {}, h("div", { class: "picture" }, this.#drawing), this.#ways, this.#legend);

  draw(tree) {
    this.#ways.textContent = Object.entries(ways).map(([field, words]) => words[tree[field]] ?? "").join(" ");
    const shape = JSON.stringify([tree.root, tree.nodes, tree.bins]);
    if (shape === this.#shown) return;
    this.#shown = shape;

    const layout = layOut(tree);
    const silent = tree.nodes.filter((node) => node.silent).map((node) => node.name);
    const nameOf = new Map(tree.nodes.map((node) => [node.id, node.name]));
    this.#drawing.setAttribute("viewBox", `0 0 ${layout.width} ${layout.height}`);
    this.#drawing.setAttribute("aria-label", `${tree.nodes.length} replicas under root ${nameOf.get(tree.root)}. Silent: ${silent.join(", ") || "none"}.`);
    this.#drawing.classList.toggle("crowded", tree.nodes.length > 60);
    this.#drawing.style.maxWidth = `${layout.width * (layout.crowded ? 1.3 : 1.15)}px`;
    this.#drawing.style.minWidth = `${layout.width * (layout.crowded ? 0.8 : 0.55)}px`;
    this.#lines.replaceChildren(
      ...layout.edges.map(curve),
      ...layout.edges.filter((edge) => edge.roundTrip && !layout.crowded).map(roundTripLabel),
      ...layout.groups.map((box) => svg("rect", { ...box, rx: 14, class: "group" })));

    const binOf = new Map(tree.bins.flatMap((ids, bin) => ids.map((id) => [id, bin])));
    for (const [id, element] of this.#nodes) {
      if (layout.places.has(id)) continue;
      element.remove();
      this.#nodes.delete(id);
    }
    for (const node of tree.nodes) this.#drawNode(node, node.id === tree.root, binOf.get(node.id), layout);
    this.#legend.replaceChildren(
      ...tree.bins.map((ids, bin) => this.#binButton(bin, ids, ids.map((id) => nameOf.get(id)), layout.crowded)),
      soft("Each view takes its inner nodes (solid) from one bin. Red is silent."));
  }

  #drawNode(node, isRoot, bin, layout) {
    const { x, y, radius } = layout.places.get(node.id);
    if (!this.#nodes.has(node.id)) this.#nodes.set(node.id, this.#drawing.appendChild(svg("g", { "data-id": node.id })));
    const element = this.#nodes.get(node.id);
    const kinds = { node: true, root: isRoot, inner: isRoot || node.children.length > 0, silent: node.silent, unbinned: bin == null };
    element.setAttribute("class", Object.keys(kinds).filter((kind) => kinds[kind]).join(" "));
    element.style.transform = `translate(${x}px, ${y}px)`;
    element.style.setProperty("--hue", hue(bin ?? 0));
    // A name is cut to the room between two leaves. Its title has all of it.
    const name = [...node.name].length > 11 ? `${[...node.name].slice(0, 10).join("")}…` : node.name;
    const caption = isRoot ? `${node.name}, root` : layout.crowded ? "" : name;
    element.replaceChildren(
      svg("title", {}, [node.name, bin != null && `bin ${bin}`, node.round_trip_ms && `${node.round_trip_ms} ms from its parent`, node.silent && "silent"].filter(Boolean).join(", ")),
      svg("circle", { r: radius }),
      svg("text", { class: "id", "font-size": radius * 0.55 + 4 }, node.id),
      svg("text", { class: "caption", y: isRoot ? -radius - 15 : radius + 13 }, caption));
  }

  #binButton(bin, ids, names, crowded) {
    const only = (shown) => () => this.#nodes.forEach((element, id) => element.classList.toggle("dim", shown != null && !shown.includes(id)));
    const button = h("button", {
      type: "button", class: "bin small", title: names.join(", "),
      onmouseenter: only(ids), onfocus: only(ids), onmouseleave: only(null), onblur: only(null),
    }, crowded ? `bin ${bin}` : `bin ${bin}: ${ids.join(" ")}`);
    button.style.setProperty("--hue", hue(bin));
    return button;
  }
}
