"""Sends writes to one replica after another, until each has its outcome."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from http.client import HTTPException
from typing import Any
from urllib.parse import quote

from ._errors import AccessDenied, KauriError, NotFound, OutcomeUnknown, error_for, reply_of, require_answer
from ._failover import Failover
from ._records import Receipt, build
from ._transport import FAILURES, RETRYABLE, Request
from ._write import Write

# A write in doubt is given up after at least this many useless answers in a row.
# The pauses between them come to a few seconds, in which a pending write may commit.
_FRUITLESS_TRIES = 10
_STATES = ("committed", "failed", "pending", "rejected")


def _is_refusal(error: Exception) -> bool:
    """Says whether this is a definite answer, after which the replica does not hold the write."""
    if not isinstance(error, KauriError) or error.status < 300:
        return False
    if not isinstance(error.problem.get("code"), str):
        # A proxy may give any 5xx after it has passed the request on, and a 409 has lost its receipt.
        return error.status < 500 and error.status != 409
    return error.status < 500 or error.status == 503


@dataclass(repr=False, eq=False)
class Delivery:
    failover: Failover
    writes: list[Write]
    is_batch: bool
    headers: Mapping[str, str]
    chain: str | None
    find_chain: Callable[[], Awaitable[str]]
    read_credentials: Callable[[], Awaitable[dict[str, str]]]
    _in_flight: bool = False
    _answered: bool = False
    """Set once a replica has given receipts."""
    _unanswered: Exception | None = None
    """Why an attempt may have left a write in doubt."""

    async def run(self) -> list[Receipt]:
        try:
            await self._send_until_settled()
        except BaseException as interruption:
            for write in self._open() if self._in_flight else []:
                write.doubt()
            # An interruption keeps its type, since asyncio and its callers go by that.
            if self._may_have_applied():
                raise interruption from self._unknown("the call was interrupted")
            raise
        if not self._may_have_applied():
            raise (None if self._open() else self.writes[0].error) or self.failover.unavailable()
        if self._open() and not self._answered:
            raise self._unknown(f"no replica answered in time: {self._unanswered or 'an attempt is still open'}")
        if not self.is_batch and self.writes[0].error:
            raise self.writes[0].error
        return self._receipts()

    def _open(self) -> list[Write]:
        return [write for write in self.writes if not write.settled]

    def _may_have_applied(self) -> bool:
        return self._answered or any(write.in_doubt for write in self.writes)

    def _receipts(self) -> list[Receipt]:
        unsent = Receipt("rejected", code="unavailable", detail="no replica could be reached")
        return [
            Receipt("pending", w.id(self.chain), nonce=w.nonce) if w.in_doubt and not w.settled else w.receipt or unsent
            for w in self.writes
        ]

    def _unknown(self, why: str) -> OutcomeUnknown:
        first = self.writes[0]
        # A refusal is only quoted, so that no caller takes it for the outcome.
        if first.rejection:
            why += f"; another attempt was refused: {first.rejection.code}: {first.rejection.detail}"
        what = "the writes" if self.is_batch else f"the write with nonce {first.nonce!r}"
        problem = {"code": "unavailable", "detail": f"the outcome is unknown, so {what} may have committed: {why}"}
        unknown = OutcomeUnknown(0, problem)
        unknown.receipts, unknown.__cause__ = self._receipts(), self._unanswered
        if not self.is_batch:
            unknown.nonce, unknown.id, unknown.transaction = first.nonce, first.id(self.chain), first.transaction
            unknown.problem |= {"id": unknown.id} if unknown.id else {}
        return unknown

    async def _send_until_settled(self) -> None:
        failover, fruitless = self.failover, 0
        while (writes := self._open()) and failover.has_time():
            failure: Exception = HTTPException("the replica has not committed all of the batch")
            try:
                hopeful = await self._post(writes)
                await self._look_up(writes)
            except FAILURES as error:
                failure, hopeful = error, isinstance(error, RETRYABLE)
                await self._note_failure(writes, error)
            fruitless = 0 if hopeful else fruitless + 1
            failover.in_turn |= not hopeful
            if not self._open() or fruitless >= max(_FRUITLESS_TRIES, 2 * len(failover.transport.addresses)):
                return
            if not await failover.retry(failure):
                return

    async def _attempt(self, request: Request) -> Any:
        f = self.failover
        return reply_of(await f.transport.attempt(f.replica, request, f.deadline, f.cancellation))

    def _note_sending(self) -> None:
        self._in_flight = True

    async def _post(self, writes: list[Write]) -> bool:
        """Makes one attempt, and says whether waiting may bring a better answer."""
        path, body = "/v1/transactions", writes[0].body
        if self.is_batch:
            path, body = path + "/batch", b'{"transactions":[' + b",".join(write.body for write in writes) + b"]}"
        reply = await self._attempt(Request(path, {}, self.headers, body, self._note_sending))
        replies, states = (reply.get("receipts"), _STATES) if self.is_batch else ([reply], _STATES[:1])
        require_answer(isinstance(replies, list) and len(replies) == len(writes))
        require_answer(all(isinstance(r, dict) and r.get("state") in states and "dry_run" not in r for r in replies))
        hopeful, self._answered = False, True
        for write, receipt in zip(writes, (build(Receipt, each) for each in replies)):
            passing = receipt.state == "pending" or receipt.code in ("overloaded", "unavailable")
            write.take(receipt, None, passing)
            hopeful |= passing
        self._in_flight = False
        return hopeful

    async def _note_failure(self, writes: list[Write], error: Exception) -> None:
        problem = error.problem if isinstance(error, KauriError) else {}
        if isinstance(error, KauriError) and _is_refusal(error):
            receipt = Receipt("rejected", problem.get("id"), code=error.code, detail=problem.get("detail"))
            if isinstance(problem.get("receipt"), dict):
                receipt = build(Receipt, problem["receipt"], state="failed")
            for write in writes:
                write.take(receipt, error, isinstance(error, RETRYABLE))
            self._in_flight = False
            await self._look_up(writes)
        elif self._in_flight:
            for write in writes:
                write.doubt(None if self.is_batch else problem.get("id"))
            self._unanswered, self._in_flight = error if problem else self._unanswered or error, False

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
            return await self._attempt(Request(path, query, await self.read_credentials()))
        except AccessDenied:
            # The write itself may have ended the credential, and an open network needs none.
            return await self._attempt(Request(path, query))


def _take_found(write: Write, id: str, found: dict[str, Any]) -> None:
    if found.get("id") != id or found.get("state") not in ("committed", "failed"):
        return
    if not write.has_content(found.pop("transaction", None)):
        # An id depends on the nonce alone. Once other content has it, no attempt can ever be ordered.
        write.settled = write.rejection is not None and write.rejection.code == "nonce_reused"
        return
    problem = {"code": found.get("code"), "detail": "it was ordered but not applied", "id": id, "receipt": found}
    write.take(build(Receipt, found), error_for(409, problem) if found["state"] == "failed" else None, False)
