/** A bank and two firms move money under the money rule. Run ../setup.sh first. */

import { readFileSync } from "node:fs";
import { Client, type Receipt, RuleViolatedError, Signer, Transaction } from "@kauri-ledger/client";

declare const process: { env: Record<string, string | undefined> };

/** What each organisation does on its own machine, with its own key. */
async function connect(account: string): Promise<Client> {
  const urls = (process.env.KAURI_URL ?? "http://127.0.0.1:8080").split(",");
  return new Client(urls, { signer: await Signer.fromPem(account, readFileSync(`${account}.key`, "utf8")) });
}

/** It is named after its order, so that paying that again does nothing. */
const payment = (order: string, from: string, to: string, amount: string): Transaction =>
  new Transaction(order).add(`balance/${from}`, `-${amount}`).add(`balance/${to}`, amount);

async function report(attempt: Promise<Receipt>): Promise<void> {
  try {
    console.log((await attempt).state);
  } catch (error) {
    if (!(error instanceof RuleViolatedError)) throw error;
    console.log(`refused by ${error.rule} at ${error.key}: ${error.ruleMessage}`);
  }
}

const [bank, alder, birch] = await Promise.all(["bank", "alder", "birch"].map(connect));

await report(bank.submit(payment("issue-1", "bank", "alder", "100")));
await report(alder.submit(payment("order-1", "alder", "birch", "12.50")));
await report(alder.submit(payment("order-1", "alder", "birch", "12.50")));
await report(alder.dryRun(payment("order-2", "alder", "birch", "1000")));

// Birch cannot take Alder's money, unless Alder signs too.
await report(birch.submit(payment("theft-1", "alder", "birch", "2.50")));
const invoice = await birch.propose(payment("invoice-1", "alder", "birch", "2.50").signers("alder"));
await report(birch.submit(await alder.approve(invoice)));

for await (const item of bank.list("balance/")) console.log(item.key, item.value);
