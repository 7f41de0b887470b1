/** Prints what the TypeScript SDK makes of a file of vectors. */

import { readFileSync } from "node:fs";
import { stringify, UnprovedError, Verifier } from "@kauri-ledger/client";
import { contentOf } from "./node_modules/@kauri-ledger/client/dist/proof/content.js";

const { genesis, contents, proofs } = JSON.parse(readFileSync(process.argv[2], "utf8")) as { genesis: string; contents: Record<string, string>; proofs: { after?: string; proof: string }[] };

const claims: unknown[] = [];
for (const { after, proof } of proofs) {
  const verifier = new Verifier(genesis);
  if (after) await verifier.verify(after);
  const claim = await verifier.verify(proof).catch((error: unknown) => (error instanceof UnprovedError ? null : Promise.reject(error)));
  claims.push(claim && { ...claim, items: undefined, receipt: undefined });
}
for (const payload of Object.keys(contents)) contents[payload] = contentOf(payload);
console.log(stringify({ chain: new Verifier(genesis).chain, contents, claims }));
