/** What keys sign, and how a dry run keeps real signatures from the replica. */

import { concat, fromHex, toHex, utf8 } from "./bytes.js";
import { holds, isP256 } from "./keys.js";
import { hash } from "./proof/encoding.js";
import { Proposal, Signature } from "./proposal.js";

/** Keys sign a dry run under a tag of its own, so that no replica can order it. */
export type Tag = "kauri/signed" | "kauri/dry-run";

/** A P-256 key signs the payload's digest, since a KMS takes at most 4 KiB. */
export function messageOf(tag: Tag, chain: string, { account, payload }: Proposal, key: string): Uint8Array {
  const [name, body] = isP256(key) ? [`${tag}-digest`, toHex(hash(utf8(payload)))] : [tag, payload];
  return concat(utf8(`${name}/v1\0${chain.toLowerCase()}\0${account}\0`), utf8(body));
}

export const signatureHolds = (chain: string, proposal: Proposal, { key, signature }: Signature): Promise<boolean> =>
  holds(key, messageOf("kauri/signed", chain, proposal, key), fromHex(signature));

/** This stands in a dry run for a signature that the replica is asked to assume. */
export const assumed = toHex(new Uint8Array(64));

/** Checks a proposal's signatures, and gives it with each one assumed. */
export async function withoutSignatures(chain: string, proposal: Proposal): Promise<Proposal> {
  for (const { key, signature } of proposal.signatures) {
    if (!(await signatureHolds(chain, proposal, { key, signature }))) {
      throw new TypeError(`the signature of ${key} does not hold on chain ${chain}: the proposal was changed, or is for another chain`);
    }
  }
  return new Proposal(proposal.account, proposal.payload, proposal.signatures.map(({ key }) => ({ key: key.toLowerCase(), signature: assumed })), proposal.bodies);
}
