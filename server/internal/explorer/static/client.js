import { parseReply } from "./json.js";

// The token lasts as long as the tab, and is never put in a URL.
export const session = {
  get token() {
    return sessionStorage.getItem("token");
  },
  set token(token) {
    if (token) sessionStorage.setItem("token", token);
    else sessionStorage.removeItem("token");
  },
};

export class Problem extends Error {
  constructor(status, body) {
    super(body.detail ?? `The replica answered ${status}.`);
    this.status = status;
    this.code = body.code;
    this.body = body;
  }
}

export async function request(path, query = {}, init = {}) {
  const params = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  const headers = session.token ? { Authorization: `Bearer ${session.token}` } : {};
  const response = await fetch(`${path}?${params}`, { ...init, headers, cache: "no-store" });
  if (!response.ok) throw new Problem(response.status, await response.json().catch(() => ({})));
  return response;
}

export const get = async (path, query, signal) => parseReply(await (await request(path, query, { signal })).text());

export const post = async (path, body) => parseReply(await (await request(path, {}, { method: "POST", body })).text());

// find is get, with null for what does not exist.
export const find = (path, query) => get(path, query).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

let known = { token: null, name: "" };

// caller gives the name of the account that is signed in, or "" if none is. Any reply about recipients names it.
export async function caller() {
  const { token } = session;
  if (!token) return "";
  if (known.token === token) return known.name;
  const { account } = await get("v1/recipients", { accounts: "-", consistency: "local" });
  known = { token, name: account };
  return account;
}

export async function download(name, path, query) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path, query)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// repeat runs work until the page is left, pausing between runs.
export async function repeat(signal, pause, work, failed) {
  while (!signal.aborted) {
    await work().catch((error) => signal.aborted || failed(error));
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

// followTree reads the event stream with fetch, because EventSource cannot send a token.
// A browser opens only six connections to a host, so only the tab in use holds a stream.
export async function followTree(signal, changed) {
  if (!document.hasFocus()) return;
  const following = new AbortController();
  const stop = () => following.abort();
  addEventListener("blur", stop, { signal: following.signal });
  signal.addEventListener("abort", stop, { signal: following.signal });
  await readTrees(following.signal, changed).finally(stop);
}

async function readTrees(signal, changed) {
  const response = await request("v1/events", { types: "tree", transactions: "false" }, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const events = (rest + chunk.value).split("\n\n");
    rest = events.pop();
    for (const event of events.filter((text) => /^event: tree$/m.test(text))) changed(JSON.parse(event.match(/^data: (.*)$/ms)[1]));
  }
}
