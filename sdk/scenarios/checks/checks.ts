/** What only TypeScript has: its own kinds of value, its timers, and shared streams. It needs a network. */

import { deepEqual, equal, rejects, throws } from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { AddressInfo } from "node:net";
import { test } from "node:test";
import { inspect } from "node:util";
import { Client, Decimal, OutcomeUnknownError, parse, RawJson, SealedError, Signer, stringify, Transaction, UnprovedError, Verifier, WatchEvent } from "@kauri-ledger/client";

const { KAURI_URL = "", KAURI_TOKEN: token, GENESIS_FILE = "", KAURI = "" } = process.env;
const urls = KAURI_URL.split(",");
const ledger = new Client(urls, { token, timeout: 120_000 });
const P = "test/typescript/own/";
const realFetch = fetch;
const genesis = readFileSync(GENESIS_FILE);

const check = (name: string, body: () => unknown): Promise<void> => test(name, { timeout: 120_000 }, async () => void (await body())).finally(() => (globalThis.fetch = realFetch));

async function roundTrip(value: unknown): Promise<string> {
  await ledger.put(`${P}value`, value as never);
  return new TextDecoder().decode((await ledger.get(`${P}value`))?.bytes);
}

await check("values mean what JSON.stringify means", async () => {
  class User {
    name = "ana";
    password = "sesame";
    toJSON(): object {
      return { name: this.name };
    }
  }
  const value = { user: new User(), named: [{ toJSON: (key: string) => key }], gone: { toJSON: () => undefined }, at: new Date(0), boxed: [Object(1), Object("a"), Object(false)], url: new URL("http://a/") };
  equal(await roundTrip(value), JSON.stringify(value));
  equal(await roundTrip(new User()), '{"name":"ana"}');
  const loop: unknown[] = [];
  loop.push(loop);
  for (const bad of [undefined, [undefined], NaN, Object(NaN), new Map([[1, 2]]), new Set([1]), { at: new Date("nope") }, { toJSON: () => undefined }, loop, () => 1]) {
    await rejects(roundTrip(bad), TypeError);
  }
  await rejects(roundTrip("\ud800"), /surrogate/);
  throws(() => new RawJson('"\ud800"'), /surrogate/);
});

await check("a decimal stays a number, or is refused", async () => {
  const value = parse('{"total":12.50}') as { total: Decimal };
  deepEqual(JSON.parse(JSON.stringify([value, new RawJson("[1.0]"), parse("[1e3,-0,0.00,1E-7]")])), [{ total: 12.5 }, [1], [1000, "rawJSON" in JSON ? -0 : 0, 0, 1e-7]]);
  equal(await roundTrip({ total: { ...value.total } }), '{"total":12.50}');
  equal(await roundTrip(parse(stringify(value))), '{"total":12.50}');
  throws(() => structuredClone(value), /parse\(stringify/);
  for (const text of ["0.12345678901234567890123", "1e400", "1e-400"]) {
    if ("rawJSON" in JSON) equal(JSON.stringify(new Decimal(text)), text);
    else throws(() => JSON.stringify(new Decimal(text)), RangeError);
  }
});

await check("invalid dates and missing arguments are refused", async () => {
  for (const missing of [undefined, null] as never[]) {
    for (const call of ["get", "delete", "receipt"] as const) await rejects(ledger[call](missing), TypeError);
    await rejects(ledger.history(missing).next(), TypeError);
    throws(() => new Transaction().expires(missing), TypeError);
    throws(() => new Transaction().ifVersion("k", missing), TypeError);
    throws(() => new Transaction().add("k", missing), TypeError);
    throws(() => new Transaction().memo(missing), TypeError);
  }
  throws(() => new Transaction().expires(new Date("nope")), TypeError);
  throws(() => new Transaction().add("k", -1, 0 as never), TypeError);
});

await check("a reply about something else is refused", async () => {
  globalThis.fetch = async () => new Response('{"key":"other","height":1,"items":[{"key":"other"}],"state":"pending"}');
  for (const call of [() => ledger.get("k"), () => ledger.dryRun(new Transaction().put("k", 1)), () => ledger.receipt("id"), () => ledger.block(2), () => ledger.list("k").next(), () => ledger.history("k").next()]) {
    await rejects(call(), /another request/);
  }
});

await check("a garbled reply leaves a write unknown", async () => {
  for (const [status, text] of [[200, "<html>"], [200, '{"state":"comm'], [200, '{"state":"pending","receipts":[null]}'], [409, "<html>"], [503, "<html>"]] as const) {
    let tries = 0;
    globalThis.fetch = async () => (tries++ === 0 ? new Response(text, { status }) : new Response('{"code":"forbidden"}', { status: 403, headers: { "Content-Type": "application/json" } }));
    const client = new Client("http://127.0.0.1", { timeout: 200 });
    await rejects(client.put("k", 1), OutcomeUnknownError);
    tries = 0;
    await rejects(client.batch([new Transaction().put("k", 1)]), OutcomeUnknownError);
  }
});

await check("a receipt whose texts are something else leaves a write unknown", async () => {
  for (const name of ["code", "detail"]) {
    const fetch = async (): Promise<Response> => new Response(`{"receipts":[{"state":"rejected","${name}":{"toString":0}}]}`);
    await rejects(new Client("http://127.0.0.1", { genesis, fetch, timeout: 500 }).batch([new Transaction().put("k", 1)]), OutcomeUnknownError);
  }
});

await check("a write is in doubt if fetch sends it, and then fails to send it again", async () => {
  for (const trusted of [undefined, genesis]) {
    const server = createServer((request, response) => request.resume().on("end", () => (server.close(), response.writeHead(421, { Connection: "close" }).end())));
    await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
    await rejects(new Client(`http://127.0.0.1:${(server.address() as AddressInfo).port}`, { genesis: trusted, timeout: 1000 }).put("k", 1), OutcomeUnknownError);
  }
});

await check("a TLS alert about a certificate may come after the write was read", async () => {
  const fetch = (): Promise<Response> => Promise.reject(new TypeError("fetch failed", { cause: { code: "ERR_SSL_SSLV3_ALERT_BAD_CERTIFICATE" } }));
  await rejects(new Client("https://127.0.0.1", { fetch, timeout: 200 }).put("k", 1), OutcomeUnknownError);
});

await check("a reply is no larger than its route allows", async () => {
  for (const [status, call, mebibytes] of [[400, "get", 1], [200, "delete", 1], [200, "get", 16]] as const) {
    const fetch = async (): Promise<Response> => new Response(" ".repeat((mebibytes << 20) + 1), { status });
    await rejects(new Client("http://127.0.0.1", { fetch, timeout: 300 })[call]("k"), new RegExp(`over ${mebibytes} MiB`));
  }
});

await check("an unsigned reply is refused before it costs much", async () => {
  const { chain } = new Verifier(genesis);
  const [start, many] = [`{"format":2,"chain":"${chain}","kind":"value","question":{"keys":["k"]},`, `[${"{},".repeat(1_000_000)}0]`];
  const answering = (reply: string, trusted: string | Uint8Array = genesis): Client => new Client("http://127.0.0.1", { genesis: trusted, fetch: async () => new Response(reply) });
  await rejects(answering(`${start}"items":${many}}`).get("k"), /too many/);
  await rejects(answering(`${start}"height":${"1".repeat(1000)}}`).get("k"), /too many/);
  await rejects(answering(`{"value":${many}}`, chain).get("k"), /too many/);
  await rejects(answering(`{"receipts":${many}}`).batch([new Transaction().put("k", 1)], { timeout: 1000 }), /too many/);
  // Parsing this value would give another error.
  await rejects(answering(`${start}"key":"k","version":1,"height":1,"value":[?]}`).get("k"), /"attestation" is missing/);
  await rejects(answering(`${start}"key":7}`).get("other"), /something else/);
});

await check("an amount's zeros are trimmed in linear time", async () => {
  const { contentOf } = await import("./node_modules/@kauri-ledger/client/dist/proof/content.js");
  const cost = (digit: string): number => {
    const [payload, before] = [JSON.stringify({ nonce: "n", ops: Array(200).fill({ op: "add", key: "k", amount: `1.${digit.repeat(4090)}1` }) }), process.cpuUsage()];
    contentOf(payload);
    return process.cpuUsage(before).user;
  };
  equal(cost("0") < 5 * cost("1") + 200_000, true);
});

await check("an empty safeguard is refused", async () => {
  const empty = "" as never;
  throws(() => new Client("http://127.0.0.1", { chain: empty }), TypeError);
  for (const name of ["height", "at", "minHeight", "consistency"]) await rejects(ledger.get(P, { [name]: empty }), TypeError);
  throws(() => ledger.watch(P, { from: empty }), TypeError);
  throws(() => ledger.follow(P, { version: empty }), TypeError);
  throws(() => ledger.follow(P, { version: 1, block: empty }), TypeError);
});

await check("a change of rights ends only the watches that it touches, though they share a stream", async () => {
  // This replica has three versions. At the second, the account lost the keys under a/.
  let latest = 1;
  const event = (kind: string, version: number, data: object): string => `event: ${kind}\nid: ${version}\ndata: ${JSON.stringify({ version, block: `b${version}`, ...data })}\n\n`;
  const keys = [..."abcdefgh"].map((letter) => `${letter}/`);
  let change = (): void => undefined;
  const changed = new Promise<void>((resolve) => (change = resolve));
  globalThis.fetch = async (url) => {
    const { pathname, searchParams: query } = new URL(String(url));
    if (pathname === "/v1/status") return new Response(`{"version":${latest}}`);
    const [prefix, from] = [query.get("prefix") ?? "", Number(query.get("from"))];
    const isTouched = "a/".startsWith(prefix) && from <= 2;
    const changes = keys.filter((key) => key.startsWith(prefix)).map((key) => ({ key, value: 1 }));
    const start = async (stream: ReadableStreamDefaultController): Promise<void> => {
      const send = (text: string): void => stream.enqueue(new TextEncoder().encode(text));
      send(event("progress", from - 1, {}) + (from <= 1 ? event("transaction", 1, { changes }) : ""));
      await changed;
      send(isTouched ? 'event: error\ndata: {"code":"rights_changed"}\n\n' : from <= 3 ? event("transaction", 3, { changes }) : "");
    };
    return new Response(new ReadableStream({ start: (stream) => void start(stream) }));
  };
  const watches = keys.map((key) => ledger.watch(key, { from: 1 }));
  const versionOf = (watch: AsyncGenerator<WatchEvent>): Promise<unknown> => watch.next().then(({ value }) => (value as WatchEvent).version, ({ code }) => code as string);
  // The touched watch comes last, so that it shares.
  for (const watch of [...watches].reverse()) equal(await versionOf(watch), 1);
  const seen = Promise.all(watches.map(versionOf));
  latest = 3;
  change();
  deepEqual(await seen, ["rights_changed", 3, 3, 3, 3, 3, 3, 3]);
  for (const watch of watches) await watch.return(undefined);
});

await check("timeouts", async () => {
  await ledger.put(`${P}large`, "x".repeat(1_000_000));
  // A timer that overflows fires after a millisecond, so each part of a reply takes longer than that.
  const slowly = (): TransformStream => new TransformStream({ transform: (chunk, to) => new Promise((done) => setTimeout(done, 5)).then(() => to.enqueue(chunk)) });
  globalThis.fetch = async (...request) => new Response((await realFetch(...request)).body?.pipeThrough(slowly()));
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), 100_000);
  for (const timeout of [Infinity, 2 ** 31 + 1e6, Number.MAX_VALUE]) equal((await ledger.get(`${P}large`, { timeout, signal: limit.signal }))?.bytes.length, 1_000_000);
  clearTimeout(timer);
  for (const timeout of [0, -1]) await rejects(ledger.get("k", { timeout }), /no time/);
  await rejects(ledger.get("k", { timeout: NaN }), TypeError);
});

await check("a watch ends after a long outage", async () => {
  const now = performance.now.bind(performance);
  let minutes = 0;
  performance.now = () => now() + minutes * 60_000;
  globalThis.fetch = async () => (minutes++ === 0 ? new Response("event: progress\nid: 0\ndata: {}\n\n") : Promise.reject(new Error("gone")));
  await rejects(ledger.watch().next(), /gone/).finally(() => (performance.now = now));
  equal(minutes, 6);
});

await check("watches share streams, and each gets its own changes whatever the others do", async () => {
  const requests: AbortSignal[] = [];
  globalThis.fetch = (url, init) => {
    if (String(url).includes("/v1/events")) requests.push(init?.signal as AbortSignal);
    return realFetch(url, init);
  };
  const streams = (): number => requests.filter((signal) => !signal.aborted).length;
  const keys = [..."abcdefghijk"].map((letter) => `${P}shared/${letter}`);
  const writeAll = (value: string): Promise<{ version?: number }> => ledger.submit(keys.reduce((t, key) => t.put(key, value), new Transaction()));
  const seen = async (watch: AsyncGenerator<WatchEvent>): Promise<unknown> => ((await watch.next()).value as WatchEvent).changes.map(({ key, bytes }) => [key, bytes.length]);

  const from = (await writeAll("1")).version;
  const watches = keys.map((key) => ledger.watch(key, { from }));
  const expectFrom = async (chosen: (i: number) => boolean, length: number): Promise<unknown> =>
    Promise.all(watches.map(async (watch, i) => chosen(i) && deepEqual(await seen(watch), [[keys[i], length]])));
  await expectFrom(() => true, 1);
  equal(streams() <= 4, true);
  await rejects(ledger.watch("elsewhere").next(), { code: "forbidden" });

  // Half of the watches read nothing while more is written than they may hold.
  const lengths = [...Array(5).keys()].map((i) => 150_000 + i);
  for (const length of lengths) {
    await writeAll("x".repeat(length));
    await expectFrom((i) => i % 2 === 0, length);
  }
  for (const length of lengths) await expectFrom((i) => i % 2 === 1, length);
  await writeAll("22");
  await expectFrom(() => true, 2);
  for (const watch of watches) await watch.return(undefined);
  equal(streams(), 0);
});

await check("values have the caller's own types, and records are plain JSON", async () => {
  interface Invoice {
    total: number;
    lines: readonly { text: string }[];
  }
  const invoice: Invoice = { total: 12, lines: [{ text: "tea" }] };
  const { version } = await ledger.submit(new Transaction().put(`${P}typed/a`, invoice).put(`${P}typed/b`, Uint8Array.of(255)));
  await ledger.update<Invoice>(`${P}typed/a`, (item) => item && { ...item.value, total: item.value.total + 1 });
  // @ts-expect-error A string is no Invoice.
  await rejects(ledger.update<Invoice>("elsewhere", () => "paid"), { code: "forbidden" });
  const total: number | undefined = (await ledger.get<Invoice>(`${P}typed/a`))?.value.total;
  equal(total, 13);
  for await (const event of ledger.watch<Invoice>(`${P}typed/`, { from: version })) {
    equal(event.changes[0].value?.lines[0].text, "tea");
    deepEqual(JSON.parse(JSON.stringify(event)).changes, [{ key: `${P}typed/a`, deleted: false, value: invoice }, { key: `${P}typed/b`, deleted: false, value_base64: "/w==" }]);
    break;
  }
});

await check("the caller's fetch makes every request, and at most a hundred at once", async () => {
  let [open, most] = [0, 0];
  globalThis.fetch = () => Promise.reject(new Error("this is not the caller's"));
  const fetch = (url: string, init: RequestInit): Promise<Response> => ((most = Math.max(most, ++open)), realFetch(url, init).finally(() => open--));
  const client = new Client(urls, { token, fetch, timeout: 120_000 });
  const [{ version }] = await Promise.all(Array.from({ length: 500 }, (_, i) => client.put(`${P}crowd/${i}`, i)));
  equal(most, 100);
  for await (const event of client.watch(`${P}crowd/`, { from: version })) return equal(event.version, version);
});

await check("a sealed value is sealed once, and is never shown or taken for an empty one", async () => {
  const { BIRCH_TOKEN, BIRCH_IDENTITY = "" } = process.env;
  const [key, identity] = [`${P}sealed`, readFileSync(BIRCH_IDENTITY, "utf8").trim()];
  const birch = new Client(urls, { token: BIRCH_TOKEN, genesis, identity });
  const transaction = new Transaction().put(key, "sesame", { sealFor: ["birch"] });
  throws(() => transaction.toString(), /not sealed yet/);
  const [first, second] = await Promise.all([birch.submit(transaction), birch.submit(transaction)]);
  equal(first.version, second.version);
  const [opened, unopened] = [await birch.get(key), await ledger.get(key)];
  deepEqual([opened?.value, opened?.sealed?.opened, unopened?.sealed?.opened], ["sesame", true, false]);
  equal(/sesame|AGE-SECRET/.test(inspect([opened, unopened, birch, transaction], { depth: 9, showHidden: true })), false);
  throws(() => ({ ...unopened }), SealedError);
  deepEqual((JSON.parse(JSON.stringify([opened, unopened])) as { value?: string }[]).map(({ value }) => value), ["sesame", undefined]);
  await rejects(birch.put(key, 1, { clear: 2 }), /sealFor/);
  const mistyped = new Client(urls, { token: BIRCH_TOKEN, identity: identity.slice(0, -1) + (identity.endsWith("Q") ? "P" : "Q") });
  await rejects(mistyped.get(key), (error) => error instanceof TypeError && !inspect(error).includes(identity.slice(-20, -1)));
});

await check("saved proofs are checked here and by the command", async () => {
  const [verifier, checked] = [new Verifier(genesis), new Client(urls, { token, genesis, timeout: 120_000 })];
  const [receipt] = await checked.batch([7, 8, 9].map((i) => new Transaction().put(`${P}saved/${i}`, i)));
  equal(checked.height >= Number(receipt.height), true);
  for (const client of [ledger, checked]) {
    const proof = await client.proveList(`${P}saved/`, { challenge: "the auditor's", pageSize: 2 });
    const { items, receipt: none, ...claim } = await verifier.verify<number>(Buffer.from(`\uFEFF${proof}`, "utf16le"));
    deepEqual([claim.complete, claim.challenge, items.map(({ value }) => value), none], [true, "the auditor's", [7, 8, 9], undefined]);
    equal((await verifier.verify(proof.split("\n")[0])).complete, false);
    await rejects(verifier.verify(proof.replace('"value":7,', '"value":8,')), UnprovedError);
    deepEqual(JSON.parse(execFileSync(KAURI, ["verify", "--json", "--genesis", GENESIS_FILE, "-"], { input: proof, encoding: "utf8" })), JSON.parse(JSON.stringify(claim)));
    equal((await verifier.verify(await client.prove(`${P}saved/7`))).items[0].value, 7);
    equal((await verifier.verify(await client.prove(`${P}saved/7`, { height: 1 }))).kind, "past_absence");
    equal((await verifier.verify(await client.proveHistory(`${P}saved/7`))).items[0].id, receipt.id);
    equal((await verifier.verify(await client.proveReceipt(receipt.id))).receipt?.version, receipt.version);
  }
});

await check("a saved statement has its period and its order, on every page", async () => {
  const [key, times] = [`${P}statement`, [] as (string | undefined)[]];
  for (const amount of [1, 2, 3, 4]) times.push((await ledger.submit(new Transaction().add(key, amount).memo(`order ${amount}`))).time);
  for (const client of [ledger, new Client(urls, { token, genesis, timeout: 120_000 })]) {
    const proof = await client.proveHistory(key, { since: times[1], until: times[3], oldestFirst: true, pageSize: 1 });
    const { complete, items } = await new Verifier(genesis).verify(proof);
    deepEqual([complete, items.map(({ change, memo }) => [change, memo])], [true, [["2", "order 2"], ["3", "order 3"]]]);
  }
});

await check("a proposal has the results of its adds", async () => {
  const signer = await Signer.fromPem("birch", readFileSync(String(process.env.BIRCH_IDENTITY).replace(/identity$/, "key"), "utf8"));
  for (const [count, trusted] of [["1", undefined], ["2", genesis]] as const) {
    const birch = new Client(urls, { signer, genesis: trusted, timeout: 120_000 });
    const proposal = await birch.propose(new Transaction().add(`${P}proposed`, 1));
    deepEqual([(await birch.dryRun(proposal)).results, (await birch.submit(proposal)).results], [[count], [count]]);
  }
});

await check("a batch keeps six parts under way, and says which were sent", async () => {
  const [cancellation, transactions] = [new AbortController(), Array.from({ length: 6001 }, () => new Transaction().delete("k"))];
  let [requests, nonces] = [0, [] as unknown[]];
  const fetch = (_: string, { signal }: RequestInit): Promise<Response> =>
    new Promise((_resolve, reject) => {
      signal?.addEventListener("abort", () => reject(signal.reason));
      if (++requests === 6) setImmediate(() => cancellation.abort());
    });
  const onOutcomeUnknown = ({ receipts }: OutcomeUnknownError): unknown => (nonces = receipts.map(({ nonce }) => nonce));
  await rejects(new Client("http://127.0.0.1", { fetch }).batch(transactions, { signal: cancellation.signal, onOutcomeUnknown }), { name: "AbortError" });
  deepEqual(nonces, [...transactions.slice(0, 6000).map(({ nonce }) => nonce), undefined]);
});
