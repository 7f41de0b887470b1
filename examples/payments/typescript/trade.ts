/**
 * Alder buys timber from Birch, Cedar carries it, and a bank issues the money. Run ../setup.sh first.
 * KAURI_GENESIS names the genesis file. An argument gives the seconds until the samples are due.
 */

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, RuleViolatedError, Signer, Transaction } from "@kauri-ledger/client";

type Escrow = Record<string, string>;

/** What each firm does on its own machine, with its own keys. It believes no replica. */
async function connect(firm: string): Promise<Client> {
  const { KAURI_URL = "http://127.0.0.1:8080", KAURI_GENESIS = "" } = process.env;
  const signer = await Signer.fromPem(firm, readFileSync(`${firm}.key`, "utf8"));
  return new Client(KAURI_URL.split(","), { genesis: readFileSync(KAURI_GENESIS), signer, identity: readFileSync(`${firm}.identity`) });
}

const move = (transaction: Transaction, currency: string, amount: string, payer: string, payee: string): Transaction =>
  transaction.add(`cash/${currency}/${payer}`, `-${amount}`).add(`cash/${currency}/${payee}`, amount);

function terms(currency: string, amount: string, dueIn: number): Escrow {
  return { buyer: "alder", seller: "birch", carrier: "cedar", currency, amount, deadline: new Date(Date.now() + dueIn).toISOString() };
}

/** The rules let an escrow's money move only with its state, and with its key as the memo. */
const step = (key: string, escrow: Escrow, state: string, payer: string, payee: string): Transaction =>
  move(new Transaction().memo(key).put(key, { ...escrow, state }), escrow.currency, escrow.amount, payer, payee);

const [bank, alder, birch, cedar] = await Promise.all(["bank", "alder", "birch", "cedar"].map(connect));
const loan = move(new Transaction().memo("a loan"), "NZD", "5000", "bank", "alder");
const { time: began } = await bank.submit(move(loan, "AUD", "300", "bank", "alder"));

// The order takes the next number. Only the buyer and the seller can read its price.
const number = (await alder.submit(new Transaction().add("orders/count", 1))).results?.[0];
console.log(`order ${number}`);
await alder.put(`orders/${number}`, "10 tonnes at 421.75", { sealFor: ["alder", "birch"], clear: "oak" });
for (const [name, firm] of Object.entries({ birch, cedar })) {
  const order = await firm.get<string>(`orders/${number}`);
  console.log(`${name} reads: ${order?.clear}, ${order?.sealed?.opened ? order.value : "sealed"}`);
}

// Delivery releases the price to the seller, and to nobody else.
let key = `escrows/${number}-goods`;
const goods = terms("NZD", "4217.50", 30 * 86_400_000);
await alder.submit(step(key, goods, "held", "alder", key));
try {
  await cedar.submit(step(key, goods, "delivered", key, "cedar"));
} catch (error) {
  if (!(error instanceof RuleViolatedError)) throw error;
  console.log("cedar cannot pay itself");
}
await cedar.submit(step(key, goods, "delivered", key, "birch"));

// The samples never come, so the deadline returns their price to the buyer.
key = `escrows/${number}-samples`;
const wait = 1000 * Number(process.argv[2] ?? 3);
const samples = terms("AUD", "120", wait);
await alder.submit(step(key, samples, "held", "alder", key));
await sleep(wait);
await alder.submit(step(key, samples, "returned", key, "alder"));

for (const [firm, balance] of [[birch, "cash/NZD/birch"], [alder, "cash/AUD/alder"]] as const) {
  for await (const line of firm.history(balance, { since: began, oldestFirst: true })) {
    console.log(`${line.key} ${line.change} by ${line.account} for ${line.memo}`);
  }
}
