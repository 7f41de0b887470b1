import os
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from ._checker import CHANGES, MAX_PAGE_ITEMS, Checker, inquiry_of
from ._errors import KauriError, error_for
from ._failover import Failover, Search, backoff
from ._json import loads
from ._pages import Stream
from ._proof.attestation import Attested
from ._records import Change, Event, Step, build
from ._transport import FAILURES, OtherReply, Reply, Request
from ._values import with_value

# Replicas send progress at least every 5 s, so this much silence is a dead stream.
_SILENCE = 12.0
# Seconds that a watch rides out once it has connected, unless the timeout is longer.
_LONGEST_OUTAGE = 300.0
# A checked watch lets changes gather for this long, since each page of them costs every validator a signature.
_POLL_PAUSE = 0.02


async def _read_event(reply: Reply) -> tuple[int, bool, Any]:
    """Gives the next event that has an id: that, whether it is a transaction, and its data."""
    fields: dict[bytes, bytes] = {}
    # A child that read on would take events from its parent.
    while os.getpid() == reply.process and (line := await reply.line()):
        name, _, value = line.strip().partition(b":")
        if name in (b"id", b"event", b"data"):
            fields[name] = value.strip()
        elif not line.strip():
            # Other errors are left for the next connection to confirm, since a fresh token may get past them.
            # This one is not, since a replica of the second release would resume past it.
            if fields.get(b"event") == b"error" and (problem := loads(fields[b"data"])).get("code") == "rights_changed":
                raise error_for(403, problem)
            if fields.get(b"id", b"").isdigit():
                return int(fields[b"id"]), fields.get(b"event") == b"transaction", loads(fields.get(b"data", b"{}"))
            fields = {}
    raise ConnectionError("the stream of events ended")


@dataclass(repr=False, eq=False)
class Watcher(Stream[Step]):
    """A watch's place in the ledger. It keeps that if a wait for an event is cancelled."""

    failover: Failover
    credentials: Callable[[], Awaitable[dict[str, str]]]
    timeout: float
    prefix: str
    next: int | None
    """The first version not yet seen."""
    block: str | None = None
    """The block that ordered the version before it."""
    connected: bool = False
    failures: int = 0
    """How many streams have ended since one last worked."""
    failing_since: float | None = None
    reply: Reply | None = None
    is_new: bool = True
    """Set until the reply has given an event."""
    closed: bool = False
    search: Search = field(default_factory=Search)

    async def __anext__(self) -> Step:
        if not self.connected and self.failing_since is None:
            self.failing_since = time.monotonic()
        while not self.closed:
            try:
                return await self._follow()
            except FAILURES as error:
                await self._leave(error)
        raise StopAsyncIteration

    async def _leave(self, cause: Exception) -> None:
        failover = self.failover
        if self.failing_since is None:
            self.failing_since = time.monotonic()
        failover.cancellation._sleep(0)
        if not self.search.note(failover, cause):
            limit = max(self.timeout, _LONGEST_OUTAGE) if self.connected else self.timeout
            if time.monotonic() - self.failing_since >= limit or (not self.connected and failover.is_hopeless(cause)):
                raise self.search.refusal or failover.transport.unavailable(failover.replica, cause)
            await failover.transport.kind.sleep(backoff(self.failures), failover.cancellation)
        failover.move_on()
        self.failures += 1

    async def _follow(self) -> Step:
        try:
            if self.reply is None:
                query = {"prefix": self.prefix, "from": self.next, "after_block": self.block}
                request, f = Request("/v1/events", query, await self.credentials()), self.failover
                self.reply, self.is_new = await f.transport.open(f.replica, request, _SILENCE, f.cancellation), True
            return self._take(*await _read_event(self.reply))
        except BaseException:
            await self._hang_up()
            raise

    def _take(self, version: int, is_transaction: bool, data: Any) -> Step:
        wanted = int(self.next or 0)
        advanced = version >= wanted
        changes = [with_value(Change, change) for change in data.get("changes", [])]
        foreign = not all(change.key.startswith(self.prefix) for change in changes)
        if foreign or version + 1 < wanted or (is_transaction and not advanced):
            raise OtherReply()
        if not self.is_new and not advanced and data.get("state", "ready") != "ready":
            # It has had time to send what it has, and others may have more.
            raise ConnectionError(f"the replica's state is {data['state']!r}")
        if advanced or not self.is_new or not self.connected:
            self.failures, self.failing_since = 0, None
        if advanced or not self.is_new:
            self.search = Search()  # The stream works, so what goes missing later is another matter.
        self.next, self.block, self.connected, self.is_new = version + 1, data.get("block"), True, False
        return Step(version, self.block, build(Event, data, changes=changes) if is_transaction else None)

    async def _hang_up(self) -> None:
        reply, self.reply = self.reply, None
        if reply is not None:
            await reply.close()

    async def aclose(self) -> None:
        self.closed = True
        await self._hang_up()


@dataclass(repr=False, eq=False, kw_only=True)
class CheckedWatcher(Watcher):
    """A stream cannot show that it has left nothing out, so this asks for attested pages of changes."""

    checker: Checker
    steps: deque[Step] = field(default_factory=deque)
    awaited: int = 0
    """The height that the next page waits for."""
    pause: float = 0.0

    async def _follow(self) -> Step:
        while not self.steps:
            await self.failover.transport.kind.sleep(self.pause, self.failover.cancellation)
            try:
                self._take_page(await self._read_page())
            except KauriError as error:
                if error.code != "height_not_reached" or not self.awaited:
                    raise
                self.awaited = 0  # A fresh answer shows whether that is true.
        return self.steps.popleft()

    async def _read_page(self) -> Attested:
        place = {"from": self.next, "after_block": self.block, "min_height": self.awaited}
        request = Request(CHANGES, {"prefix": self.prefix, "limit": MAX_PAGE_ITEMS, **place}, await self.credentials())
        self.failover.deadline = time.monotonic() + 2 * _SILENCE
        return await self.checker.attest(self.failover, *inquiry_of(request))

    def _take_page(self, page: Attested) -> None:
        items, through = page.answer["items"], page.answer["through"]
        for version, group in groupby(items, lambda item: item["version"]):
            first, *others = group
            changes = [with_value(Change, item) for item in (first, *others)]
            # One that may not see the transaction gets its version for an id, as in a stream.
            event = build(Event, {"id": f"{version:064x}", **first}, changes=changes)
            self.steps.append(Step(version, first.get("block"), event))
        self.next, self.block = through["version"] + 1, through["block"]
        self.steps.append(Step(through["version"], self.block, None))
        # Only a page that has not moved on is known to have reached the latest version.
        self.awaited = page.height + 1 if page.question.first in (0, self.next) else 0
        self.pause = _POLL_PAUSE if len(items) < MAX_PAGE_ITEMS else 0
        self.connected, self.failures, self.failing_since, self.search = True, 0, None, Search()


@dataclass(repr=False, eq=False)
class OpenedSteps(Stream[Step]):
    """Opens each step's sealed values. It holds the step meanwhile, so that a cancelled wait loses nothing."""

    steps: Watcher
    open: Callable[[Event, float], Awaitable[None]]
    held: Step | None = None

    async def __anext__(self) -> Step:
        self.held = step = self.held or await anext(self.steps)
        if step.event:
            await self.open(step.event, max(self.steps.timeout, _LONGEST_OUTAGE))
        self.held = None
        return step

    async def aclose(self) -> None:
        self.held = None
        await self.steps.aclose()


@dataclass(repr=False, eq=False)
class Events(Stream[Event]):
    steps: Stream[Step]

    async def __anext__(self) -> Event:
        while (event := (await anext(self.steps)).event) is None:
            pass
        return event

    async def aclose(self) -> None:
        await self.steps.aclose()
