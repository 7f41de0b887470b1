/** Checks the validators' signatures of an answer. */

import { encodeAnswer, plainAnswer } from "./answer.js";
import { ensure, exactUtf8, largeTaggedHash, listed, n, quoted, same, sized, tagged, taggedHash, timeText, u64, zero } from "./encoding.js";
import { Epochs, readHandover, Signed } from "./epochs.js";
import { Fields, Source } from "./fields.js";
import { encodeQuestion, Question, readQuestion } from "./question.js";

export const attestationFormat = 2;
const kinds = ["value", "absence", "reads", "list", "history", "changes", "transaction", "receipts", "accounts", "rules", "blocks", "block", "members", "recipients", "governance", "proposals"];
const maxRound = 32;

/** An answer that validators have signed. Its reader must still check that the question is the right one. */
export interface Attested {
  kind: string;
  question: Question;
  epoch: number;
  height: number;
  time: string;
  account: string;
  credential: Uint8Array;
  challenge?: string;
  /** It is made when it is read, since a reply's values are parsed only after its signatures hold. */
  readonly answer: Source;
  document: Source;
}

function readFreshness(f: Fields, chain: Uint8Array, epoch: number, height: number): { challenge: string; pledges: Signed[] } {
  const [challenge, round] = [f.text("challenge"), f.hashes("round")];
  const digest = taggedHash("kauri/challenge/v1", exactUtf8(challenge));
  ensure(round.length <= maxRound && round.some((each) => same(each, digest)), "the challenge is not in the round that was pledged");
  const pledged = [chain, u64(epoch), taggedHash("kauri/round/v1", listed(round))];
  const pledges = f.parts("pledges", (pledge) => {
    const highest = pledge.number("height");
    ensure(highest <= height, `it is of height ${height}, and a validator has pledged ${highest}, so it may be old`);
    return { signer: pledge.number("signer"), message: tagged("kauri/pledge/v1", pledged, u64(highest)), signature: pledge.hex("signature", 64) };
  });
  return { challenge, pledges };
}

/**
 * Takes the document's fields, and gives the rest of the check. A client gives the challenge that it has just made up, and the reader of a saved
 * proof gives none. A quorum's pledges show that the epoch is in force, so that at most f of its validators are faulty. The client then needs only
 * f+1 signatures. Anyone else needs a quorum's.
 */
export function readAttestation(d: Fields, epochs: Epochs, asked?: Question, challenge?: string): () => Promise<Attested> {
  const kind = d.text("kind");
  ensure(kinds.includes(kind), `${quoted(kind)} is not a kind of proof`);
  const question = d.part("question", (q) => readQuestion(kind === "absence" ? "value" : kind, q));
  ensure(!asked || same(encodeQuestion(asked), encodeQuestion(question)), "its proof is about something else");
  const answer = encodeAnswer(d, kind, question, epochs.chain);
  const { epoch, height, time, account, credential, signatures } = d.part("attestation", (a) => ({
    epoch: a.number("epoch"),
    height: a.number("height"),
    time: a.time("time"),
    account: a.text("account", ""),
    credential: a.hex("credential", 32, zero),
    signatures: a.parts("signatures", (s) => ({ signer: s.number("signer"), signature: s.hex("signature", 64) })),
  }));
  const handovers = d.parts("epochs", readHandover);
  const freshness = d.has("freshness") ? d.part("freshness", (f) => readFreshness(f, epochs.chain, epoch, height)) : undefined;
  ensure(challenge === undefined || challenge === freshness?.challenge, "it does not answer this client's challenge, so it may be old");

  return async () => {
    await epochs.follow(epoch, handovers);
    const validators = epochs.signersOf(epoch, height, challenge !== undefined);
    const checkStatement = async (): Promise<void> => {
      const statement = await largeTaggedHash("kauri/statement/v1", n(epoch), n(height), sized(account), credential, encodeQuestion(question), u64(time), answer);
      const message = tagged("kauri/attestation/v1", epochs.chain, statement);
      await validators.checkSignatures(signatures.map((each) => ({ ...each, message })), challenge === undefined ? validators.quorum : validators.faults + 1);
    };
    await Promise.all([checkStatement(), freshness && validators.checkSignatures(freshness.pledges, validators.quorum)]);
    return {
      kind, question, epoch, height, time: timeText(time), account, credential, challenge: freshness?.challenge, document: d.source,
      get answer() {
        return plainAnswer(d.source, question, epoch);
      },
    };
  };
}
