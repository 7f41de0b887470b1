/** Prints what the TypeScript SDK makes of a file of vectors. */

import { readFileSync } from "node:fs";
import { stringify, UnprovedError, Verifier } from "@kauri-ledger/client";
import { encrypt, Identities } from "./node_modules/@kauri-ledger/client/dist/age.js";
import { contentOf } from "./node_modules/@kauri-ledger/client/dist/proof/content.js";

interface Vectors {
  genesis: string;
  contents: Record<string, string>;
  proofs: { after?: string; proof: string }[];
  identity: string;
  bodies: Record<string, string>;
  recipients: Record<string, string[]>;
}

const { genesis, contents, proofs, identity, bodies, recipients } = JSON.parse(readFileSync(process.argv[2], "utf8")) as Vectors;

const [opens, seals]: Record<string, boolean>[] = [{}, {}];
for (const [name, body] of Object.entries(bodies)) opens[name] = (await new Identities(identity).decrypt(new Uint8Array(Buffer.from(body, "base64")))) !== undefined;
for (const [name, list] of Object.entries(recipients)) seals[name] = await encrypt(new Uint8Array(), [["reader", list]]).then(Boolean, () => false);

const claims: unknown[] = [];
for (const { after, proof } of proofs) {
  const verifier = new Verifier(genesis);
  if (after) await verifier.verify(after);
  const claim = await verifier.verify(proof).catch((error: unknown) => (error instanceof UnprovedError ? null : Promise.reject(error)));
  claims.push(claim && { ...claim, items: undefined, receipt: undefined });
}
for (const payload of Object.keys(contents)) contents[payload] = contentOf(payload);
console.log(stringify({ chain: new Verifier(genesis).chain, contents, claims, opens, seals }));
