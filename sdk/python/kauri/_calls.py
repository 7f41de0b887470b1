import builtins
import copy
import math
import re
import ssl
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

from ._age import Identities, IdentityFile
from ._arguments import seconds_of, text_of, time_of
from ._cancellation import NEVER, Cancellation
from ._checked_delivery import CheckedDelivery
from ._checker import MAX_PAGE_ITEMS, Checker, inquiry_of
from ._connection import BlockingConnection, Connection
from ._delivery import Delivery
from ._directory import Directory, Recipients
from ._errors import AccessDenied, Cancelled, NotFound, Sealed, TransactionFailed, reply_of, require_answer
from ._failover import Failover, backoff, first_answer
from ._json import dumps
from ._opener import Opener, Placed, possible_names, proposed_values, unseal
from ._pages import Pages, Stream
from ._proposal import ASSUMED, DRY_RUN, ORDER, Proposal
from ._records import (
    Block,
    BlockHeader,
    Change,
    Event,
    Item,
    Reading,
    Receipt,
    Rule,
    Status,
    Step,
    Tree,
    TreeNode,
    build,
)
from ._signer import Signer
from ._signing import Signing
from ._transaction import DELETE, Transaction
from ._transport import Request, Transport
from ._values import fill, why_unopened, with_value
from ._verifier import check_follows, proving
from ._watch import CheckedWatcher, Events, OpenedSteps, Watcher
from ._write import Write

_Self = TypeVar("_Self", bound="Calls")
_JSON = {"Content-Type": "application/json"}


async def _headers(replies: list[dict[str, Any]]) -> list[BlockHeader]:
    return [build(BlockHeader, reply) for reply in replies]


def _past(height: int | None, at: datetime | None) -> dict[str, object]:
    return {"height": height, "at": None if at is None else time_of(at)}


def _prefix_of(prefix: str | None) -> str:
    return "" if prefix is None else text_of("prefix", prefix)


def _selection(
    prefix: str,
    start: str | None,
    end: str | None,
    reverse: bool,
    values: bool,
    height: int | None,
    at: datetime | None,
) -> dict[str, object]:
    order = {"order": "desc" if reverse else None, "values": None if values else "false"}
    return {"prefix": prefix, "start": start, "end": end, **order, **_past(height, at)}


class Calls:
    """What both clients do. The kind of connection decides whether these coroutines block or suspend."""

    _kind: type[Connection] = BlockingConnection

    def __init__(
        self,
        urls: str | Sequence[str],
        *,
        token: str | None = None,
        signer: Signer | None = None,
        chain: str | None = None,
        genesis: str | bytes | None = None,
        account: str | None = None,
        identity: IdentityFile | Sequence[IdentityFile] = (),
        recipients: Recipients | None = None,
        timeout: float = 30.0,
        tls: ssl.SSLContext | None = None,
        plain_http: bool = False,
    ) -> None:
        self._transport = Transport([urls] if isinstance(urls, str) else urls, tls, self._kind)
        self._token = token and token.strip()
        if self._token and not re.fullmatch("[!-~]+", self._token):
            raise ValueError("a token is printable ASCII with no spaces")
        has_password = any("Authorization" in address.headers for address in self._transport.addresses)
        if self._token and has_password:
            raise ValueError("a URL's password and a token both need the Authorization header; give one of them")
        self._signer, self._plain_http = signer, plain_http
        self._signing = Signing(signer, self._settle) if signer else None
        if self._token or signer or has_password:
            self._require_privacy()
        if chain is not None and not re.fullmatch("[0-9a-fA-F]{64}", chain):
            raise ValueError("a chain id is 64 hex digits")
        self._checker = None if genesis is None else Checker(genesis, signer.account if signer else account)
        if self._checker and chain and chain.lower() != self._checker.chain:
            raise ValueError(f"the genesis is that of chain {self._checker.chain}, not {chain}")
        self._chain = self._checker.chain if self._checker else chain
        self._identities = Identities(identity)
        self._directory = Directory(recipients or {}, self._checker is not None)
        self._timeout = seconds_of(timeout)
        self._cancellation = NEVER
        self._freshness: dict[str, object] = {}

    def _with(
        self: _Self,
        timeout: float | None,
        cancellation: Cancellation | None = None,
        consistency: str | None = None,
        min_height: int | None = None,
    ) -> _Self:
        other = copy.copy(self)
        other._timeout = self._timeout if timeout is None else seconds_of(timeout)
        other._cancellation = cancellation or self._cancellation
        given = {"consistency": consistency, "min_height": min_height}
        other._freshness = self._freshness | {name: value for name, value in given.items() if value is not None}
        return other

    @property
    def height(self) -> int:
        """The highest that has been proved, or 0 with no `genesis`. No later call accepts a lower one."""
        return self._checker.height if self._checker else 0

    async def get(self, key: str, *, height: int | None = None, at: datetime | None = None) -> Item | None:
        """Gives the key's item, now or at a past height or time, or None if it does not exist."""
        key = text_of("key", key)
        try:
            item = await self._read("/v1/kv", {"key": key, **_past(height, at)})
        except NotFound as error:
            if error.code == "key_not_found":
                return None
            raise
        require_answer(item.get("key") == key)
        return None if self._checker and "version" not in item else (await self._items([item]))[0]

    async def get_many(self, keys: Iterable[str], *, height: int | None = None, at: datetime | None = None) -> Reading:
        """Gives the items of up to 1,000 keys, all as of one height."""
        if isinstance(keys, (str, bytes)):
            raise TypeError("get_many takes a list of keys, not one")
        keys = [text_of("key", key) for key in keys]
        reply = await self._read("/v1/reads", _past(height, at), dumps({"keys": keys}).encode())
        items = reply.get("items")
        require_answer(items is not None and len(items) == len(keys))
        require_answer(all(item is None or item.get("key") == key for item, key in zip(items, keys, strict=True)))
        present = iter(await self._items(filter(None, items)))
        return Reading([item and next(present) for item in items], reply["height"])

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
        request = Request("/v1/transactions", {"dry_run": "true"}, _JSON | credentials, body)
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

    async def open_proposal(self, proposal: Proposal) -> builtins.list[Change]:
        """Gives the values that a proposal seals, opened if the client can. Given a `chain`, it makes no request."""
        values = proposed_values(proposal)
        for change, body in values:
            if self._identities and change.sealed:
                fill(change, unseal(change, change.sealed, body, self._identities, await self._chain_id()))
        return [change for change, _ in values]

    async def batch(self, transactions: Iterable[Transaction | Proposal]) -> list[Receipt]:
        """Gives a receipt for each transaction, in order. They may run in any order.

        Check each one's state: "pending" is an unknown outcome. A large batch goes in parts, each with the timeout.
        A signer signs each part once.
        """
        listed = [*transactions]
        return await self._deliver(listed, is_batch=True) if listed else []

    async def update(
        self, key: str, change: Callable[[Item | None], object], *, seal_for: Sequence[str] | None = None
    ) -> Receipt:
        """Reads a key, and writes what `change` makes of it, starting again if another writer comes between.

        `change` may run many times. If it returns DELETE, the key is deleted. A sealed value keeps its clear part,
        and needs `seal_for`, since its own readers are only the last writer's choice.
        One that cannot be opened raises Sealed.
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

    def history(self, key: str, *, before: int | None = None, page_size: int | None = None) -> Stream[Item]:
        """Yields a key's values and deletions, newest first, with when they were written and by whom.

        With `before`, it begins below that version.
        """
        key = text_of("key", key)
        read = self._pager("/v1/history", {"key": key, "before": before}, "cursor", page_size)
        return Pages(read, lambda item: item.get("key") == key, self._items)

    def list(
        self,
        prefix: str = "",
        *,
        start: str | None = None,
        end: str | None = None,
        reverse: bool = False,
        values: bool = True,
        height: int | None = None,
        at: datetime | None = None,
        page_size: int | None = None,
    ) -> Stream[Item]:
        """Yields the keys under a prefix in byte order or its reverse, all as of one height.

        `start` is the lowest key wanted, and all are below `end`. With `values=False`, each value is None.
        """
        prefix = _prefix_of(prefix)
        read = self._pager("/v1/kv", _selection(prefix, start, end, reverse, values, height, at), "cursor", page_size)
        return Pages(read, lambda item: "key" in item and item["key"].startswith(prefix), self._items)

    def blocks(self, start: int = 0, *, page_size: int | None = None) -> Stream[BlockHeader]:
        """Yields headers from a height up to the latest."""
        read = self._pager("/v1/blocks", {"from": start}, "from", page_size)
        return Pages(read, lambda h: "hash" in h and h["height"] >= int(start or 0), _headers)

    async def block(self, at: int | str = "latest") -> Block:
        """Gives a block by height or hash."""
        name = text_of("block", at).lower()
        block = await self._read(f"/v1/blocks/{quote(name, safe='')}", {})
        names = ("latest", block.get("hash"), str(block.get("height")).zfill(len(name)))
        require_answer("transactions" in block and name in names)
        return build(Block, block, transactions=[build(Receipt, receipt) for receipt in block["transactions"]])

    async def receipt(self, id: str) -> Receipt:
        id = text_of("id", id).lower()
        receipt = await self._read(f"/v1/transactions/{quote(id, safe='')}", {})
        require_answer(receipt.get("id") == id)
        return build(Receipt, receipt)

    async def rules(self) -> Sequence[Rule]:
        """Gives the rules in force, in order of name."""
        reply = await self._read("/v1/rules", {})
        require_answer("items" in reply and all("conserve" in rule for rule in reply["items"]))
        return [build(Rule, rule) for rule in reply["items"]]

    async def tree(self) -> Tree:
        tree = await self._send(Request("/v1/tree", headers=await self._credentials()))
        require_answer("nodes" in tree)
        return build(Tree, tree, nodes=[build(TreeNode, node) for node in tree["nodes"]])

    async def status(self) -> Status:
        status = await self._send(Request("/v1/status", headers=await self._credentials()))
        require_answer("chain" in status)
        return build(Status, status)

    async def prove(
        self, key: str, *, height: int | None = None, at: datetime | None = None, challenge: str | None = None
    ) -> str:
        """Gives a proof of a key's value or absence, for a Verifier or `kauri verify`.

        To show an auditor that a proof is fresh, give a random text of the auditor's as the `challenge`.
        """
        return await self._prove("/v1/kv", {"key": text_of("key", key), **_past(height, at)}, challenge)

    async def prove_list(
        self,
        prefix: str = "",
        *,
        start: str | None = None,
        end: str | None = None,
        reverse: bool = False,
        values: bool = True,
        height: int | None = None,
        at: datetime | None = None,
        challenge: str | None = None,
    ) -> str:
        """Gives a proof of all that `list` would yield, with a line for each page."""
        query = _selection(_prefix_of(prefix), start, end, reverse, values, height, at)
        return await self._prove("/v1/kv", query | {"limit": MAX_PAGE_ITEMS}, challenge)

    async def prove_history(self, key: str, *, before: int | None = None, challenge: str | None = None) -> str:
        """Gives a proof of all that `history` would yield, with a line for each page."""
        query: dict[str, object] = {"key": text_of("key", key), "before": before, "limit": MAX_PAGE_ITEMS}
        return await self._prove("/v1/history", query, challenge)

    async def prove_receipt(self, id: str, *, challenge: str | None = None) -> str:
        """Gives a proof of a transaction's outcome and, unless that is pruned, its content."""
        return await self._prove(f"/v1/transactions/{quote(text_of('id', id), safe='')}", {}, challenge)

    def watch(self, prefix: str = "", *, start: int | None = None) -> Stream[Event]:
        """Yields changes under a prefix for ever, with no gap and no repeat, whichever replicas fail.

        `start` is the first version wanted. Without it, the watch starts when the iteration does. It raises if the
        ledger has lost versions that it has passed, or if the keys that it may read change. It raises Unavailable if it
        cannot connect within the timeout, or later finds no working replica for five minutes or the timeout, whichever
        is longer.
        """
        return Events(self._watcher(prefix, start, None))

    def follow(self, prefix: str = "", version: int = 0, block: str | None = None) -> Stream[Step]:
        """Is `watch` for a program that saves its place. It starts after the `version` and `block` of an earlier step.

        Steps come every few seconds even if the prefix is quiet, so that the saved place keeps ahead of pruning.
        """
        return self._watcher(prefix, version + 1, block)

    def _watcher(self, prefix: str, start: int | None, block: str | None) -> Stream[Step]:
        arguments = self._failover(math.inf), self._credentials, self._timeout, _prefix_of(prefix), start, block
        steps = CheckedWatcher(*arguments, checker=self._checker) if self._checker else Watcher(*arguments)
        return OpenedSteps(steps, self._open_event) if self._identities else steps

    async def _items(self, replies: Iterable[dict[str, Any]]) -> builtins.list[Item]:
        items = [with_value(Item, reply) for reply in replies]
        if self._identities:
            await self._open([(item, item.version, item.height) for item in items])
        return items

    async def _open_event(self, event: Event, timeout: float) -> None:
        await self._with(timeout)._open([(change, event.version, event.height) for change in event.changes])

    async def _open(self, changes: Iterable[Placed]) -> None:
        if not (sealed := [each for each in changes if (seal := each[0].sealed) and not (seal.erased or seal.opened)]):
            return
        opener = Opener(
            *(self._identities, await self._chain_id(), await self._reader(), await self._credentials()),
            # Even a plain client takes no replica's word for why it gives no body, while another may have it.
            failover=lambda cancellation: Failover(self._transport, cancellation, self._deadline(), wary=True),
            read_history=lambda cancellation, query: self._with(None, cancellation)._read_now("/v1/history", query),
        )
        await opener.open_all(sealed, self._cancellation)

    async def _reader(self) -> str:
        if self._signer and not self._token:
            return self._signer.account
        return await self._directory.token_owner(self._read_now)

    async def _read_now(self, path: str, query: dict[str, object]) -> Any:
        """Is a read of the client's own, which must be fresh whatever the caller allows for its reads."""
        return await self._with(None, consistency="linearizable")._read(path, query)

    def _deadline(self) -> float:
        return time.monotonic() + self._timeout

    def _failover(self, deadline: float) -> Failover:
        return Failover(self._transport, self._cancellation, deadline, wary=self._checker is not None)

    async def _send(self, request: Request) -> Any:
        """Gives one replica's word."""
        failover = Failover(self._transport, self._cancellation, self._deadline())
        return await first_answer(failover, lambda: failover.ask(request))

    async def _read(self, path: str, query: dict[str, object], body: bytes | None = None) -> Any:
        request = Request(path, query | self._freshness, await self._credentials() | (_JSON if body else {}), body)
        if (checker := self._checker) is None:
            return await self._send(request)
        failover, inquiry = self._failover(self._deadline()), inquiry_of(request)
        return (await first_answer(failover, lambda: checker.attest(failover, *inquiry))).answer

    def _pager(
        self, path: str, query: dict[str, Any], cursor: str, size: int | None
    ) -> Callable[[Any], Awaitable[Any]]:
        """With no size given, the first page is small, for a caller that wants only a few items."""
        later = query | {"limit": MAX_PAGE_ITEMS if size is None else size}
        return lambda position: self._read(
            path, query | {"limit": size} if position is None else later | {cursor: position}
        )

    async def _prove(self, path: str, query: dict[str, object], challenge: str | None) -> str:
        if challenge == "":
            raise ValueError("the challenge is empty; to do without it, leave it out")
        pages, cursor, before = [], None, None
        while True:
            page_query = query | self._freshness | {"cursor": cursor, "challenge": challenge}
            request, question = inquiry_of(Request(path, page_query, await self._credentials()))
            failover = self._failover(self._deadline())
            if self._checker is None:
                text = await first_answer(failover, partial(failover.fetch, request))
                page, cursor = text.decode(), reply_of(text).get("next")
            else:
                page, attested = await first_answer(
                    failover, partial(self._checker.fetch_proof, failover, request, question)
                )
                with proving():
                    if before:
                        check_follows(before, attested)
                before, cursor = attested, attested.answer.get("next")
            pages.append(page.rstrip() + "\n")
            if cursor is None:
                return "".join(pages)

    @staticmethod
    async def _settle(value: object) -> object:
        """Takes what the caller's function has returned."""
        return value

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
            return (await self._endorse(DRY_RUN, trial)).encode(), {}
        self._require_privacy()
        transaction._verify(await self._chain_id())
        assumed = {key.lower(): ASSUMED for key, _ in transaction.signatures}
        trial = replace(transaction, signatures=tuple(assumed.items()))
        if signer and assumed.pop(signer.key, None):
            trial = await self._endorse(DRY_RUN, trial)
        return trial.encode(), await self._credentials(self_signed=True) if assumed else {}

    def _require_privacy(self) -> None:
        for address in self._transport.addresses:
            if address.exposed and not self._plain_http:
                raise ValueError(
                    "plain HTTP would show credentials and signed transactions to the network: "
                    f"use https://{address.host}, or pass plain_http=True"
                )

    async def _write_headers(self) -> dict[str, str]:
        return _JSON | ({} if self._signer else await self._credentials())

    async def _deliver(self, transactions: Sequence[Transaction | Proposal], is_batch: bool) -> builtins.list[Receipt]:
        try:
            await self.seal(*transactions)
            writes = [await self._prepare(transaction, len(transactions) > 1) for transaction in transactions]
            deadline = self._deadline()
        except Cancelled:
            raise
        except Exception:  # A signing function may raise anything.
            # This call can send nothing, and must not hide an earlier one that may have committed.
            writes, deadline = [Write(transaction, b"", None) for transaction in transactions], 0
            if not any(write.in_doubt for write in writes):
                raise
        sender = await self._write_headers(), self._chain, self._chain_id, self._credentials, self._signing
        arguments = self._failover(deadline), writes, is_batch, *sender
        if self._checker is None:
            return await Delivery(*arguments).run()
        reader = self._signer.account if self._signer and not self._token else None
        return await CheckedDelivery(*arguments, checker=self._checker, reader=reader).run()

    async def _credentials(self, self_signed: bool = False) -> dict[str, str]:
        if (self._token and not self_signed) or not self._signing:
            return {"Authorization": f"Bearer {self._token}"} if self._token else {}
        return {"Authorization": f"Bearer {await self._signing.read_token(await self._chain_id())}"}

    async def _chain_id(self) -> str:
        if self._chain is None:
            try:
                self._chain = str((await self._send(Request("/v1/status")))["chain"])
            except AccessDenied as error:
                if "chain" not in error.problem:
                    raise
                self._chain = str(error.problem["chain"])
        return self._chain
