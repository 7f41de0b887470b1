"""Checks the validators' signatures of an answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .answer import encode_answer, plain_answer
from .encoding import ZERO, listed, n, require, sized, tagged_hash, u64
from .epochs import Epochs, Handover, Validators
from .fields import Fields
from .question import Question

FORMAT = 2
_KINDS = (
    *("value", "absence", "reads", "list", "history", "changes", "transaction", "receipts"),
    *("accounts", "rules", "blocks", "block", "members", "recipients", "governance", "proposals"),
)
_MAX_ROUND = 32


@dataclass
class Attested:
    """An answer that validators have signed. Its reader must still check that the question is the right one."""

    kind: str
    question: Question
    epoch: int
    height: int
    account: str
    credential: bytes
    challenge: str | None
    document: dict[str, Any]

    @cached_property
    def answer(self) -> dict[str, Any]:
        """It is made late, since a reply's values are parsed only after its signatures hold."""
        return plain_answer(self.document, self.question)


def check_attestation(d: Fields, epochs: Epochs, asked: Question | None, challenge: str | None) -> Attested:
    """A client gives the challenge that it has just made up, and the reader of a saved proof gives none.

    A quorum's pledges show that the epoch is in force, so that at most f of its validators are faulty. The client
    then needs only f+1 signatures. Anyone else needs a quorum's.
    """
    kind = d.text("kind")
    require(kind in _KINDS, f"{kind[:40]!r} is not a kind of proof")
    question = d.part("question", lambda q: Question.read("value" if kind == "absence" else kind, q))
    require(asked is None or asked.encode() == question.encode(), "its proof is about something else")
    answer = encode_answer(d, kind, question, epochs.chain)
    epoch, height, time, account, credential, signatures = d.part("attestation", _read_subject)
    epochs.follow(epoch, d.parts("epochs", Handover.read))
    validators, met = epochs.signers_of(epoch, height, must_be_in_force=challenge is not None), None
    if "freshness" in d:
        met = d.part("freshness", lambda f: _check_pledges(f, epochs.chain, validators, height))
    require(challenge in (None, met), "it does not answer this client's challenge, so it may be old")

    subject = n(epoch) + n(height) + sized(account) + credential + question.encode()
    signed = b"kauri/attestation/v1\0" + epochs.chain + tagged_hash("kauri/statement/v1", subject, u64(time), answer)
    needed = validators.quorum if challenge is None else validators.faults + 1
    validators.check_signatures([(signer, signed, signature) for signer, signature in signatures], needed)
    return Attested(kind, question, epoch, height, account, credential, met, d.source)


def _read_subject(a: Fields) -> tuple[int, int, int, str, bytes, list[tuple[int, bytes]]]:
    signatures = a.parts("signatures", lambda s: (s.number("signer"), s.hex("signature", 64)))
    asker = a.text("account", ""), a.hex("credential", default=ZERO)
    return a.number("epoch"), a.number("height"), a.time("time"), *asker, signatures


def _check_pledges(f: Fields, chain: bytes, validators: Validators, height: int) -> str:
    """Gives the challenge that the answer is no older than."""
    challenge, digests = f.text("challenge"), f.hashes("round")
    in_round = len(digests) <= _MAX_ROUND and tagged_hash("kauri/challenge/v1", challenge.encode()) in digests
    require(in_round, "the challenge is not in the round that was pledged")
    pledged = b"kauri/pledge/v1\0" + chain + u64(validators.epoch) + tagged_hash("kauri/round/v1", listed(digests))

    def read(pledge: Fields) -> tuple[int, bytes, bytes]:
        highest = pledge.number("height")
        require(highest <= height, f"it is of height {height}, and a validator has pledged {highest}, so it may be old")
        return pledge.number("signer"), pledged + u64(highest), pledge.hex("signature", 64)

    validators.check_signatures(f.parts("pledges", read), validators.quorum)
    return challenge
