"""Follows a chain's validators from its genesis."""

from collections.abc import Sequence
from typing import NamedTuple

from .._written import load_written
from .content import account, role
from .encoding import listed, micros_of, n, require, sized, tagged_hash, u64
from .fields import Fields, number_of
from .signatures import bls_holds, ed25519_holds

_NEWEST_GENESIS = 3


class Member(NamedTuple):
    id: int
    name: str
    address: str
    identity: bytes
    vote_key: bytes

    @classmethod
    def read(cls, m: Fields, id: int | None = None) -> "Member":
        id = m.number("id") if id is None else id
        return cls(id, m.text("name"), m.text("address"), m.hex("identity"), m.hex("vote_key", 48))

    def encode(self) -> bytes:
        return n(self.id) + sized(self.name) + sized(self.address) + self.identity + self.vote_key


class Validators(NamedTuple):
    epoch: int
    fanout: int
    voters: list[Member]
    observers: list[Member]

    def encode(self) -> bytes:
        lists = (listed([member.encode() for member in members]) for members in (self.voters, self.observers))
        return n(self.epoch) + n(self.fanout) + b"".join(lists)

    def hash(self) -> bytes:
        return tagged_hash("kauri/validators/v1", self.encode())

    @property
    def faults(self) -> int:
        return (len(self.voters) - 1) // 3

    @property
    def quorum(self) -> int:
        return len(self.voters) - self.faults

    def at(self, positions: Sequence[int], needed: int) -> list[Member]:
        require(len(positions) >= needed, f"there are {len(positions)} signers, and it takes {needed}")
        in_order = [*positions] == sorted(set(positions)) and positions[-1] < len(self.voters)
        require(in_order, "signers must be positions in the validator set, in rising order")
        return [self.voters[position] for position in positions]

    def check_signatures(self, signed: Sequence[tuple[int, bytes, bytes]], needed: int) -> None:
        """Takes each signer's position, what it signed, and its identity key's signature."""
        for voter, (_, message, signature) in zip(self.at([each[0] for each in signed], needed), signed, strict=True):
            require(ed25519_holds(voter.identity, message, signature), f"validator {voter.id} did not sign this")


class Checkpoint(NamedTuple):
    height: int
    block: bytes
    history_root: bytes
    state_root: bytes
    receipts: bytes
    validators: bytes

    @classmethod
    def read(cls, c: Fields) -> "Checkpoint":
        return cls(c.number("height"), *map(c.hex, cls._fields[1:]))

    def digest(self) -> bytes:
        return tagged_hash("kauri/checkpoint/v1", u64(self.height), *self[1:])


class Certificate(NamedTuple):
    epoch: int
    view: int
    ladder: list[bytes]
    signers: list[int]
    signature: bytes

    @classmethod
    def read(cls, c: Fields) -> "Certificate":
        ladder = c.parts("ladder", lambda rung: u64(rung.number("height")) + rung.hex("hash"))
        signers = [number_of(each, "signers") for each in c.items("signers")]
        return cls(c.number("epoch"), c.number("view"), ladder, signers, c.hex("signature", 96))


class Handover(NamedTuple):
    """The last checkpoint of an epoch, and the validators that it names."""

    checkpoint: Checkpoint
    certificate: Certificate
    validators: Validators

    @classmethod
    def read(cls, h: Fields) -> "Handover":
        members = h.parts("validators", Member.read), h.parts("observers", Member.read)
        validators = Validators(h.number("next_epoch"), h.number("fanout"), *members)
        return cls(h.part("checkpoint", Checkpoint.read), h.part("certificate", Certificate.read), validators)


class Epochs:
    """Remembers the epochs that it has seen end, and believes their validators nothing from that height on."""

    def __init__(self, genesis: str) -> None:
        self.ancestors: list[bytes] = []
        """The chains that this one was refounded from."""
        documents = load_written(genesis)
        require(len(documents) == 1, "a genesis is one object")
        Fields(documents[0], reformatted=True).read(self._found)
        self._handovers: dict[int, Handover] = {}
        """Each is by the epoch that it ends. Threads that add the same one need no lock."""
        self._ends: dict[int, Checkpoint] = {}
        """A Merkle proof's own checkpoint may end an epoch, before any handover shows who comes next."""

    def _found(self, g: Fields) -> None:
        format, self._phases = g.number("format"), g.number("phases")
        require(format <= _NEWEST_GENESIS, f"it has format {format}, which needs a newer version of this client")
        self._first = Validators(1, g.number("fanout", 0), [], [])

        def admit(m: Fields) -> None:
            m.hex("possession", 96)  # No replica starts from a genesis in which this is wrong.
            member = Member.read(m, len(self._first.voters) + len(self._first.observers))
            (self._first.observers if role(m) == 2 else self._first.voters).append(member)

        def ancestry(a: Fields) -> bytes:
            self.ancestors = a.hashes("chains")
            checkpoints = a.part("last", Checkpoint.read), a.part("first", Checkpoint.read)
            return b"\2" + listed(self.ancestors) + b"".join(each.digest() for each in checkpoints)

        g.parts("members", admit)
        self.chain = tagged_hash(
            "kauri/genesis/v1",
            n(format) + sized(g.text("name", "")) + u64(micros_of(g.text("time"))) + n(self._phases),
            n(g.flag("open")) + n(g.number("clock_bound_seconds")) + n(g.number("admin_threshold")),
            self._first.encode() + listed(g.parts("accounts", account)) + b"\1" * g.flag("threshold_fixed"),
            g.part("ancestry", ancestry) if "ancestry" in g else b"",
        )

    @property
    def latest(self) -> int:
        return len(self._handovers) + 1

    def follow(self, epoch: int, handovers: Sequence[Handover]) -> None:
        """Checks the handovers that lead to an epoch, from the genesis or from one that is known."""
        first = epoch - len(handovers)
        require(1 <= first <= self.latest, f"its {len(handovers)} epochs do not lead from the genesis to epoch {epoch}")
        for ending, handover in enumerate(handovers, first):
            if handover == self._handovers.get(ending):
                continue
            named = handover.validators.epoch == ending + 1 and handover.validators.hash()
            require(
                named == handover.checkpoint.validators, f"epoch {ending} did not name these as the next validators"
            )
            self.check_certified(ending, handover.checkpoint, handover.certificate)
            self._handovers.setdefault(ending, handover)

    def _validators(self, epoch: int) -> Validators:
        return self._first if epoch == 1 else self._handovers[epoch - 1].validators

    def check_certified(self, epoch: int, checkpoint: Checkpoint, c: Certificate) -> None:
        validators = self._validators(epoch)
        require(c.epoch == epoch and c.view > 0, f"the certificate is not of a view of epoch {epoch}")
        commits = len(c.ladder) == self._phases and c.ladder[-1] == u64(checkpoint.height) + checkpoint.block
        require(commits, "the certificate does not commit this checkpoint")
        vote = b"kauri/vote/v1\0" + self.chain + u64(epoch) + u64(c.view) + listed(c.ladder) + checkpoint.digest()
        keys = [voter.vote_key for voter in validators.at(c.signers, validators.quorum)]
        require(bls_holds(keys, vote, c.signature), f"the validators of epoch {epoch} did not sign the certificate")
        if checkpoint.validators != validators.hash():
            known = self._ends.setdefault(epoch, checkpoint)
            require(known == checkpoint, f"epoch {epoch} has been seen to end otherwise")
        elif end := self._ends.get(epoch):
            require(checkpoint.height < end.height, f"epoch {epoch} ended at height {end.height}")

    def signers_of(self, epoch: int, height: int, must_be_in_force: bool) -> Validators:
        """Gives a known epoch's validators, if they may speak of the height."""
        if end := self._ends.get(epoch):
            require(height < end.height and not must_be_in_force, f"epoch {epoch} ended at height {end.height}")
        if start := self._handovers.get(epoch - 1):
            require(height >= start.checkpoint.height, f"epoch {epoch} began after height {height}")
        return self._validators(epoch)
