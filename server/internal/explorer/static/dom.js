// Elements are built from nodes and text, never from markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const heading = (title, ...extras) => h("div", { class: "row" }, h("h1", {}, title), extras);

export const card = (title, extras, ...body) =>
  h("section", { class: "card" }, title && h("div", { class: "row" }, h("h2", {}, title), extras), body);

export const soft = (...text) => h("span", { class: "soft" }, text);

// A cell carries its heading, for a screen too narrow for columns.
const row = (headings, cells) => h("tr", {}, cells.map((cell, i) => h("td", { "data-heading": headings[i] }, cell)));

export const table = (headings, rows) =>
  h("div", { class: "scroll" },
    h("table", {},
      h("thead", {}, h("tr", {}, headings.map((text) => h("th", { scope: "col" }, text)))),
      h("tbody", {}, rows.map((cells) => row(headings, cells)))));

export const facts = (pairs) =>
  h("dl", {}, Object.entries(pairs).filter(([, value]) => value != null).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));

const tones = {
  ready: "good", committed: "good", tree: "good",
  open: "neutral", withdrawn: "neutral",
  pending: "warn", repaired: "warn", star: "warn", catching_up: "warn",
};

export const tone = (state) => tones[state] ?? "bad";

export const badge = (state, kind = tone(state)) => h("span", { class: `badge ${kind}` }, state.replaceAll("_", " "));

export const tag = (text) => h("span", { class: "badge neutral" }, text);

export const problem = (error) => h("p", { class: "problem", role: "alert" }, error.code && h("strong", {}, `${error.code}: `), error.message);

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const names = (accounts) => accounts.join(", ") || soft("nobody");

const calendar = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" });
const relative = new Intl.RelativeTimeFormat("en");
/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const units = [["year", 31_557_600], ["month", 2_629_800], ["day", 86_400], ["hour", 3600], ["minute", 60]];

function ago(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const [unit, size] = units.find(([, size]) => Math.abs(seconds) >= size) ?? [];
  return unit ? relative.format(Math.trunc(seconds / size), unit) : "just now";
}

export const when = (time) => h("time", { datetime: time, title: time }, h("span", {}, ago(time)), " ", soft(calendar.format(new Date(time))));

setInterval(() => document.querySelectorAll("time").forEach((time) => (time.firstChild.textContent = ago(time.dateTime))), 20_000);

export const short = (hash) => `${hash.slice(0, 10)}…`;

export const mono = (text) => h("span", { class: "mono key" }, text);

// spelt escapes the characters that have no shape, or that reorder their neighbours, and so could make one text pass for another.
export const spelt = (text) => text.replace(/(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (unseen) => `\\u{${unseen.codePointAt(0).toString(16)}}`);

export const exact = (text) => mono(spelt(String(text)));

export const keyLink = (key) => h("a", { href: `#/key?${new URLSearchParams({ key })}`, class: "mono key" }, spelt(key));

export const blockLink = (height) => h("a", { href: `#/block?at=${height}`, class: "block-link" }, count(height));

export const transactionLink = (id) => h("a", { href: `#/transaction?id=${id}`, class: "mono" }, short(id));

export const proposalLink = (id) => h("a", { href: `#/proposal?${new URLSearchParams({ id })}`, class: "mono" }, short(id));

// action is a button that shows its own failure, and cannot be pressed twice at once.
export function action(label, work, attributes = {}) {
  let failure;
  const button = h("button", { type: "button", ...attributes, onclick: async () => {
    failure?.remove();
    button.disabled = true;
    try {
      await work();
    } catch (error) {
      button.after((failure = problem(error)));
    }
    button.disabled = false;
  } }, label);
  return button;
}

// A browser has a clipboard only for a page from HTTPS or localhost.
export const copyButton = (text) => navigator.clipboard && action("Copy", () => navigator.clipboard.writeText(text()), { class: "small" });

// pagedTable loads a page at a time. load gives {rows, next} for a cursor.
export async function pagedTable(headings, whenEmpty, load) {
  let page = await load(undefined);
  if (page.rows.length === 0 && page.next == null) return soft(whenEmpty);
  const list = table(headings, page.rows);
  const more = action("Show more", async () => {
    page = await load(page.next);
    list.querySelector("tbody").append(...page.rows.map((cells) => row(headings, cells)));
    more.hidden = page.next == null;
  }, { hidden: page.next == null });
  return [list, more];
}
