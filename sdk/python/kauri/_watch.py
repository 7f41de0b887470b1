import os
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from http.client import HTTPException
from typing import Any

from ._errors import error_for
from ._failover import Failover, PastSearch, backoff, lacks_past
from ._json import loads
from ._pages import Stream
from ._records import Change, Event, Step, build, with_value
from ._transport import FAILURES, RETRYABLE, Reply, Request

# Replicas send progress at least every 5 s, so this much silence is a dead stream.
_SILENCE = 12.0
# Seconds that a watch rides out once it has connected, unless the timeout is longer.
_LONGEST_OUTAGE = 300.0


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
    raise HTTPException("the stream of events ended")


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
    past: PastSearch = field(default_factory=PastSearch)

    async def __anext__(self) -> Step:
        if not self.connected and self.failing_since is None:
            self.failing_since = time.monotonic()
        while not self.closed:
            try:
                return await self._follow()
            except FAILURES as error:
                if not isinstance(error, RETRYABLE) and not lacks_past(error):
                    raise
                await self._leave(error)
        raise StopAsyncIteration

    async def _leave(self, cause: Exception) -> None:
        failover = self.failover
        if self.failing_since is None:
            self.failing_since = time.monotonic()
        failover.cancellation._sleep(0)
        self.past.note(failover, cause)
        if not lacks_past(cause):
            limit = max(self.timeout, _LONGEST_OUTAGE) if self.connected else self.timeout
            if time.monotonic() - self.failing_since >= limit:
                raise self.past.refusal or failover.transport.unavailable(failover.replica, cause)
            await failover.transport.sleep(backoff(self.failures), failover.cancellation)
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
            self._hang_up()
            raise

    def _take(self, version: int, is_transaction: bool, data: Any) -> Step:
        wanted = int(self.next or 0)
        advanced = version >= wanted
        changes = [with_value(Change, change) for change in data.get("changes", [])]
        foreign = not all(change.key.startswith(self.prefix) for change in changes)
        if foreign or version + 1 < wanted or (is_transaction and not advanced):
            raise HTTPException("the reply is to another request")
        if not self.is_new and not advanced and data.get("state", "ready") != "ready":
            # It has had time to send what it has, and others may have more.
            raise HTTPException(f"the replica's state is {data['state']!r}")
        if advanced or not self.is_new or not self.connected:
            self.failures, self.failing_since = 0, None
        if advanced or not self.is_new:
            self.past = PastSearch()  # The stream works, so what goes missing later is another matter.
        self.next, self.block, self.connected, self.is_new = version + 1, data.get("block"), True, False
        return Step(version, self.block, build(Event, data, changes=changes) if is_transaction else None)

    def _hang_up(self) -> None:
        if self.reply is not None:
            self.reply.close()
        self.reply = None

    def close(self) -> None:
        self.closed = True
        self._hang_up()

    def __del__(self) -> None:
        self.close()


@dataclass(repr=False, eq=False)
class Events(Stream[Event]):
    steps: Stream[Step]

    async def __anext__(self) -> Event:
        while (event := (await anext(self.steps)).event) is None:
            pass
        return event

    def close(self) -> None:
        self.steps.close()
