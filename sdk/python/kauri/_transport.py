"""Sends requests to whichever replica answers, and stays with it."""

import asyncio
import functools
import json
import math
import os
import secrets
import ssl
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import anyio
import httpcore

from ._address import Address
from ._arguments import text_of
from ._cancellation import Cancellation
from ._connection import Connection
from ._errors import KauriError, Unavailable, error_for
from ._process import PerProcess

# Seconds that a replica may wait for a commit or a quorum before another is tried.
REPLICA_WAIT = 4.0
SEALED = "/v1/sealed"
# So many of a loop's calls are under way at once, which leaves most of the usual 1,024 files to the program.
_MAX_CONNECTIONS = 100
# A replica repeats this header in its reply.
_REQUEST_ID = "Kauri-Request-Id"
_MAX_REFUSAL_BYTES = 1 << 20
# A replica of the second release would take an empty one of these for its default.
_SAFEGUARDS = ("height", "min_height", "consistency", "from", "after_block")


class Busy(KauriError):
    """A refusal that another try may get past."""

    retry_after = 0.0


class OtherReply(ConnectionError):
    def __str__(self) -> str:
        return "the reply is to another request"


RETRYABLE = (Busy, OSError)
FAILURES = (KauriError, OSError)


@dataclass(frozen=True)
class Request:
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes | None = None
    on_sending: Callable[[], None] | None = None
    """Is called once there is a connection, before the first byte of the body leaves."""


@dataclass
class _Body:
    content: bytes
    on_sending: Callable[[], None]

    def __iter__(self) -> Iterator[bytes]:
        self.on_sending()
        yield self.content

    async def __aiter__(self) -> AsyncIterator[bytes]:
        self.on_sending()
        yield self.content


def _header(response: httpcore.Response, name: str, default: str) -> str:
    wanted = name.lower().encode()
    found = [value.decode("latin-1") for each, value in response.headers if each.lower() == wanted]
    return ", ".join(found) if found else default


def _largest_reply(path: str) -> int:
    """Gives the most bytes that a correct replica sends, or that one of its events takes."""
    if path in ("/v1/transactions", SEALED):
        return 1 << 20
    # JSON may take six bytes for one. Only a plain page is measured after that, at 8 MiB, and a transaction is 2 MiB.
    is_large = path.startswith(("/v1/proofs", "/v1/blocks/")) or path.endswith(("/proof", "/batch", "/batches"))
    return (64 if is_large else 16) << 20


class Reply:
    """A body on its way. Whoever has one closes it."""

    def __init__(self, connection: Connection, idle: list[Connection], most_bytes: int) -> None:
        self.process = os.getpid()
        self._connection, self._idle, self._most_bytes = connection, idle, most_bytes
        self._unread, self._ended = bytearray(), False

    async def _read_more(self) -> bool:
        self._unread += (piece := await self._connection.read())
        if len(self._unread) > self._most_bytes:
            raise ConnectionError(f"the reply is over {self._most_bytes >> 20} MiB")
        self._ended = not piece
        return not self._ended

    async def whole(self, deadline: float) -> bytes:
        self._connection.deadline = deadline
        while await self._read_more():
            pass
        return bytes(self._unread)

    async def line(self) -> bytes:
        """Gives nothing if no whole line is left."""
        searched, self._connection.deadline = 0, math.inf
        while (end := self._unread.find(b"\n", searched) + 1) == 0:
            searched = len(self._unread)
            if not await self._read_more():
                return b""
        line = bytes(self._unread[:end])
        del self._unread[:end]
        return line

    async def refusal(self, response: httpcore.Response) -> KauriError:
        self._most_bytes = _MAX_REFUSAL_BYTES
        problem: dict[str, Any] = {}
        with suppress(ValueError, TypeError, RecursionError):
            problem = dict(json.loads(await self.whole(self._connection.deadline)))
        if response.status not in (408, 429, 502, 503, 504):
            return error_for(response.status, problem)
        busy = Busy(response.status, problem)
        with suppress(ValueError):
            busy.retry_after = min(int(_header(response, "Retry-After", "")), 1 << 16)
        return busy

    async def close(self) -> None:
        # After an interrupt, a timeout or a cancellation, part of a reply may still be on its way.
        # A watch may come here in a child, where the connection is still the parent's.
        if self._ended and self.process == os.getpid() and len(self._idle) < _MAX_CONNECTIONS:
            self._ended = False
            await self._connection.finish()
            self._idle.append(self._connection)
        else:
            await self._connection.close()


@dataclass
class _Pool:
    # A signal handler may use the client while its thread holds the lock.
    lock: threading.RLock = field(default_factory=threading.RLock)
    loop: asyncio.AbstractEventLoop | None = None
    turns: asyncio.Semaphore | None = None
    """A blocking client needs none, since each of its connections has a thread."""
    idle: dict[str | None, list[Connection]] = field(default_factory=dict)
    """It is by proxy. A connection moves to another replica by itself."""


@functools.cache
def _default_tls(is_needed: bool) -> ssl.SSLContext:
    """Reading the system's authorities takes tens of milliseconds, so a client with no use for them does not."""
    return ssl.create_default_context() if is_needed else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Transport:
    def __init__(self, urls: Sequence[str], tls: ssl.SSLContext | None, kind: type[Connection]) -> None:
        self.addresses = [Address(url, number) for number, url in enumerate(urls, 1)]
        if not self.addresses:
            raise ValueError("give at least one replica's URL")
        self._tls, self.kind = tls, kind
        self._pools = PerProcess(_Pool)
        self.current = 0

    def _pool(self) -> _Pool:
        pool, loop = self._pools.get(), self.kind.loop()
        if pool.loop is not loop:
            pool.loop, pool.turns, pool.idle = loop, asyncio.Semaphore(_MAX_CONNECTIONS), {}
        return pool

    async def attempt(self, replica: int, request: Request, deadline: float, cancellation: Cancellation) -> bytes:
        """Asks one replica once, and gives the body of a successful reply."""
        if (turns := self._pool().turns) is None:
            return await self._exchange(replica, request, deadline, cancellation)
        if not turns.locked():
            await turns.acquire()
        else:
            with anyio.move_on_after(deadline - time.monotonic()) as wait:
                await turns.acquire()
            if wait.cancelled_caught:
                raise TimeoutError(f"all {_MAX_CONNECTIONS} of the client's connections were in use")
        try:
            return await self._exchange(replica, request, deadline, cancellation)
        finally:
            turns.release()

    async def _exchange(self, replica: int, request: Request, deadline: float, cancellation: Cancellation) -> bytes:
        left = max(deadline - time.monotonic(), 0.001)
        # The replica gives up first, so that its answer names the transaction.
        query = {**request.query, "timeout": f"{math.ceil(1000 * min(0.9 * left, REPLICA_WAIT))}ms"}
        patience = min(left, REPLICA_WAIT + 1 + len(request.body or b"") / 250_000)
        timed = Request(request.path, query, request.headers, request.body, request.on_sending)
        reply = await self.open(replica, timed, patience, cancellation)
        try:
            body = await reply.whole(deadline)
        finally:
            await reply.close()
        cancellation._sleep(0)  # A reply with no stated length ends quietly when it is cancelled.
        return body

    def unavailable(self, replica: int, cause: Exception) -> Unavailable:
        problem = cause.problem if isinstance(cause, Busy) else {}
        detail = f"no replica answered in time: {self.addresses[replica]}: {cause}"
        error = Unavailable(0, {**problem, "code": "unavailable", "detail": detail})
        error.__cause__ = cause
        return error

    async def open(self, replica: int, request: Request, patience: float, cancellation: Cancellation) -> Reply:
        """Makes one request, and raises unless it succeeds.

        The headers, or all of a refusal, must come within `patience` seconds. So must each later piece of the body.
        """
        address, id = self.addresses[replica], secrets.token_hex(16)
        headers = {**request.headers, **address.headers, _REQUEST_ID: id}
        if request.body is not None:
            headers["Content-Length"] = str(len(request.body))
        outgoing = httpcore.Request(
            b"GET" if request.body is None else b"POST",
            address.locate(f"{request.path[1:]}?{_query_text(request.query)}"),
            headers=[*headers.items()],
            content=_Body(request.body or b"", request.on_sending) if request.on_sending else request.body,
            extensions={"timeout": {"connect": patience, "read": patience, "write": patience}},
        )
        idle = self._pool().idle.setdefault(address.proxy, [])
        try:
            connection = idle.pop()
        except IndexError:
            tls = self._tls or _default_tls(any(each.secure for each in self.addresses))
            connection = self.kind(tls, address.proxy)
        reply, connection.deadline = Reply(connection, idle, _largest_reply(request.path)), time.monotonic() + patience
        try:
            response = await connection.send(outgoing, cancellation)
            # A proxy's own refusal has no id.
            if _header(response, _REQUEST_ID, id) != id:
                raise OtherReply()
            if response.status >= 300:
                raise await reply.refusal(response)
        except BaseException:
            await reply.close()
            raise
        return reply

    def leave(self, replica: int) -> None:
        """Moves on from a replica, unless another call has done so already."""
        with self._pools.get().lock:
            if replica == self.current:
                self.current = (replica + 1) % len(self.addresses)

    async def close(self) -> None:
        for idle in [*self._pool().idle.values()]:
            with suppress(IndexError):
                while True:
                    await idle.pop().close()


def _query_text(query: Mapping[str, object]) -> str:
    for name in _SAFEGUARDS:
        if query.get(name) == "":
            raise ValueError(f"the {name} is empty; to do without it, leave it out")
    given = ((name, value) for name, value in query.items() if value is not None)
    return "&".join(f"{name}={quote(text_of(name, value), safe='')}" for name, value in given)
