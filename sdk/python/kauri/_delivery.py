"""Sends writes to one replica after another, until each has its outcome."""

import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from urllib.parse import quote

from ._cancellation import Cancellation
from ._errors import AccessDenied, Cancelled, KauriError, NotFound, OutcomeUnknown, error_for, require_answer
from ._failover import Failover
from ._json import dumps
from ._proof.content import content_of
from ._records import Receipt, build
from ._signing import Signing
from ._transport import FAILURES, RETRYABLE, Busy, Request
from ._verifier import MALFORMED
from ._write import Write

# A write in doubt is given up after at least this many useless answers in a row.
# The pauses between them come to a few seconds, in which a pending write may commit.
_FRUITLESS_TRIES = 10
_STATES = ("committed", "failed", "pending", "rejected")
# So many parts are on their way at once, so that the replicas never wait for the client.
# Together they are within a replica's limit on what is pending.
_PARTS_AT_ONCE, MAX_PART_ITEMS, _MAX_PART_BYTES = 6, 1000, 2 << 20
_SIGNED_BATCH = "/v1/batches"
# What an older replica, a chain at an older protocol, or a proxy that lists the routes would answer there.
_LACKS_ROUTE = (401, 403, 404, 405, 422)


def _parts(writes: list[Write]) -> Iterator[list[Write]]:
    first, size = 0, 0
    for index, write in enumerate(writes):
        size += write.size
        if index > first and (index - first == MAX_PART_ITEMS or size > _MAX_PART_BYTES):
            yield writes[first:index]
            first, size = index, write.size
    yield writes[first:]


def _is_refusal(error: Exception) -> bool:
    """Says whether this is a definite answer, after which the replica does not hold the write."""
    if not isinstance(error, KauriError) or error.status < 300:
        return False
    if not isinstance(error.problem.get("code"), str):
        # A proxy may give any 5xx after it has passed the request on, and a 409 has lost its receipt.
        return error.status < 500 and error.status != 409
    return error.status < 500 or error.status == 503


@dataclass
class Findings:
    """What the parts of a batch learn together."""

    answered: bool = False
    """Set once a replica has given receipts."""
    unanswered: Exception | None = None
    """Why an attempt may have left a write in doubt."""
    unproved: Exception | None = None
    """Why a replica's word that a write was ordered was not believed."""
    unsigned: Exception | None = None
    """What a signing function has raised."""
    unbuilt: Exception | None = None
    """Why the rest of an iterator's transactions could not be had."""
    unavailable: KauriError | None = None
    """Set once a part has found no replica in time. No other starts after that."""


@dataclass(repr=False, eq=False)
class Delivery:
    failover: Failover
    writes: list[Write]
    is_batch: bool
    headers: Mapping[str, str]
    chain: str | None
    find_chain: Callable[[], Awaitable[str]]
    read_credentials: Callable[[], Awaitable[dict[str, str]]]
    signing: Signing | None
    found: Findings = field(default_factory=Findings)
    _in_flight: bool = False
    """Set once a request has left, until its answer has been noted."""

    async def run(self, more: "More | None" = None) -> list[Receipt]:
        parts = [self]
        try:
            if more is None and len(next(_parts(self.writes))) == len(self.writes):
                await self._send_until_settled()
            else:
                await self._send_in_parts(parts, more)
        except BaseException as interruption:
            for write in (write for part in parts if part._in_flight for write in part._open()):
                write.doubt()
            if interruption is self.found.unsigned and self._may_have_applied():
                raise self._unknown(f"the rest could not be signed: {interruption}") from interruption
            if interruption is self.found.unbuilt and self._may_have_applied():
                raise self._unknown(f"the rest could not be built: {interruption!r}") from interruption
            # An interruption keeps its type, since asyncio and its callers go by that.
            if self._may_have_applied():
                raise interruption from self._unknown("the call was interrupted")
            raise
        if not self._may_have_applied():
            raise (
                (None if self._open() else self.writes[0].error)
                or self.found.unavailable
                or self.failover.unavailable()
            )
        if self._open() and not self.found.answered:
            raise self._unsettled()
        if not self.is_batch and self.writes[0].error:
            raise self.writes[0].error
        return self._receipts()

    def _open(self) -> list[Write]:
        return [write for write in self.writes if not write.settled]

    def _may_have_applied(self) -> bool:
        return self.found.answered or any(write.in_doubt for write in self.writes)

    def _receipts(self) -> list[Receipt]:
        unsent = Receipt("rejected", code="unavailable", detail="no replica could be reached")
        return [
            Receipt("pending", w.id(self.chain), nonce=w.nonce) if w.in_doubt and not w.settled else w.receipt or unsent
            for w in self.writes
        ]

    def _unsettled(self) -> OutcomeUnknown:
        return self._unknown(f"no replica answered in time: {self.found.unanswered or 'an attempt is still open'}")

    def _unknown(
        self, why: str, kind: type[OutcomeUnknown] = OutcomeUnknown, code: str = "unavailable"
    ) -> OutcomeUnknown:
        first = self.writes[0]
        # A refusal is only quoted, so that no caller takes it for the outcome.
        if first.rejection:
            why += f"; another attempt was refused: {first.rejection.code}: {first.rejection.detail}"
        what = "the writes" if self.is_batch else f"the write with nonce {first.nonce!r}"
        problem = {"code": code, "detail": f"the outcome is unknown, so {what} may have committed: {why}"}
        unknown = kind(0, problem)
        unknown.receipts, unknown.__cause__ = self._receipts(), self.found.unanswered
        if not self.is_batch:
            unknown.nonce, unknown.id, unknown.transaction = first.nonce, first.id(self.chain), first.transaction
            unknown.problem |= {"id": unknown.id} if unknown.id else {}
        return unknown

    def _most_fruitless_tries(self) -> int:
        return max(_FRUITLESS_TRIES, 2 * len(self.failover.transport.addresses))

    async def _send_in_parts(self, parts: list["Delivery"], more: "More | None") -> None:
        """Adds each part to `parts` as it starts."""
        timeout = self.failover.deadline - time.monotonic()
        lot: Delivery | None = self
        async with self.failover.transport.kind.overlap(self.failover.cancellation, _PARTS_AT_ONCE) as overlap:
            while lot:
                self.chain = self.chain or lot.chain
                for writes in _parts(lot.writes):
                    parts.append(replace(lot, writes=writes, found=self.found))
                    await overlap.start(partial(parts[-1]._run_as_part, timeout))
                try:
                    lot = await more(self.writes) if more else None
                except Cancelled:
                    raise
                except Exception as error:
                    # The parts under way may finish, so that their receipts come with the error.
                    lot, self.found.unbuilt = None, error
        if self.found.unbuilt:
            raise self.found.unbuilt

    async def _run_as_part(self, timeout: float, cancellation: Cancellation) -> None:
        self.failover = Failover(self.failover.transport, cancellation, time.monotonic() + timeout, self.failover.wary)
        if not self.found.unavailable:
            await self._send_until_settled()

    async def _send_until_settled(self) -> None:
        failover, writes, fruitless = self.failover, self.writes, 0
        request: Request | None = None
        while failover.has_time():
            failure: Exception = ConnectionError("the replica has not committed all of the batch")
            # A signing function's error is no replica's failure, so it ends the call.
            request = request or await self._request(writes)
            try:
                hopeful = await self._post(request, writes)
                await self._look_up(writes)
            except FAILURES as error:
                if self._falls_back(request, writes, error):
                    request = None
                    continue
                failure, hopeful = error, self._is_hopeful(error)
                await self._note_failure(writes, error)
            fruitless = 0 if hopeful else fruitless + 1
            failover.in_turn |= not hopeful
            if any(write.settled for write in writes):
                request = None
            if not (writes := [w for w in writes if not w.settled]) or fruitless >= self._most_fruitless_tries():
                return
            if not await failover.retry(failure):
                break
        self.found.unavailable = failover.unavailable()

    def _is_hopeful(self, error: Exception) -> bool:
        return isinstance(error, RETRYABLE)

    async def _request(self, writes: list[Write]) -> Request:
        try:
            path, body = await self._batch(writes) if self.is_batch else ("/v1/transactions", writes[0].body)
        except Exception as error:
            self.found.unsigned = self.found.unsigned or error
            raise self.found.unsigned from self.found.unsigned.__cause__
        return Request(path, {}, self.headers, body, lambda: setattr(self, "_in_flight", True))

    async def _batch(self, writes: list[Write]) -> tuple[str, bytes]:
        """Puts the writes under one signature if it can."""
        if self.signing and self.chain:
            if not self.signing.signs_each and all(write.unsigned for write in writes):
                return _SIGNED_BATCH, await self.signing.sign_batch(self.chain, [write.body for write in writes])
            await self.signing.sign_each(self.chain, writes)
        return "/v1/transactions/batch", b'{"transactions":[' + b",".join([write.body for write in writes]) + b"]}"

    def _falls_back(self, request: Request, writes: list[Write], error: Exception) -> bool:
        """Takes a refusal of a batch under one signature as a reason to sign each write."""
        lacks_route = isinstance(error, KauriError) and error.status in _LACKS_ROUTE
        if not (self.signing and request.path == _SIGNED_BATCH and lacks_route):
            return False
        if self.failover.wary:
            for write in writes:
                write.doubt()  # The replica has seen the signature, whatever it says.
        self.signing.signs_each, self._in_flight = True, False
        return True

    async def _post(self, request: Request, writes: list[Write]) -> bool:
        """Makes one attempt, and says whether waiting may bring a better answer."""
        reply = await self.failover.ask(request)
        replies, states = (reply.get("receipts"), _STATES) if self.is_batch else ([reply], _STATES[:1])
        require_answer(isinstance(replies, list) and len(replies) == len(writes))
        require_answer(all(isinstance(r, dict) and r.get("state") in states and "dry_run" not in r for r in replies))
        hopeful = False
        for write, each in zip(writes, replies, strict=True):
            receipt = build(Receipt, each)
            passing = receipt.state == "pending" or receipt.code in ("overloaded", "unavailable")
            self._take(write, receipt, None, passing)
            hopeful |= passing
        self._in_flight = False
        return hopeful

    def _take(self, write: Write, receipt: Receipt, error: KauriError | None, passing: bool) -> None:
        if error is None:
            self.found.answered = True
        write.take(receipt, error, passing)

    async def _note_failure(self, writes: list[Write], error: Exception) -> None:
        problem = error.problem if isinstance(error, KauriError) else {}
        if isinstance(error, KauriError) and _is_refusal(error):
            receipt = Receipt("rejected", problem.get("id"), code=error.code, detail=problem.get("detail"))
            if isinstance(problem.get("receipt"), dict):
                receipt = build(Receipt, problem["receipt"], state="failed")
            for write in writes:
                self._take(write, receipt, error, isinstance(error, RETRYABLE))
            self._in_flight = False
            if not isinstance(error, Busy):
                await self._look_up(writes)
        elif self._in_flight:
            for write in writes:
                write.doubt(None if self.is_batch or self.failover.wary else problem.get("id"))
            self.found.unanswered, self._in_flight = error if problem else self.found.unanswered or error, False

    async def _look_up(self, writes: list[Write]) -> None:
        """Asks a replica that has refused writes in doubt whether it has their receipts."""
        for write in writes:
            if write.settled or not write.in_doubt or not write.rejection:
                continue
            try:
                if write.signer is not None:
                    self.chain = self.chain or await self.find_chain()
                if id := write.id(self.chain):
                    _take_found(write, id, await self._ask_for_receipt(id))
            except NotFound:
                pass
            except FAILURES:
                return

    async def _ask_for_receipt(self, id: str) -> Any:
        # A receipt never changes, so it needs no quorum.
        path, query = f"/v1/transactions/{quote(id, safe='')}", {"consistency": "local"}
        try:
            return await self.failover.ask(Request(path, query, await self.read_credentials()))
        except AccessDenied:
            # The write itself may have ended the credential, and an open network needs none.
            return await self.failover.ask(Request(path, query))


More = Callable[[list[Write]], Awaitable[Delivery | None]]
"""Makes the next lot of a batch, if there is one. Even if it raises, it adds all that it took to the list."""


def _take_found(write: Write, id: str, found: dict[str, Any]) -> None:
    if found.get("id") != id or found.get("state") not in ("committed", "failed"):
        return
    content = None
    with suppress(*MALFORMED, TypeError):
        content = content_of(dumps(found.pop("transaction")).encode()).hex()
    if content is None or content != write.content():
        # An id depends on the nonce alone. Once other content has it, no attempt can ever be ordered.
        write.settled = write.rejection is not None and write.rejection.code == "nonce_reused"
        return
    settle(write, found)


def settle(write: Write, found: dict[str, Any]) -> None:
    """Takes a receipt that is known to be this write's."""
    error = None
    if found["state"] == "failed":
        detail = "it was ordered but not applied"
        if "reason" in found:
            detail += f": a rule refuses the write to {found.get('key')!r}, for the reason {found['reason']}"
        error = error_for(409, {"code": found.get("code"), "detail": detail, "id": found["id"], "receipt": found})
    write.take(build(Receipt, found), error, False)
