/** Follows a chain's validators from its genesis. */

import { parseWritten } from "../written.js";
import { account, role } from "./content.js";
import { Encoded, ensure, listed, microsOf, n, same, sized, tagged, taggedHash, u64 } from "./encoding.js";
import { Fields, numberOf } from "./fields.js";
import { blsHolds, ed25519Holds } from "./signatures.js";

const newestGenesis = 3;

interface Member {
  id: number;
  identity: Uint8Array;
  voteKey: Uint8Array;
  encoded: Encoded;
}

function readMember(m: Fields, id = m.number("id")): Member {
  const [identity, voteKey] = [m.hex("identity"), m.hex("vote_key", 48)];
  return { id, identity, voteKey, encoded: [n(id), sized(m.text("name")), sized(m.text("address")), identity, voteKey] };
}

/** What the validator at a position has signed with its identity key. */
export interface Signed {
  signer: number;
  message: Uint8Array;
  signature: Uint8Array;
}

export class Validators {
  readonly encoded: Encoded;
  readonly hash: Uint8Array;
  readonly faults: number;
  readonly quorum: number;

  constructor(readonly epoch: number, fanout: number, private readonly voters: Member[], observers: Member[]) {
    this.encoded = [n(epoch), n(fanout), [voters, observers].map((members) => listed(members.map(({ encoded }) => encoded)))];
    this.hash = taggedHash("kauri/validators/v1", this.encoded);
    this.faults = Math.floor((voters.length - 1) / 3);
    this.quorum = voters.length - this.faults;
  }

  at(positions: number[], needed: number): Member[] {
    ensure(positions.length >= needed, `there are ${positions.length} signers, and it takes ${needed}`);
    ensure(positions.every((position, i) => position < (positions[i + 1] ?? this.voters.length)), "signers must be positions in the validator set, in rising order");
    return positions.map((position) => this.voters[position]);
  }

  async checkSignatures(signed: Signed[], needed: number): Promise<void> {
    const voters = this.at(signed.map(({ signer }) => signer), needed);
    await Promise.all(voters.map(async ({ id, identity }, i) => ensure(await ed25519Holds(identity, signed[i].message, signed[i].signature), `validator ${id} did not sign this`)));
  }
}

export interface Checkpoint {
  height: number;
  block: Uint8Array;
  historyRoot: Uint8Array;
  stateRoot: Uint8Array;
  validators: Uint8Array;
  digest: Uint8Array;
}

export function readCheckpoint(c: Fields): Checkpoint {
  const [height, hashes] = [c.number("height"), ["block", "history_root", "state_root", "receipts", "validators"].map((name) => c.hex(name))];
  const [block, historyRoot, stateRoot, , validators] = hashes;
  return { height, block, historyRoot, stateRoot, validators, digest: taggedHash("kauri/checkpoint/v1", u64(height), hashes) };
}

export interface Certificate {
  epoch: number;
  view: number;
  ladder: Encoded[];
  signers: number[];
  signature: Uint8Array;
}

export const readCertificate = (c: Fields): Certificate => ({
  epoch: c.number("epoch"),
  view: c.number("view"),
  ladder: c.parts("ladder", (rung) => [u64(rung.number("height")), rung.hex("hash")]),
  signers: c.items("signers").map((each) => numberOf(each, "signers")),
  signature: c.hex("signature", 96),
});

/** The last checkpoint of an epoch, and the validators that it names. */
export interface Handover {
  checkpoint: Checkpoint;
  certificate: Certificate;
  validators: Validators;
}

export const readHandover = (h: Fields): Handover => ({
  checkpoint: h.part("checkpoint", readCheckpoint),
  certificate: h.part("certificate", readCertificate),
  validators: new Validators(h.number("next_epoch"), h.number("fanout"), h.parts("validators", readMember), h.parts("observers", readMember)),
});

const encodeEnd = ({ checkpoint, certificate: c }: Handover): Encoded => [checkpoint.digest, n(c.epoch), n(c.view), listed(c.ladder), listed(c.signers.map(n)), c.signature];

function readAncestry(a: Fields): { ancestors: Uint8Array[]; ancestry: Encoded } {
  const ancestors = a.hashes("chains");
  return { ancestors, ancestry: [2, listed(ancestors), a.part("last", readCheckpoint).digest, a.part("first", readCheckpoint).digest] };
}

function readGenesis(g: Fields): [chain: Uint8Array, phases: number, first: Validators, ancestors: Uint8Array[]] {
  const [format, phases] = [g.number("format"), g.number("phases")];
  ensure(format <= newestGenesis, `it has format ${format}, which needs a newer version of this client`);
  const [voters, observers]: Member[][] = [[], []];
  g.parts("members", (m) => {
    m.hex("possession", 96); // No replica starts from a genesis in which this is wrong.
    (role(m) === 2 ? observers : voters).push(readMember(m, voters.length + observers.length));
  });
  const first = new Validators(1, g.number("fanout", 0), voters, observers);
  const settings = [n(phases), n(g.flag("open")), n(g.number("clock_bound_seconds")), n(g.number("admin_threshold"))];
  const { ancestors = [], ancestry = [] } = g.has("ancestry") ? g.part("ancestry", readAncestry) : {};
  const founding = [first.encoded, listed(g.parts("accounts", account)), g.flag("threshold_fixed") ? 1 : [], ancestry];
  return [taggedHash("kauri/genesis/v1", n(format), sized(g.text("name", "")), u64(microsOf(g.text("time"))), settings, founding), phases, first, ancestors];
}

/** Remembers the epochs that it has seen end, and believes their validators nothing from that height on. */
export class Epochs {
  readonly chain: Uint8Array;
  /** The chains that this one was refounded from. */
  readonly ancestors: Uint8Array[];
  readonly #phases: number;
  readonly #first: Validators;
  /** Each is by the epoch that it ends. */
  readonly #handovers = new Map<number, Handover>();
  /** A Merkle proof's own checkpoint may end an epoch, before any handover shows who comes next. */
  readonly #ends = new Map<number, Checkpoint>();

  constructor(genesis: string) {
    [this.chain, this.#phases, this.#first, this.ancestors] = new Fields(parseWritten(genesis, true), true).read(readGenesis);
  }

  get latest(): number {
    return this.#handovers.size + 1;
  }

  /** Checks the handovers that lead to an epoch, from the genesis or from one that is known. */
  async follow(epoch: number, handovers: Handover[]): Promise<void> {
    let ending = epoch - handovers.length;
    ensure(ending >= 1 && ending <= this.latest, `its ${handovers.length} epochs do not lead from the genesis to epoch ${epoch}`);
    for (const handover of handovers) {
      const { checkpoint, certificate, validators } = handover;
      ensure(validators.epoch === ending + 1 && same(validators.hash, checkpoint.validators), `epoch ${ending} did not name these as the next validators`);
      const before = this.#handovers.get(ending);
      if (!before || !same(encodeEnd(before), encodeEnd(handover))) await this.checkCertified(ending, checkpoint, certificate);
      this.#handovers.set(ending++, before ?? handover);
    }
  }

  #validators(epoch: number): Validators {
    return this.#handovers.get(epoch - 1)?.validators ?? this.#first;
  }

  async checkCertified(epoch: number, checkpoint: Checkpoint, c: Certificate): Promise<void> {
    const validators = this.#validators(epoch);
    ensure(c.epoch === epoch && c.view > 0, `the certificate is not of a view of epoch ${epoch}`);
    ensure(c.ladder.length === this.#phases && same(c.ladder[this.#phases - 1], [u64(checkpoint.height), checkpoint.block]), "the certificate does not commit this checkpoint");
    const vote = tagged("kauri/vote/v1", this.chain, u64(epoch), u64(c.view), listed(c.ladder), checkpoint.digest);
    const keys = validators.at(c.signers, validators.quorum).map(({ voteKey }) => voteKey);
    ensure(await blsHolds(keys, vote, c.signature), `the validators of epoch ${epoch} did not sign the certificate`);
    // This follows the wait, during which another call may have learnt of the end.
    const [end, isLast] = [this.#ends.get(epoch), !same(checkpoint.validators, validators.hash)];
    ensure(!end || (isLast ? same(checkpoint.digest, end.digest) : checkpoint.height < end.height), `epoch ${epoch} ended at height ${end?.height}`);
    if (isLast) this.#ends.set(epoch, checkpoint);
  }

  /** Gives a known epoch's validators, if they may speak of the height. */
  signersOf(epoch: number, height: number, mustBeInForce: boolean): Validators {
    const [start, end] = [epoch - 1, epoch].map((ending) => this.#ends.get(ending)?.height);
    ensure(end === undefined || (height < end && !mustBeInForce), `epoch ${epoch} ended at height ${end}`);
    ensure(height >= (start ?? 0), `epoch ${epoch} began after height ${height}`);
    return this.#validators(epoch);
  }
}
