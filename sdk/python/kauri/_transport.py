"""Sends requests to whichever replica answers, and stays with it."""

import json
import math
import os
import secrets
import ssl
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlencode

from ._address import Address
from ._arguments import text_of
from ._cancellation import Cancellation
from ._connection import Connection
from ._errors import KauriError, Unavailable, error_for
from ._process import PerProcess

# Seconds that a replica may wait for a commit or a quorum before another is tried.
REPLICA_WAIT = 4.0
_MAX_IDLE_CONNECTIONS = 32
# A replica repeats this header in its reply.
_REQUEST_ID = "Kauri-Request-Id"
_MAX_REPLY_BYTES = 128 << 20
# A replica of the second release would take an empty one of these for its default.
_SAFEGUARDS = ("height", "min_height", "consistency", "from", "after_block")


class Busy(KauriError):
    """A refusal that another try may get past."""

    retry_after = 0.0


RETRYABLE = (Busy, OSError, HTTPException)
FAILURES = (KauriError, OSError, HTTPException)


@dataclass(frozen=True)
class Request:
    path: str
    query: Mapping[str, object] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes | None = None
    on_sending: Callable[[], None] | None = None
    """Is called once there is a connection, before the first byte leaves."""


class Reply:
    """A body on its way. Whoever has one closes it."""

    def __init__(self, connection: Connection, keep: Callable[[], bool]) -> None:
        self.process = os.getpid()
        self._connection, self._keep = connection, keep
        self._unread, self._ended = bytearray(), False

    async def _read_more(self) -> bool:
        self._unread += (piece := await self._connection.read())
        if len(self._unread) > _MAX_REPLY_BYTES:
            raise HTTPException(f"the reply is over {_MAX_REPLY_BYTES >> 20} MiB")
        self._ended = not piece
        return not self._ended

    async def whole(self, deadline: float) -> bytes:
        while await self._read_more():
            if not self._connection.is_whole() and time.monotonic() > deadline:
                raise TimeoutError("the reply came too slowly")
        return bytes(self._unread)

    async def line(self) -> bytes:
        """Gives nothing if no whole line is left."""
        searched = 0
        while (end := self._unread.find(b"\n", searched) + 1) == 0:
            searched = len(self._unread)
            if not await self._read_more():
                return b""
        line = bytes(self._unread[:end])
        del self._unread[:end]
        return line

    async def refusal(self, status: int, deadline: float) -> KauriError:
        problem: dict[str, Any] = {}
        with suppress(ValueError, TypeError):
            problem = dict(json.loads(await self.whole(deadline)))
        if status not in (408, 429, 502, 503, 504):
            return error_for(status, problem)
        busy = Busy(status, problem)
        with suppress(ValueError):
            busy.retry_after = min(int(self._connection.header("Retry-After") or ""), 1 << 16)
        return busy

    def close(self) -> None:
        # After an interrupt, a timeout or a cancellation, part of a reply may still be on its way.
        # A watch may come here in a child, where the connection is still the parent's.
        if not (self._ended and self.process == os.getpid() and self._connection.finish() and self._keep()):
            self._connection.close()


@dataclass
class _Pool:
    # A signal handler may use the client while its thread holds the lock.
    lock: threading.RLock = field(default_factory=threading.RLock)
    idle: list[Connection] = field(default_factory=list)


class Transport:
    def __init__(self, urls: Sequence[str], tls: ssl.SSLContext | None, kind: type[Connection]) -> None:
        self.addresses = [Address(url, number) for number, url in enumerate(urls, 1)]
        if not self.addresses:
            raise ValueError("give at least one replica's URL")
        self._tls, self._kind = tls, kind
        self._pool = PerProcess(_Pool)
        self.current = 0

    async def sleep(self, seconds: float, cancellation: Cancellation) -> None:
        await self._kind.sleep(seconds, cancellation)

    async def attempt(self, replica: int, request: Request, deadline: float, cancellation: Cancellation) -> bytes:
        """Asks one replica once, and gives the body of a successful reply."""
        left = max(deadline - time.monotonic(), 0.001)
        # The replica gives up first, so that its answer names the transaction.
        query = dict(request.query, timeout=f"{math.ceil(1000 * min(0.9 * left, REPLICA_WAIT))}ms")
        patience = min(left, REPLICA_WAIT + 1 + len(request.body or b"") / 250_000)
        with closing(await self.open(replica, replace(request, query=query), patience, cancellation)) as reply:
            body = await reply.whole(deadline)
        cancellation._sleep(0)  # A reply with no stated length ends quietly when it is cancelled.
        return body

    def unavailable(self, replica: int, cause: Exception) -> Unavailable:
        problem = cause.problem if isinstance(cause, Busy) else {}
        detail = f"no replica answered in time: {self.addresses[replica]}: {cause}"
        error = Unavailable(0, {**problem, "code": "unavailable", "detail": detail})
        error.__cause__ = cause
        return error

    async def open(self, replica: int, request: Request, patience: float, cancellation: Cancellation) -> Reply:
        """Makes one request, and raises unless it succeeds."""
        query = {name: text_of(name, value) for name, value in request.query.items() if value is not None}
        for name in _SAFEGUARDS:
            if query.get(name) == "":
                raise ValueError(f"the {name} is empty; to do without it, leave it out")
        pool, address = self._pool.get(), self.addresses[replica]
        with pool.lock:
            idle = pool.idle if replica == self.current else []
            while idle and not idle[-1].is_usable():
                idle.pop().close()
            connection = idle.pop() if idle else self._kind(address, self._tls)
        connection.patience, connection.cancellation = patience, cancellation
        reply = Reply(connection, lambda: self._keep(pool, replica, connection))
        try:
            headers = {**request.headers, **address.headers, _REQUEST_ID: secrets.token_hex(16)}
            target = f"{address.prefix}{request.path}?{urlencode(query, quote_via=quote)}"
            await connection.connect()
            if request.on_sending:
                request.on_sending()
            status = await connection.request("GET" if request.body is None else "POST", target, request.body, headers)
            # A proxy's own refusal has no id.
            if connection.header(_REQUEST_ID) not in (None, headers[_REQUEST_ID]):
                raise HTTPException("the reply is to another request")
            if status >= 300:
                raise await reply.refusal(status, time.monotonic() + patience)
        except BaseException:
            reply.close()
            raise
        return reply

    def _keep(self, pool: _Pool, replica: int, connection: Connection) -> bool:
        with pool.lock:
            if wanted := replica == self.current and len(pool.idle) < _MAX_IDLE_CONNECTIONS:
                pool.idle.append(connection)
            return wanted

    def leave(self, replica: int) -> None:
        """Moves on from a replica, unless another call has done so already."""
        with self._pool.get().lock:
            if replica == self.current:
                self.current = (replica + 1) % len(self.addresses)
                self.close()

    def close(self) -> None:
        pool = self._pool.get()
        with pool.lock:
            while pool.idle:
                pool.idle.pop().close()
