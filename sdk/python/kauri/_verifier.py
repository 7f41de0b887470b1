"""Checks saved proofs, with no network."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from ._errors import Unproved
from ._proof import attestation, paths
from ._proof.attestation import Attested, check_attestation
from ._proof.encoding import require
from ._proof.epochs import Epochs
from ._proof.fields import Fields
from ._proof.question import Question
from ._records import Item, Receipt, build
from ._values import with_value
from ._written import load_written

# What reading JSON that has some other shape can raise.
MALFORMED = (ValueError, LookupError, ArithmeticError, RecursionError)


@dataclass(frozen=True)
class Claim:
    """What a proof proves, in the fields of `kauri verify --json`."""

    kind: str
    """It begins with "past_" if the question names a height or a time."""
    chain: str
    height: int
    time: str
    """The answer was given as of the block at `height`, which was made then."""
    answer: dict[str, Any]
    """The reply of the route that proves nothing."""
    complete: bool = True
    """It is false if there are pages before or after these."""
    account: str | None = None
    """An attestation says whose rights were applied, what was asked, and any challenge that it is no older than."""
    question: dict[str, Any] | None = None
    challenge: str | None = None

    @property
    def items(self) -> list[Item]:
        """The keys or versions that it proves to exist. Sealed values are not opened."""
        kind = self.kind.removeprefix("past_")
        listed = self.answer["items"] if kind in ("list", "history", "reads", "changes") else []
        return [with_value(Item, item) for item in ([self.answer] if kind == "value" else listed) if item]

    @property
    def receipt(self) -> Receipt | None:
        return build(Receipt, self.answer) if self.kind == "transaction" else None


@contextmanager
def proving() -> Iterator[None]:
    try:
        yield
    except MALFORMED as reason:
        raise Unproved.because(reason if isinstance(reason, ValueError) else "the proof is malformed") from None


def file_text(file: str | bytes) -> str:
    """Reads a file however an editor saved it."""
    return (file if isinstance(file, str) else file.decode(json.detect_encoding(file))).removeprefix("\ufeff")


def require_bls() -> None:
    if sys.version_info < (3, 11):
        raise RuntimeError("checking proofs needs Python 3.11")


def read_genesis(genesis: str | bytes) -> Epochs:
    require_bls()
    try:
        return Epochs(file_text(genesis))
    except MALFORMED as reason:
        raise ValueError(f"this is not the content of a genesis.json: {reason}") from None


def read_attestation(document: object, epochs: Epochs, asked: Question | None, challenge: str | None) -> Attested:
    """A client gives what it has asked. Only a saved proof may have been reformatted."""

    def read(d: Fields) -> Attested:
        require(_format_of(d, epochs) == attestation.FORMAT, "it is not an attestation")
        return check_attestation(d, epochs, asked, challenge)

    return Fields(document, reformatted=asked is None, canonical=True).read(read)


def _format_of(d: Fields, epochs: Epochs) -> int:
    require("format" in d, 'this is not a proof: it has no "format"; it may be the reply to a request that failed')
    format = d.number("format")
    require(format <= attestation.FORMAT, f"it has format {format}, which needs a newer version of this client")
    chain = d.hex("chain")
    require(chain == epochs.chain, f"it is of chain {chain.hex()}, and the genesis is that of {epochs.chain.hex()}")
    return format


class Verifier:
    """Checks the saved proofs of one chain, given the content of its genesis.json.

    It remembers the epochs that it has seen end, and does not believe their validators about any later height.
    """

    def __init__(self, genesis: str | bytes) -> None:
        self._epochs = read_genesis(genesis)
        self.chain = self._epochs.chain.hex()

    def verify(self, proof: str | bytes) -> Claim:
        """Checks every field of a proof, or of the pages of a list or a history, or else raises Unproved.

        The caller must still check that the claim answers its question, and is recent enough.
        """
        with proving():
            documents = load_written(file_text(proof))
            if len(documents) == 1 and isinstance(documents[0], dict) and documents[0].get("format") == paths.FORMAT:
                return Fields(documents[0], reformatted=True).read(self._check_path)
            # The last page goes first, since it may show that the epoch of an earlier one had ended.
            pages = [read_attestation(each, self._epochs, None, None) for each in reversed(documents)]
            return self._join(pages[::-1])

    def _check_path(self, d: Fields) -> Claim:
        _format_of(d, self._epochs)
        answer, header = paths.check_path(d, self._epochs), d.source["header"]
        return Claim(d.source["kind"], self.chain, header["height"], header["time"], answer)

    def _join(self, pages: list[Attested]) -> Claim:
        for before, page in pairwise(pages):
            check_follows(before, page)
        first, question, answer = pages[0], pages[0].question, pages[0].answer
        if len(pages) > 1:
            items = [item for page in pages for item in page.answer["items"]]
            answer = answer | {"items": items, "next": pages[-1].answer["next"]}
        is_past = question.kind != "block" and (question.height is not None or question.at is not None)
        is_first = not question.after and (question.kind != "history" or not (question.first or question.above))
        return Claim(
            *("past_" * is_past + first.kind, self.chain, first.height, first.document["attestation"]["time"], answer),
            complete=is_first and answer.get("next") is None,
            account=first.account or None,
            question=first.document["question"],
            challenge=first.challenge,
        )


def check_follows(before: Attested, page: Attested) -> None:
    """Checks that two pages of a list or a history leave nothing out between them."""
    require(before.kind in ("list", "history") and before.answer["next"], "a page follows one that was the last")
    wanted = replace(before.question.resumed(before.answer["next"]), limit=page.question.limit)
    require(page.question.encode() == wanted.encode(), "a page does not begin where the one before ends")
    require(page.account == before.account, "two pages are for different accounts")
    require(page.height >= before.height, "a page is older than the one before")
    require(page.answer.get("readable") == before.answer.get("readable"), "the account's rights changed between pages")
