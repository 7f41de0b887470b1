import { accountPage, accountsPage } from "./accounts.js";
import { blockPage, blocksPage, transactionPage } from "./blocks.js";
import { caller, find, session } from "./client.js";
import { h, mono, problem, short, soft } from "./dom.js";
import { governancePage } from "./governance.js";
import { keyPage, keysPage } from "./keys.js";
import { networkPage } from "./network.js";
import { proposalPage, proposalsPage } from "./proposals.js";
import { referencePage } from "./reference.js";
import { rulesPage } from "./rules.js";
import { submitPage } from "./submit.js";

// A page takes the query and a signal that fires when it is left, and gives elements.
const routes = new Map(Object.entries({
  "/": { page: networkPage, tab: "/" },
  "/blocks": { page: blocksPage, tab: "/blocks" },
  "/block": { page: blockPage, tab: "/blocks" },
  "/transaction": { page: transactionPage, tab: "/blocks" },
  "/keys": { page: keysPage, tab: "/keys" },
  "/key": { page: keyPage, tab: "/keys" },
  "/rules": { page: rulesPage, tab: "/rules" },
  "/proposals": { page: proposalsPage, tab: "/proposals" },
  "/proposal": { page: proposalPage, tab: "/proposals" },
  "/accounts": { page: accountsPage, tab: "/accounts" },
  "/account": { page: accountPage, tab: "/accounts" },
  "/governance": { page: governancePage, tab: "/governance" },
  "/submit": { page: submitPage, tab: "/submit" },
  "/reference": { page: referencePage, tab: "/reference" },
  "/sign-in": { page: chosenSignInPage, tab: "" },
  "/search": { page: searchPage, tab: "" },
}));

async function searchPage(query, signal) {
  const text = query.get("q") ?? "";
  const word = text.trim().toLowerCase();
  const isHash = /^[0-9a-f]{64}$/.test(word);
  const exists = (path, params) => find(path, params).catch((error) => ([400, 403].includes(error.status) ? null : Promise.reject(error)));
  let target = `#/keys?${new URLSearchParams({ prefix: text })}`;
  if (isHash && (await exists(`v1/transactions/${word}`))) target = `#/transaction?id=${word}`;
  else if (isHash && session.token && (await exists(`v1/proposals/${word}`))) target = `#/proposal?id=${word}`;
  else if ((isHash || /^\d+$/.test(word)) && (await exists(`v1/blocks/${word}`))) target = `#/block?at=${word}`;
  else if (await exists("v1/kv", { key: text })) target = `#/key?${new URLSearchParams({ key: text })}`;
  if (!signal.aborted) location.replace(target);
  return [];
}

// An open network refuses nobody, so there a caller chooses to sign in, and then goes back.
async function chosenSignInPage(query, signal) {
  if (!(await caller())) return signInPage(null);
  const back = query.get("back") ?? "";
  if (!signal.aborted) location.replace(back.startsWith("#/") ? back : "#/");
  return [];
}

function signInPage(refusal) {
  const input = h("input", { id: "token", type: "password", autocomplete: "off", required: true, pattern: "\\s*[!-~]+\\s*", "aria-label": "Token", placeholder: "Token" });
  const form = h("form", { class: "card narrow", onsubmit: (event) => {
    event.preventDefault();
    session.token = input.value.trim();
    show();
  } },
    h("h1", {}, "Sign in"),
    h("p", {}, refusal && !session.token && ["Network ", mono(short(refusal.body.chain ?? "")), " is closed. "], "Paste a token that an admin issued, one that you made to read with, or one from single sign-on."),
    refusal && session.token && problem(refusal),
    h("p", { class: "row" }, input, h("button", { class: "primary" }, "Sign in")),
    soft("To make one: ", h("code", {}, "kauri account read-token --key admin.key")));
  session.token = null;
  return [form];
}

const main = document.querySelector("main");
const callerLink = document.getElementById("caller");
const signIn = document.getElementById("sign-in");
const signOut = document.getElementById("sign-out");
const search = document.querySelector("input");
let visit = new AbortController();

// The page does not wait for the name, and reports any failure by itself.
async function showCaller(signal) {
  signOut.hidden = !session.token;
  signIn.hidden = Boolean(session.token || document.getElementById("token"));
  const name = await caller().catch(() => "");
  if (signal.aborted) return;
  callerLink.hidden = !name;
  callerLink.textContent = name;
  callerLink.title = callerLink.ariaLabel = `Signed in as ${name}`;
  callerLink.setAttribute("href", `#/account?${new URLSearchParams({ name })}`);
}

async function show() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
  const route = routes.get(path) ?? routes.get("/");
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.getAttribute("href") === `#${route.tab}` ? "page" : null;
  const content = await route.page(new URLSearchParams(query), signal).catch((error) => (error.status === 401 ? signInPage(error) : [problem(error)]));
  if (signal.aborted) return;
  main.replaceChildren(...content.flat().filter(Boolean));
  showCaller(signal);
  // Someone may have begun a search while the page loaded.
  if (document.activeElement !== search) (document.getElementById("token") ?? main).focus({ preventScroll: true });
}

addEventListener("hashchange", show);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || document.activeElement.matches("input, textarea")) return;
  event.preventDefault();
  search.select();
  search.focus();
});
search.form.addEventListener("submit", (event) => {
  event.preventDefault();
  search.blur();
  location.hash = `#/search?${new URLSearchParams({ q: search.value })}`;
});
signIn.addEventListener("click", () => (location.hash = `#/sign-in?${new URLSearchParams({ back: location.hash })}`));
signOut.addEventListener("click", () => {
  session.token = null;
  show();
});

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "";
document.getElementById("theme").addEventListener("click", () => {
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (root.dataset.theme = dark ? "light" : "dark"));
});

show();
