import builtins
import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any
from urllib.parse import quote

from ._arguments import text_of
from ._errors import NotFound, require_answer
from ._failover import Failover
from ._json import dumps
from ._opener import Opener, Placed
from ._pages import Pages, Stream
from ._queries import past_of, prefix_of, selection_of, statement_of
from ._records import (
    Block,
    BlockHeader,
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
from ._session import Session
from ._transport import Request
from ._values import with_value
from ._watch import CheckedWatcher, Events, OpenedSteps, Watcher


async def _headers(replies: list[dict[str, Any]]) -> list[BlockHeader]:
    return [build(BlockHeader, reply) for reply in replies]


class Reads(Session):
    """The calls that read and watch, and open the sealed values that they find."""

    async def get(self, key: str, *, height: int | None = None, at: datetime | None = None) -> Item | None:
        """Gives the key's item, now or at a past height or time, or None if it does not exist."""
        key = text_of("key", key)
        try:
            item = await self._read("/v1/kv", {"key": key, **past_of(height, at)})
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
        reply = await self._read("/v1/reads", past_of(height, at), dumps({"keys": keys}).encode())
        items = reply.get("items")
        require_answer(items is not None and len(items) == len(keys))
        require_answer(all(item is None or item.get("key") == key for item, key in zip(items, keys, strict=True)))
        present = iter(await self._items(filter(None, items)))
        return Reading([item and next(present) for item in items], reply["height"])

    def history(
        self,
        key: str,
        *,
        before: int | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        oldest_first: bool = False,
        page_size: int | None = None,
    ) -> Stream[Item]:
        """Yields a key's values and deletions, newest first, with when they were written, by whom and why.

        With `before`, all are below that version. The period includes `since`, and leaves out `until`.
        """
        key = text_of("key", key)
        read = self._pager("/v1/history", statement_of(key, before, since, until, oldest_first), "cursor", page_size)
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
        prefix = prefix_of(prefix)
        read = self._pager("/v1/kv", selection_of(prefix, start, end, reverse, values, height, at), "cursor", page_size)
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
        # The plain route gives the results of adds. A proof has them only if it is asked to.
        query: dict[str, object] = {"results": "true"} if self._checker else {}
        receipt = await self._read(f"/v1/transactions/{quote(id, safe='')}", query)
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
        arguments = self._failover(math.inf), self._credentials, self._timeout, prefix_of(prefix), start, block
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
            *(self._identities, await self._lineage(), await self._reader(), await self._credentials()),
            # Even a plain client takes no replica's word for why it gives no body, while another may have it.
            failover=lambda cancellation: Failover(self._transport, cancellation, self._deadline(), wary=True),
            read_history=lambda cancellation, query: self._with(None, cancellation)._read_now("/v1/history", query),
        )
        await opener.open_all(sealed, self._cancellation)
