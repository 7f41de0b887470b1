/** Runs the commands of scenarios.txt through the TypeScript SDK. */

import { createPrivateKey, createPublicKey, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import * as kauri from "@kauri-ledger/client";

interface Command {
  do: string;
  key: string;
  urls: string[];
  token?: string;
  chain?: string;
  genesis?: string;
  identity?: string[];
  recipients?: kauri.Recipients;
  seal_for?: string[];
  remote?: boolean;
  really?: string;
  rule?: string;
  twice?: boolean;
  before_last?: boolean;
  since_mark?: boolean;
  until_last?: boolean;
  oldest?: boolean;
  size?: number;
  plainHttp?: boolean;
  account: string;
  json?: string;
  bytes: string;
  nonce?: string;
  dry?: boolean;
  keys: string[];
  start?: string;
  end?: string;
  reverse?: boolean;
  bare?: boolean;
  past?: boolean;
  steps: string[][];
  transactions: string[][][];
  workers: number;
  count: number;
  timeout_ms?: number;
  cancel_ms?: number;
}

let client: kauri.Client;
let last: kauri.Receipt;
let proposal: string;
let mark: string | undefined;
let place: kauri.WatchStep | undefined;
let open: kauri.OutcomeUnknownError;
let [asked, decided, signed] = ["", "", 0];
/** What the present command has learnt of an unknown outcome. */
let doubt = {};

const say = (answer: object): void => console.log(JSON.stringify(answer));

const wrote = (receipt: kauri.Receipt): void => say({ state: (last = receipt).state, results: receipt.results });

function build(steps: string[][], nonce?: string): kauri.Transaction {
  const transaction = new kauri.Transaction(nonce);
  for (const [step, key, text, extra, clear] of steps) {
    if (step === "put") transaction.put(key, kauri.parse(text));
    if (step === "seal") transaction.put(key, kauri.parse(text), { sealFor: extra.split(","), clear: kauri.parse(clear) });
    if (step === "put_clear") transaction.putClear(key, kauri.parse(text));
    if (step === "delete") transaction.delete(key);
    if (step === "add") transaction.add(key, text, { min: extra });
    if (step === "if_absent") transaction.ifExists(key, false);
    if (step === "if_version") transaction.ifVersion(key, Number(text));
    if (step === "if_value") transaction.ifValue(key, kauri.parse(text));
    if (step === "expires") transaction.expires(new Date(key));
    if (step === "memo") transaction.memo(key);
    if (step === "signer") transaction.signers(key);
  }
  return transaction;
}

function showSealed(change: kauri.Change, { readers, account, erased }: kauri.Seal): string {
  let value: string;
  try {
    value = `=${kauri.stringify(change.value)}`;
  } catch (error) {
    if (!(error instanceof kauri.SealedError)) throw error;
    value = error instanceof kauri.ErasedError ? ` erased by ${erased?.account}` : " sealed";
  }
  return `${change.key}${value} ${kauri.stringify(change.clear)} for ${readers.join(",")} by ${account}`;
}

function show(change: kauri.Change): string {
  if (change.sealed) return showSealed(change, change.sealed);
  if (change.deleted) return `${change.key} deleted`;
  return change.value === undefined ? change.key : `${change.key}=${kauri.stringify(change.value)}`;
}

async function listed(changes: AsyncIterable<kauri.Change> | kauri.Change[]): Promise<object> {
  const items: string[] = [];
  for await (const change of changes) items.push(show(change));
  return { items };
}

function signerOf({ account, key, remote, really = key }: Command): Promise<kauri.Signer> {
  if (!remote) return kauri.Signer.fromPem(account, readFileSync(key, "utf8"));
  const secret = createPrivateKey(readFileSync(really));
  signed = 0;
  return kauri.Signer.fromFunction(account, String(createPublicKey(readFileSync(key)).export({ type: "spki", format: "pem" })), async (message) => {
    signed++;
    return sign(secret.asymmetricKeyType === "ec" ? "sha256" : null, message, secret);
  });
}

async function connect(command: Command): Promise<void> {
  const { urls, token, chain, plainHttp, timeout_ms: timeout, key, account, genesis, identity, recipients } = command;
  const signer = key ? await signerOf(command) : undefined;
  const file = process.env.GENESIS_FILE;
  client = new kauri.Client(urls, { token, chain, plainHttp, timeout, signer, account, recipients, identity: identity?.map((path) => readFileSync(path)), genesis: genesis ?? (file && readFileSync(file)) });
  say({});
}

async function run(command: Command): Promise<void> {
  const { key } = command;
  const cancellation = new AbortController();
  if (command.cancel_ms) setTimeout(() => cancellation.abort(), command.cancel_ms);
  const onOutcomeUnknown = (unknown: kauri.OutcomeUnknownError): unknown => (doubt = { unknown: true, nonce: (unknown.transaction ? (open = unknown) : unknown).nonce });
  const options = { onOutcomeUnknown, timeout: command.timeout_ms ?? 60_000, signal: cancellation.signal, pageSize: 2, at: command.past ? mark : undefined };
  const submit = (transaction: kauri.Transaction | kauri.Proposal): Promise<kauri.Receipt> => client[command.dry ? "dryRun" : "submit"](transaction, options);
  switch (command.do) {
    case "connect":
      return connect(command);
    case "put":
      return wrote(await client.put(key, command.json ? kauri.parse(command.json) : Buffer.from(command.bytes, "base64"), { ...options, sealFor: command.seal_for }));
    case "erase":
      return wrote(await client.erase(key, options));
    case "open_proposal":
      return say(await listed(await client.openProposal(kauri.Proposal.parse(proposal), options)));
    case "delete":
      return wrote(await client.delete(key, options));
    case "submit": {
      const transaction = build(command.steps, command.nonce);
      if (command.twice) await submit(transaction);
      return wrote(await submit(transaction));
    }
    case "settle":
      return wrote(await submit(open.transaction as kauri.Transaction));
    case "follow": {
      const after = place ?? { version: Number(last.version) - 1 };
      for await (const step of client.follow(key, after)) if (step.version > after.version) return say(await listed((place = step).event?.changes ?? []));
      return;
    }
    case "propose":
      proposal = (await client.propose(build(command.steps), options)).toString();
      return say({ expires: kauri.Proposal.parse(proposal).payload.includes('"expires"') });
    case "read_token": {
      const signer = await kauri.Signer.fromPem(command.account, readFileSync(key, "utf8"));
      await signer.readToken(command.chain ?? "", new Date(Date.now() + command.count * 3_600_000));
      return say({});
    }
    case "approve":
      proposal = JSON.stringify(await client.approve(kauri.Proposal.parse(proposal), options));
      return say({ signatures: kauri.Proposal.parse(proposal).signatures.length });
    case "submit_proposal":
      return wrote(await submit(kauri.Proposal.parse(proposal)));
    case "inbox_ask":
      asked = await client.inbox.ask(build(command.steps), options);
      return say({});
    case "inbox_list": {
      const items: string[] = [];
      for await (const { id, state, account, signed_by } of client.inbox.list(options)) {
        asked = id;
        items.push(`${state} by ${account}, signed by ${signed_by.join(",")}`);
      }
      return say({ items });
    }
    case "inbox_get":
      return say({ state: (await client.inbox.get(asked, options)).state });
    case "inbox_approve": {
      const { state, receipt } = await client.inbox.approve(asked, options);
      return say({ state, submitted: receipt !== undefined });
    }
    case "inbox_withdraw":
      await client.inbox.withdraw(asked, options);
      return say({});
    case "decisions": {
      const items: string[] = [];
      for await (const { id, op, account, approved_by } of client.inbox.decisions({ ...options, rule: command.rule, account: command.account })) {
        if (command.rule) decided = id;
        if (items.push(`${String(op.op)} by ${account}, approved by ${approved_by.join(",")}`) === command.count) break;
      }
      return say({ items, count: items.length });
    }
    case "approvers":
      return say({ items: (await client.receipt(decided, options)).approved_by });
    case "signed":
      say({ count: signed });
      signed = 0;
      return;
    case "rules": {
      const rules = await client.rules(options);
      return say({ items: rules.map((rule) => `${rule.name} ${rule.prefix} ${rule.message} ${rule.erase}`), groups: rules.map((rule) => rule.conserve_by ?? "") });
    }
    case "count_tries": {
      let tries = 0;
      return client.update(key, () => ++tries, options).then(wrote, () => say({ tries }));
    }
    case "receipt":
      return wrote(await client.receipt(key ?? last.id, options));
    case "batch": {
      const ofError = (error: unknown): Promise<kauri.Receipt[]> => (error instanceof kauri.OutcomeUnknownError ? Promise.resolve(error.receipts) : Promise.reject(error));
      const receipts = await client.batch(command.transactions.map((steps) => build(steps)), options).catch(ofError);
      return say({ items: receipts.map((receipt) => receipt.state + (receipt.nonce ? " with its nonce" : "")), results: receipts.map(({ results }) => results) });
    }
    case "load": {
      const receipts = await client.batch(Array.from({ length: command.count }, (_, i) => new kauri.Transaction().put(key + i, "x".repeat(command.size ?? 0))), options);
      return say({ committed: receipts.filter(({ state }) => state === "committed").length });
    }
    case "get": {
      const item = await client.get(key, options);
      if (!item) return say({ absent: true });
      return say({ json: item.value instanceof Uint8Array ? null : kauri.stringify(item.value), bytes: Buffer.from(item.bytes).toString("base64") });
    }
    case "list":
      return say(await listed(client.list(key, { ...options, start: command.start, end: command.end, reverse: command.reverse, values: !command.bare })));
    case "mark":
      mark = last.time;
      return say({});
    case "get_many": {
      const { items, height } = await client.getMany(command.keys, options);
      return say({ items: items.map((item) => (item ? show(item) : "absent")), since_last: height >= Number(last.height) });
    }
    case "author": {
      const memos: unknown[] = [];
      const first = async (changes: AsyncIterable<kauri.Item | kauri.WatchEvent>): Promise<unknown> => {
        for await (const { account, id, time, memo } of changes) {
          memos.push(memo);
          return [account, id === last.id && time === last.time];
        }
      };
      return say({ history: await first(client.history(key, options)), event: await first(client.watch(key, { from: last.version })), memos });
    }
    case "statement": {
      const items: string[] = [];
      const period = { since: command.since_mark ? mark : undefined, until: command.until_last ? last.time : undefined, before: command.before_last ? last.version : undefined };
      for await (const { change = "", account, memo = "" } of client.history(key, { ...options, ...period, oldestFirst: command.oldest })) items.push(`${change}|${account}|${memo}`);
      return say({ items });
    }
    case "history":
      return say(await listed(client.history(key, { ...options, before: command.before_last ? last.version : undefined })));
    case "watch":
      for await (const event of client.watch(key, { from: last.version })) {
        say(await listed(event.changes));
        if (--command.count === 0) break;
      }
      return;
    case "increment":
      await Promise.all(Array.from({ length: command.workers }, () => client.update(key, (old) => Number(old?.value ?? 0) + 1, { ...options, sealFor: command.seal_for })));
      return say({});
    case "chain": {
      const headers: kauri.BlockHeader[] = [];
      for await (const header of client.blocks(0, options)) headers.push(header);
      return say({
        linked: headers.length > 2 && headers.slice(1).every((header, i) => header.parent === headers[i].hash),
        in_block: (await client.block(last.height, options)).transactions.some((receipt) => receipt.id === last.id),
        nodes: (await client.tree()).nodes.length,
        chain: (await client.status()).chain,
      });
    }
  }
}

const kinds = new Map<unknown, string>([
  [kauri.RuleViolatedError, "rule"],
  [kauri.TransactionFailedError, "failed"],
  [kauri.AccessError, "access"],
  [kauri.NotFoundError, "not_found"],
  [kauri.SealedError, "sealed"],
  [kauri.ErasedError, "erased"],
  [kauri.UnavailableError, "unavailable"],
  [kauri.OutcomeUnknownError, "unavailable"],
]);

for await (const line of createInterface({ input: process.stdin })) {
  doubt = {};
  await run(JSON.parse(line) as Command).catch((error: unknown) => {
    if (error instanceof DOMException && error.name === "AbortError") return say({ error: "cancelled", ...doubt });
    if (error instanceof TypeError) return say({ error: "refused", detail: JSON.stringify([error.message, error]) });
    if (!(error instanceof kauri.KauriError)) throw error;
    const kind = kinds.get(error.constructor) ?? "refused";
    return say({ ...(error instanceof kauri.TransactionFailedError ? error.receipt : doubt), error: error instanceof kauri.UnprovedError ? "unproved" : kind, code: error.code, detail: error.message });
  });
}
