"""Delivers writes for a client that believes only attested receipts."""

from dataclasses import dataclass

from ._checker import MAX_PAGE_ITEMS, RECEIPTS, Checker, hearsay, inquiry_of
from ._delivery import Delivery, settle
from ._errors import KauriError, OutcomeUnknown, Unproved, UnprovedOutcome
from ._json import dumps
from ._proof.content import transaction_id
from ._records import Receipt
from ._transport import FAILURES, OtherReply, Request
from ._write import Write


@dataclass(repr=False, eq=False, kw_only=True)
class CheckedDelivery(Delivery):
    """No refusal can be proved, so a write that a replica has seen is in doubt until it has an attested receipt."""

    checker: Checker
    reader: str | None
    """The account that reads, if the client signs for it."""

    def _most_fruitless_tries(self) -> int:
        return max(len(self.failover.transport.addresses), 2)

    def _is_hopeful(self, error: Exception) -> bool:
        return super()._is_hopeful(error) and not isinstance(error, OtherReply)

    def _unsettled(self) -> OutcomeUnknown:
        if self.found.unproved:
            return self._unknown(f"no replica proved it: {self.found.unproved}", UnprovedOutcome, "unproved")
        if self.writes[0].rejection and not self.found.unanswered:
            return self._unknown("no refusal can be proved")
        return super()._unsettled()

    def _take(self, write: Write, receipt: Receipt, error: KauriError | None, passing: bool) -> None:
        write.doubt()
        write.receipt = receipt

    async def _note_failure(self, writes: list[Write], error: Exception) -> None:
        await super()._note_failure(writes, error)
        if isinstance(error, OtherReply) or (isinstance(error, KauriError) and isinstance(hearsay(error), Unproved)):
            self.found.unproved = self.found.unproved or error

    async def _look_up(self, writes: list[Write]) -> None:
        try:
            for first in range(0, len(writes), MAX_PAGE_ITEMS):
                await self._prove(writes[first : first + MAX_PAGE_ITEMS])
            why: Exception = Unproved.because("the validators have no such receipt")
        except FAILURES as error:
            why = error
        if any(not w.settled and w.receipt and w.receipt.state in ("committed", "failed") for w in writes):
            self.found.unproved = why

    async def _prove(self, writes: list[Write]) -> None:
        # A nonce finds the account's own transaction even if it may not read what that wrote.
        named = [write for write in writes if write.nonce]
        nonces = [write.nonce for write in named if write.signer in (None, self.reader)]
        ids = [write.id(self.chain) for write in named if write.signer not in (None, self.reader)]
        headers = await self.read_credentials() | {"Content-Type": "application/json"}
        query = {"results": "true" if any(write.adds for write in named) else None}
        request = Request(RECEIPTS, query, headers, dumps({"ids": ids, "nonces": nonces}).encode())
        attested = await self.checker.attest(self.failover, *inquiry_of(request))
        lineage, receipts = self.checker.lineage, {each["id"]: each for each in attested.answer["receipts"]}
        for write in named:
            # The nonce may have been used before the chain was refounded.
            for chain in reversed(lineage):
                if (id := transaction_id(chain, write.signer or attested.account, str(write.nonce)).hex()) in receipts:
                    break
            write.doubt(id)
            if (found := receipts.get(id)) is None or (content := write.content()) is None:
                continue
            if found["content"] == content:
                settle(write, found | ({"key": write.key_of(found["culprit"])} if "reason" in found else {}))
            else:
                _refuse_as_reused(write, id)
            self.found.answered = True


def _refuse_as_reused(write: Write, id: str) -> None:
    detail = "the nonce was used for other content"
    if write.signer is None:
        detail += "; if you did not use it, the replica has written in your name, so revoke the token"
    write.receipt, write.settled = Receipt("rejected", id, code="nonce_reused", detail=detail), True
    write.error = KauriError(422, {"code": "nonce_reused", "detail": detail, "id": id})
