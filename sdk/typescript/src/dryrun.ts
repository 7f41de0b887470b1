/** What keys sign, and how a dry run keeps real signatures from the replica. */

import { concat, fromHex, toHex, utf8 } from "./bytes.js";
import { ed25519Holds } from "./proof/signatures.js";
import { Proposal } from "./proposal.js";

/** Keys sign a dry run under a tag of its own, so that no replica can order it. */
export type Tag = "kauri/signed/v1" | "kauri/dry-run/v1";

export const messageOf = (tag: Tag, chain: string, { account, payload }: Proposal): Uint8Array =>
  concat(utf8(`${tag}\0${chain.toLowerCase()}\0${account}\0`), utf8(payload));

/** This stands in a dry run for a signature that the replica is asked to assume. */
export const assumed = toHex(new Uint8Array(64));

/** Checks a proposal's signatures, and gives it with each one assumed. */
export async function withoutSignatures(chain: string, proposal: Proposal): Promise<Proposal> {
  const message = messageOf("kauri/signed/v1", chain, proposal);
  for (const { key, signature } of proposal.signatures) {
    if (!(await ed25519Holds(fromHex(key), message, fromHex(signature)))) {
      throw new TypeError(`the signature of ${key} does not hold on chain ${chain}: the proposal was changed, or is for another chain`);
    }
  }
  return new Proposal(proposal.account, proposal.payload, proposal.signatures.map(({ key }) => ({ key: key.toLowerCase(), signature: assumed })), proposal.bodies);
}
