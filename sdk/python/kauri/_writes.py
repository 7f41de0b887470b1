import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from functools import partial
from itertools import islice

from ._checked_delivery import CheckedDelivery
from ._delivery import MAX_PART_ITEMS, Delivery
from ._errors import Cancelled, Sealed, TransactionFailed, require_answer
from ._failover import backoff
from ._opener import possible_names, proposed_values, unseal
from ._proposal import ASSUMED, DRY_RUN, ORDER, Proposal
from ._reads import Reads
from ._records import (
    Change,
    Item,
    Receipt,
    build,
)
from ._session import JSON
from ._transaction import DELETE, Transaction
from ._transport import Request
from ._values import fill, why_unopened
from ._write import Write, may_add

Sendable = Transaction | Proposal


def _unsendable(transactions: Iterable[Sendable]) -> list[Write]:
    return [Write(transaction, b"", None) for transaction in transactions]


class Writes(Reads):
    """The calls that seal, sign and submit."""

    async def put(
        self, key: str, value: object, *, seal_for: Iterable[str] | None = None, clear: object = None
    ) -> Receipt:
        """Stores a value, as Transaction.put does."""
        return await self.submit(Transaction().put(key, value, seal_for=seal_for, clear=clear))

    async def put_clear(self, key: str, clear: object) -> Receipt:
        """Replaces the clear part of a sealed value, and keeps its body and its readers."""
        return await self.submit(Transaction().put_clear(key, clear))

    async def erase(self, key: str) -> Receipt:
        """Removes every sealed value that a key has had, as Transaction.erase does."""
        return await self.submit(Transaction().erase(key))

    async def seal(self, *transactions: Transaction | Proposal) -> None:
        """Encrypts the sealed values of some transactions. Submitting does that, so call this only to save one first.

        Only what was saved can repeat it after a restart, since sealing the same value again gives other content.
        """
        sealings = [(t._ops[s.index], s) for t in transactions if isinstance(t, Transaction) for s in t._sealings]
        if not sealings:
            return
        readers = [name for _, sealing in sealings if not sealing.completed for name in sealing.readers]
        recipients, chain = await self._directory.recipients_of(self._read_now, readers), await self._chain_id()
        account = self._signer.account if self._signer else await self._reader()
        for op, sealing in sealings:
            sealing.complete(op, chain.lower(), account, recipients)
            await self._transport.kind.sleep(0, self._cancellation)  # A large batch must not hold up an event loop.

    async def delete(self, key: str) -> Receipt:
        return await self.submit(Transaction().delete(key))

    async def submit(self, transaction: Transaction | Proposal) -> Receipt:
        """Waits for the commit. Raises TransactionFailed if the transaction is ordered but not applied.

        After OutcomeUnknown, submit the same transaction again to settle it.
        """
        return (await self._deliver([transaction], is_batch=False))[0]

    async def dry_run(self, transaction: Transaction | Proposal) -> Receipt:
        """Gives or raises what submit would now, and orders nothing. It sends no signature that could be ordered.

        A proposal's signatures are checked here. The replica is asked to assume those of other keys, which it does
        only for an account that may read every key.
        """
        body, credentials = await self._trial(transaction)
        request = Request("/v1/transactions", {"dry_run": "true"}, JSON | credentials, body)
        receipt = await self._send(request)
        require_answer(receipt.get("state") == "committed" and "dry_run" in receipt)
        return build(Receipt, receipt)

    async def propose(self, transaction: Transaction) -> Proposal:
        """Signs a transaction as its sender. Whoever holds it can submit it, once its signers have approved.

        So a transaction with no expiry is given one, a week from now. One whose nonce you chose is not,
        since a later run must be able to repeat it exactly.
        """
        if not transaction._expires and transaction._nonce_is_random:
            transaction.expires(datetime.now(timezone.utc).replace(microsecond=0) + timedelta(weeks=1))
        if not self._signer:
            raise ValueError("signing needs a signer")
        await self.seal(transaction)
        return await self._endorse(ORDER, transaction._proposal(self._signer.account))

    async def approve(self, proposal: Proposal) -> Proposal:
        """Gives the proposal with this client's signature added. Given a `chain`, the client makes no request.

        A signature shows others that a reader can open a sealed value. So if the proposal names this client's account
        as a reader of a value that it cannot open, this raises Sealed. An account that is neither the sender nor a
        listed signer is taken for any of the signers.
        """
        if not self._signer:
            raise ValueError("signing needs a signer")
        if not isinstance(proposal, Proposal):
            raise TypeError(f"only a Proposal can be approved, not a {type(proposal).__name__}")
        for change in await self.open_proposal(proposal):
            why, readers = why_unopened(change), change.sealed.readers if change.sealed else ()
            if why and possible_names(proposal, self._signer.account).intersection(readers):
                detail = f"a reader of {change.key[:100]!r} must not sign what it cannot open: {why.problem['detail']}"
                raise Sealed(0, why.problem | {"detail": detail})
        return await self._endorse(ORDER, proposal)

    async def open_proposal(self, proposal: Proposal) -> list[Change]:
        """Gives the values that a proposal seals, opened if the client can. Given a `chain`, it makes no request."""
        values = proposed_values(proposal)
        for change, body in values:
            if self._identities and change.sealed:
                fill(change, unseal(change, change.sealed, body, self._identities, [await self._chain_id()]))
        return [change for change, _ in values]

    async def batch(self, transactions: Iterable[Transaction | Proposal]) -> list[Receipt]:
        """Gives a receipt for each transaction, in order. They may run in any order.

        Check each one's state: "pending" is an unknown outcome.

        A large batch goes in parts of up to 1,000 transactions or 2 MiB, six at a time, each with the timeout.
        A signer signs each part once. It signs each transaction instead if the part has a sealed value or a
        proposal, or once a replica has refused /v1/batches.

        An iterator is read while its earlier parts are on their way. If it raises once any may have committed,
        the error is an OutcomeUnknown, with a receipt for each transaction that it gave.
        """
        rest = iter(transactions)
        first = [*(rest if isinstance(transactions, Sized) else islice(rest, MAX_PART_ITEMS))]
        has_more = len(first) == MAX_PART_ITEMS and not isinstance(transactions, Sized)
        return await self._deliver(first, True, rest if has_more else None) if first else []

    async def update(
        self, key: str, change: Callable[[Item | None], object], *, seal_for: Sequence[str] | None = None
    ) -> Receipt:
        """Reads a key, and writes what `change` makes of it, starting again if another writer comes between.

        `change` may run many times. If it returns DELETE, the key is deleted. A sealed value keeps its clear part,
        and needs `seal_for`, since its own readers are only the last writer's choice.
        One that cannot be opened raises Sealed. For an AsyncClient, `change` may be a coroutine function.
        """
        deadline, conflicts = self._deadline(), 0
        while True:
            item = await self._with(deadline - time.monotonic()).get(key)
            if item and (why := why_unopened(item)):
                raise why
            clear = item.clear if item else None
            value = await self._settle(change(item))
            transaction = Transaction().if_version(key, item.version if item else 0)
            if value is DELETE:
                transaction.delete(key)
            elif item and item.sealed and seal_for is None:
                raise ValueError(f"the value of {key[:100]!r} is sealed, so its new value must be too: give seal_for")
            else:
                transaction.put(key, value, seal_for=seal_for, clear=clear)
            try:
                return await self._with(deadline - time.monotonic()).submit(transaction)
            except TransactionFailed as failure:
                if failure.code != "condition_failed" or time.monotonic() >= deadline:
                    raise
            await self._transport.kind.sleep(backoff(conflicts := conflicts + 1), self._cancellation)

    async def _endorse(self, tag: str, proposal: Proposal) -> Proposal:
        if not self._signing:
            raise ValueError("signing needs a signer")
        return await self._signing.endorse(tag, await self._chain_id(), proposal)

    async def _prepare(self, transaction: Transaction | Proposal, one_of_many: bool) -> Write:
        """One of many is left for its batch to sign, unless it has bodies."""
        if isinstance(transaction, Proposal):
            self._require_privacy()
            return Write(transaction, transaction.encode(), transaction.account)
        if not self._signer:
            return Write(transaction, transaction.encode(), None)
        proposal = transaction._proposal(self._signer.account)
        if one_of_many and not proposal.bodies:
            await self._chain_id()
            return Write(transaction, proposal.payload, proposal.account, unsigned=True)
        return Write(transaction, (await self._endorse(ORDER, proposal)).encode(), proposal.account)

    async def _trial(self, transaction: Transaction | Proposal) -> tuple[bytes, dict[str, str]]:
        """Gives the body of a dry run, and its credentials."""
        signer = self._signer
        if not isinstance(transaction, Proposal):
            await self.seal(transaction)
            if not signer:
                return transaction.encode(), await self._credentials()
            trial = transaction._proposal(signer.account)
            body = (await self._endorse(DRY_RUN, trial)).encode()
            return body, await self._credentials_for_results() if may_add(trial.payload) else {}
        self._require_privacy()
        transaction._verify(await self._chain_id())
        assumed = {key.lower(): ASSUMED for key, _ in transaction.signatures}
        trial = replace(transaction, signatures=tuple(assumed.items()))
        if signer and assumed.pop(signer.key, None):
            trial = await self._endorse(DRY_RUN, trial)
        if assumed:
            return trial.encode(), await self._credentials(self_signed=True)
        return trial.encode(), await self._credentials_for_results() if may_add(trial.payload) else {}

    async def _write_headers(self, writes: Iterable[Write]) -> dict[str, str]:
        """A client that signs shows a replica no token that it does not need. Results with a proof need none here."""
        if not self._signer:
            return JSON | await self._credentials()
        wants_results = self._checker is None and any(write.adds for write in writes)
        return JSON | (await self._credentials_for_results() if wants_results else {})

    async def _credentials_for_results(self) -> dict[str, str]:
        """A replica gives the results of adds only to a caller that shows that it may read them."""
        # The write stands without them, and a cancellation shows again at its next step.
        with suppress(Exception):
            return await self._credentials(self_signed=True)
        return {}

    async def _deliver(
        self, transactions: Sequence[Sendable], is_batch: bool, rest: Iterator[Sendable] | None = None
    ) -> list[Receipt]:
        try:
            writes, deadline = await self._prepare_all(transactions), self._deadline()
        except Cancelled:
            raise
        except Exception:  # A signing function may raise anything.
            # This call can send nothing, and must not hide an earlier one that may have committed.
            writes, deadline, rest = _unsendable([*transactions, *(rest or ())]), 0, None
            if not any(write.in_doubt for write in writes):
                raise
        delivery = await self._delivery(writes, is_batch, deadline)
        return await delivery.run(None if rest is None else partial(self._next_lot, rest))

    async def _next_lot(self, rest: Iterator[Sendable], so_far: list[Write]) -> Delivery | None:
        taken: list[Sendable] = []
        try:
            taken.extend(islice(rest, MAX_PART_ITEMS))
            try:
                writes = await self._prepare_all(taken)
            except Cancelled:
                raise
            except Exception:
                taken.extend(rest)  # Any of them may be in doubt from an earlier call.
                raise
        except BaseException:
            so_far += _unsendable(taken)
            raise
        so_far += writes
        return await self._delivery(writes, True, self._deadline()) if writes else None

    async def _prepare_all(self, transactions: Sequence[Sendable]) -> list[Write]:
        await self.seal(*transactions)
        return [await self._prepare(transaction, len(transactions) > 1) for transaction in transactions]

    async def _delivery(self, writes: list[Write], is_batch: bool, deadline: float) -> Delivery:
        sender = await self._write_headers(writes), self._chain, self._chain_id, self._credentials, self._signing
        arguments = self._failover(deadline), writes, is_batch, *sender
        if self._checker is None:
            return Delivery(*arguments)
        reader = self._signer.account if self._signer and not self._token else None
        return CheckedDelivery(*arguments, checker=self._checker, reader=reader)
