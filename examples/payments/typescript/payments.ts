/** Moves money between two accounts, exactly once and never below zero. */

import { Client, Transaction, TransactionFailedError } from "@kauri-ledger/client";

declare const process: { env: Record<string, string | undefined> };

const ledger = new Client((process.env.KAURI_URL ?? "http://127.0.0.1:8080").split(","), { token: process.env.KAURI_TOKEN });

// Each run has a bank of its own.
const bank = `payments/${crypto.randomUUID()}/`;

/** Names the transaction after the order, so that paying it again does nothing. */
async function pay(order: string, from: string, to: string, amount: string): Promise<void> {
  const transaction = new Transaction(bank + order)
    .add(`${bank}balance/${from}`, `-${amount}`, { min: 0 })
    .add(`${bank}balance/${to}`, amount)
    .put(`${bank}orders/${order}`, { from, to, amount });
  try {
    console.log(order, (await ledger.submit(transaction)).state);
  } catch (error) {
    if (!(error instanceof TransactionFailedError)) throw error;
    console.log(order, "refused:", error.code);
  }
}

await ledger.submit(new Transaction().add(`${bank}balance/alice`, 100));

await pay("order-1", "alice", "bob", "12.50");
await pay("order-1", "alice", "bob", "12.50");
await pay("order-2", "alice", "bob", "1000");

for await (const item of ledger.list(`${bank}balance/`)) console.log(item.key.slice(`${bank}balance/`.length), item.value);
