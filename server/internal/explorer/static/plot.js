import { card, count, h, svg } from "./dom.js";

const span = 60_000;
const box = { left: 40, right: 392, top: 8, bottom: 168 };

// ceiling is a round number at or above the value, whose half is round too.
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [2, 4, 6, 10].map((step) => step * power).find((top) => top >= value);
}

// A Plot shows the last minute of one measure. A null sample is a gap.
export class Plot {
  #samples = [];
  #reading = h("span", { class: "soft" });
  #drawing = svg("svg", { class: "plot", viewBox: "0 0 400 188", "aria-hidden": "true" });
  #unit;

  constructor(title, unit) {
    this.#unit = unit;
    this.element = card(title, this.#reading, this.#drawing);
    this.add(null);
  }

  add(value) {
    const now = performance.now();
    this.#samples = [...this.#samples.filter((sample) => now - sample.at <= span), { at: now, value }];
    this.#reading.textContent = value == null ? "no commits now" : `${count(Number(value.toFixed(value < 100 ? 1 : 0)))} ${this.#unit}`;

    const top = ceiling(Math.max(...this.#samples.map((sample) => sample.value ?? 0)));
    const x = (at) => box.right - ((now - at) / span) * (box.right - box.left);
    const y = (height) => box.bottom - (height / top) * (box.bottom - box.top);
    const runs = [[]];
    for (const sample of this.#samples) {
      if (sample.value == null) runs.push([]);
      else runs.at(-1).push([x(sample.at), y(sample.value)]);
    }
    this.#drawing.replaceChildren(
      ...[0, top / 2, top].flatMap((mark) => [
        svg("line", { class: "rule", x1: box.left, x2: box.right, y1: y(mark), y2: y(mark) }),
        svg("text", { x: box.left - 6, y: y(mark) + 3, "text-anchor": "end" }, count(mark))]),
      svg("text", { x: box.left, y: 185 }, "a minute ago"),
      svg("text", { x: box.right, y: 185, "text-anchor": "end" }, "now"),
      ...runs.filter((run) => run.length > 0).flatMap((run) => [
        svg("path", { class: "area", d: `M${run[0][0]},${box.bottom}L${run.join("L")}V${box.bottom}Z` }),
        svg("path", { class: "line", d: `M${run[0]}L${run.join("L")}` })]));
  }
}
