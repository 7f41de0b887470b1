/** Times the TypeScript SDK in turns with that of the last release, and with itself given a genesis. */

import { readFileSync } from "node:fs";
import * as kauri from "@kauri-ledger/client";
import * as before from "./before/index.js";

const { KAURI_URL, KAURI_TOKEN: token, GENESIS_FILE } = process.env;
const clients = [[before], [kauri], [kauri, readFileSync(GENESIS_FILE)]].map(([sdk, genesis]) => [sdk, new sdk.Client(KAURI_URL.split(","), { token, genesis })]);
const small = { customer: "ana", total: 12, lines: ["tea", "milk"] };
const large = Array.from({ length: 1000 }, (_, i) => ({ sku: `item ${i}`, count: i, note: "x".repeat(60) }));

async function drain(items) {
  while (!(await items.next()).done);
}

function calls(name, value, count) {
  const prefix = `test/typescript/${name}/`;
  return [
    [`batch of ${count} ${name}`, 15, (sdk, c) => c.batch(Array.from({ length: count }, (_, i) => new sdk.Transaction().put(prefix + i, value)))],
    [`put ${name}`, count / 10 + 50, (_, c) => c.put(`${prefix}0`, value)],
    [`get ${name}`, count + 100, (_, c) => c.get(`${prefix}0`)],
    [`list of ${count} ${name}`, 15, (_, c) => drain(c.list(prefix))],
  ];
}

for (const [name, repeats, call] of [...calls("small", small, 1000), ...calls("large", large, 10)]) {
  const times = clients.map(() => []);
  for (let round = 0; round < repeats; round++) {
    for (const [i, [sdk, client]] of clients.entries()) {
      const began = performance.now();
      await call(sdk, client);
      times[i].push(performance.now() - began);
    }
  }
  const [then, now, checked] = times.map((taken) => taken.sort((a, b) => a - b)[taken.length >> 1]);
  const cell = (number, width) => number.toFixed(2).padStart(width);
  console.log("TypeScript ", name.padEnd(19), cell(then, 7), cell(now, 7), cell(now / then, 5), cell(checked - now, 7));
}
