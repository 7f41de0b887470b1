"""Fetches the bodies of sealed values, and opens them."""

import hashlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ._age import Identities
from ._cancellation import Cancellation
from ._errors import KauriError, NotFound, Sealed, Unproved
from ._failover import Failover, first_answer
from ._json import loads
from ._plaintext import read_plaintext
from ._proposal import Proposal
from ._records import Change, Erasure, Seal, build
from ._transport import SEALED, Request
from ._values import fill, with_value

_BODIES_AT_ONCE = 8

Placed = tuple[Change, int, int]
"""A change, with its version and height."""


def unseal(change: Change, seal: Seal, body: bytes, identities: Identities, chains: Sequence[str]) -> object:
    """Gives the value, or a Sealed error that never quotes the plaintext."""
    if (plaintext := identities.decrypt(body)) is None:
        return Sealed.because(seal, "no identity that was given opens it, or it is not a sound age file")
    if (read := read_plaintext(plaintext, [*seal.readers])) is None:
        return Sealed.because(
            seal, 'its plaintext is not JSON with just "chain", "key", "account", "readers" and a value'
        )
    if read[0] not in [[chain.lower(), change.key, seal.account] for chain in chains]:
        return Sealed.because(seal, "its body names another chain, key or writer, so it is refused")
    if read[1] != [*seal.readers]:
        return Sealed.because(seal, "its body names other readers, so it is refused")
    return read[2]


@dataclass(repr=False, eq=False)
class Opener:
    identities: Identities
    chains: Sequence[str]
    reader: str
    credentials: Mapping[str, str]
    failover: Callable[[Cancellation], Failover]
    read_history: Callable[[Cancellation, dict[str, object]], Awaitable[Any]]

    async def open_all(self, changes: Sequence[Placed], cancellation: Cancellation) -> None:
        """What cannot be opened says so in its value. An error means that a body could not be fetched."""
        if len(changes) == 1:
            return await self._open(*changes[0], cancellation)
        async with self.failover(cancellation).transport.kind.overlap(cancellation, _BODIES_AT_ONCE) as overlap:
            for each in changes:
                await overlap.start(partial(self._open, *each))

    async def _open(self, change: Change, version: int, height: int, cancellation: Cancellation) -> None:
        seal = change.sealed
        assert seal is not None
        if self.reader and self.reader not in seal.readers:
            return fill(change, Sealed.because(seal, f"{self.reader!r} is not among them"))
        # The digest shows that a body is the right one, so this needs no quorum.
        query = {"key": change.key, "version": version, "consistency": "local", "min_height": height}
        failover, request = self.failover(cancellation), Request(SEALED, query, self.credentials)
        try:
            body = await first_answer(failover, partial(_fetch, failover, request, seal.sha256))
        except KauriError as refusal:
            if refusal.code == "erased":
                return fill(change, await self._confirm_erasure(change.key, version, cancellation))
            if refusal.code == "pruned":
                return fill(change, Sealed.because(seal, "each replica that was asked says that it has pruned it"))
            raise
        fill(change, unseal(change, seal, body, self.identities, self.chains))

    async def _confirm_erasure(self, key: str, version: int, cancellation: Cancellation) -> Erasure:
        """Reads the version again, which says who has just erased it, and which the validators can attest."""
        page = await self.read_history(cancellation, {"key": key, "before": version + 1, "limit": 1})
        for item in page.get("items", ()):
            if item["version"] == version and (erased := item.get("sealed", {}).get("erased")):
                return build(Erasure, erased)
        raise Unproved.because(f"a replica says that the body of {key[:100]!r} is erased, and the ledger does not")


async def _fetch(failover: Failover, request: Request, digest: str) -> bytes:
    try:
        body = await failover.fetch(request)
    except NotFound as refusal:
        # The key is known to have had this value, so this must not pass for an absence.
        raise Unproved.because(f"a replica only says: {refusal}") from None
    if hashlib.sha256(body).hexdigest() != digest:
        raise Unproved.because("a replica's body does not match the digest")
    return body


def possible_names(proposal: Proposal, account: str) -> set[str]:
    """Gives the accounts that a signature by `account` may count for.

    A signature counts by its key, so an account that the proposal does not name may be any of its signers.
    """
    signers = loads(proposal.payload).get("signers") or []
    if not isinstance(signers, list) or not all(isinstance(name, str) for name in signers):
        raise ValueError("the proposal's payload is malformed")
    return {account} if account == proposal.account or account in signers else {account, *signers}


def proposed_values(proposal: Proposal) -> list[tuple[Change, bytes]]:
    """Gives each value that a proposal seals, unopened, with its body."""
    bodies = {hashlib.sha256(body).hexdigest(): body for body in proposal.bodies}
    values = []
    try:
        for op in loads(proposal.payload)["ops"]:
            if (sealing := op.get("sealed")) is None or sealing.get("keep") is True:
                continue
            body = bodies[digest := sealing["sha256"].lower()]
            seal = {"readers": sealing["readers"], "sha256": digest, "size": len(body), "account": proposal.account}
            values.append((with_value(Change, op | {"sealed": seal | {"version": 0}}), body))
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise ValueError("the proposal's payload is malformed, or the body of a sealed value is missing") from None
    return values
