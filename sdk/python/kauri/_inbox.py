"""Gathers a proposal's signatures on the ledger, so that no file need pass between its signers."""

import base64
import builtins
import re
import secrets
import time
from dataclasses import dataclass, replace
from typing import Any, Literal

from ._arguments import text_of
from ._calls import Calls
from ._errors import AccessDenied, KauriError, NotFound, TransactionFailed, require_answer
from ._json import dumps, loads
from ._keys import holds
from ._pages import Pages, Stream
from ._proof.encoding import micros_of
from ._proposal import ORDER, Proposal
from ._records import Decision, Receipt, build
from ._transaction import Transaction

_MAX_BYTES, _MAX_DAYS = 64 << 10, 90
# One key of several can use up only a nonce that starts so, as it must to ask, approve or withdraw.
_NONCE_PREFIX = "inbox-"


@dataclass(frozen=True)
class InboxEntry:
    """A proposal that the ledger holds."""

    id: str
    """A hash of the account and the whole payload, which the client has checked."""
    state: Literal["open", "committed", "failed", "withdrawn", "expired"]
    account: str
    transaction_id: str
    signed_by: list[str]
    waiting_for: list[str]
    approvals_needed: int
    """How many more admins must sign. `ready` is set once nobody must."""
    ready: bool
    proposal: Proposal
    """It has the signatures so far. Read its `payload` before approving."""
    receipt: Receipt | None = None
    """Only `approve` gives this, once it has submitted the proposal."""


def _entry_of(reply: dict[str, Any], chain: str) -> InboxEntry:
    """Holds the payload to the id, so that no replica can show one proposal for another."""
    try:
        entry = build(InboxEntry, reply, proposal=Proposal.decode(dumps(reply["signed"])), receipt=None)
    except (KeyError, TypeError, ValueError):
        raise KauriError(200, {"detail": "the reply is not a proposal"}) from None
    require_answer(entry.id == entry.proposal._id(chain) and entry.account == entry.proposal.account)
    return entry


def _closed(detail: str) -> KauriError:
    return KauriError(409, {"code": "proposal_closed", "detail": detail})


def _check_fits(proposal: Proposal) -> None:
    if proposal.bodies or len(proposal.payload) > _MAX_BYTES:
        raise ValueError("the ledger holds no proposal that seals a value or is over 64 KiB, so pass it on as a file")
    expires = loads(proposal.payload).get("expires")
    if not expires or not 0 < micros_of(expires) / 1e6 - time.time() <= _MAX_DAYS * 86400:
        raise ValueError(f"a proposal on the ledger must expire, within {_MAX_DAYS} days")


class AsyncInbox:
    """The proposals on the ledger, and the history of governance. It needs protocol 3."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def ask(self, transaction: Transaction) -> str:
        """Proposes a transaction, puts it in the inbox of each account that must sign it, and gives its id."""
        transaction._prefix_nonce(_NONCE_PREFIX)
        return await self.post(await self._calls.propose(transaction))

    async def post(self, proposal: Proposal) -> str:
        """Is `ask` for a proposal that the client has made already. Posting it again does no harm."""
        if proposal.account != self._account():
            raise ValueError(f"only account {proposal.account!r} may post its proposal")
        _check_fits(proposal)
        payload, signature = base64.b64encode(proposal.payload).decode(), await self._signature_on(proposal)
        await self._send({"op": "ask_proposal", "payload_base64": payload, "signature": signature})
        return proposal._id(await self._calls._chain_id())

    def list(self, *, page_size: int | None = None) -> Stream[InboxEntry]:
        """Yields the open proposals that the client's account is party to."""

        async def entries(replies: builtins.list[Any]) -> builtins.list[InboxEntry]:
            return [_entry_of(reply, await self._calls._chain_id()) for reply in replies]

        return Pages(self._calls._pager("/v1/proposals", {}, "cursor", page_size), bool, entries)

    async def get(self, id: str) -> InboxEntry:
        """Gives a proposal, or raises NotFound."""
        if not re.fullmatch("[0-9a-f]{64}", id := text_of("id", id).lower()):
            raise ValueError("a proposal's id is 64 hex digits")
        reply = await self._calls._read(f"/v1/proposals/{id}", {})
        if self._calls._checker and reply.get("items") == []:
            raise NotFound(404, {"code": "proposal_not_found", "detail": "this account is party to no such proposal"})
        require_answer(reply.get("id") == id)
        return _entry_of(reply, await self._calls._chain_id())

    async def approve(self, id: str) -> InboxEntry:
        """Signs a proposal and, if it then has all that it needs, submits it. Approving again does no harm.

        The entry's `receipt` is None while others have yet to sign. This raises whatever `submit` does.
        """
        entry = await self._get_now(id)
        if entry.state != "open":
            raise _closed(f"the proposal is {entry.state!s:.20}, and no longer open")
        signature = await self._signature_on(entry.proposal)
        await self._send({"op": "approve_proposal", "proposal": entry.id, "signature": signature})
        entry = await self._get_now(id)  # Another approval may have been the last meanwhile.
        if not entry.ready and entry.state not in ("committed", "failed"):
            return entry
        return replace(entry, receipt=await self._calls.submit(entry.proposal), state="committed", ready=False)

    async def withdraw(self, id: str) -> None:
        """Uses up the nonce of one of the account's own proposals, which can then never commit.

        If the account needs several keys, one alone can do this only if the nonce starts with "inbox-".
        `ask` adds that to a random nonce, unless the transaction has already been sent, tried or proposed.
        """
        entry = await self._get_now(id)
        if entry.account != self._account():
            detail = f"only account {entry.account!r}, which asked for it, may withdraw it"
            raise AccessDenied(403, {"code": "forbidden", "detail": detail})
        try:
            await self._send({"op": "withdraw_proposal", "proposal": entry.id}, loads(entry.proposal.payload)["nonce"])
        except KauriError as error:
            if isinstance(error, TransactionFailed) and error.code == "withdrawn":
                return
            if error.code == "nonce_reused":
                raise _closed("it is too late, since the proposal or another transaction has used its nonce") from None
            raise
        require_answer(False)  # A withdrawal never commits.

    def decisions(
        self, *, rule: str | None = None, account: str | None = None, page_size: int | None = None
    ) -> Stream[Decision]:
        """Yields the history of governance, or of one rule or account, newest first, to an admin or an auditor."""
        if "" in (rule, account) or None not in (rule, account):
            raise ValueError("give the name of one rule or one account, or neither")

        async def make(replies: builtins.list[Any]) -> builtins.list[Decision]:
            return [build(Decision, reply) for reply in replies]

        read = self._calls._pager("/v1/governance", {"rule": rule, "account": account}, "cursor", page_size)
        return Pages(read, lambda reply: "op" in reply and "approved_by" in reply, make)

    async def _get_now(self, id: str) -> InboxEntry:
        return await AsyncInbox(self._calls._with(None, consistency="linearizable")).get(id)

    def _account(self) -> str:
        if not self._calls._signer:
            raise ValueError("signing needs a signer")
        return self._calls._signer.account

    async def _signature_on(self, proposal: Proposal) -> str:
        """Signs a proposal unless the client's key has."""
        if not self._calls._signer:
            raise ValueError("signing needs a signer")
        key, chain = self._calls._signer.key, await self._calls._chain_id()
        made = dict(proposal.signatures).get(key)
        if made and holds(key, proposal._message(ORDER, chain, key), bytes.fromhex(made)):
            return made
        return dict((await self._calls.approve(proposal)).signatures)[key]

    async def _send(self, op: dict[str, str], nonce: str | None = None) -> None:
        payload = dumps({"nonce": nonce or _NONCE_PREFIX + secrets.token_hex(16), "ops": [op]}).encode()
        await self._calls.submit(await self._calls._endorse(ORDER, Proposal(self._account(), payload)))
