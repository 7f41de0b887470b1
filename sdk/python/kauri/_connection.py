"""All that differs between the blocking client and that for asyncio is a Connection.

Each has one socket, and speaks HTTP through httpcore, the transport beneath httpx. A pool of many would look at every
socket for each request, and would not say which one a Cancellation must shut. With httpx's own requests and replies
above it, a small read would take a fifth longer.
"""

import asyncio
import os
import socket
import ssl
from abc import ABC, abstractmethod
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from contextlib import suppress
from typing import Any, cast

import anyio
import httpcore
import httpx

from ._cancellation import NEVER, Cancellation
from ._overlap import Overlap, Tasks, Threads
from ._streams import BlockingBackend, Deadline, LoopBackend

_FAILURES = (httpcore.TimeoutException, httpcore.NetworkError, httpcore.ProtocolError, httpcore.ProxyError)


def _options(tls: ssl.SSLContext, backend: object) -> dict[str, Any]:
    return {"ssl_context": tls, "keepalive_expiry": 30, "network_backend": backend}


def _by_way_of(proxy: str) -> dict[str, Any]:
    """Gives the options of a pool with room for one socket, to a proxy."""
    parsed = httpx.Proxy(proxy)
    return {"proxy": httpcore.Proxy(str(parsed.url), parsed.raw_auth), "max_connections": 1}


def _can_carry(link: httpcore.HTTPConnection | httpcore.AsyncHTTPConnection, origin: httpcore.Origin) -> bool:
    return link.can_handle_request(origin) and link.is_available() and not link.has_expired()


def _plain(error: Exception) -> OSError:
    """Gives the first cause, since the layers above it say no more than that something failed."""
    if isinstance(error, httpcore.TimeoutException):
        return TimeoutError("timed out")
    cause: BaseException = error
    for _ in range(16):
        if isinstance(cause, ssl.SSLCertVerificationError | socket.gaierror):
            return cause
        if isinstance(cause, OSError) and cause.errno and not isinstance(cause, ssl.SSLError):
            return OSError(cause.errno, os.strerror(cause.errno))
        inner = [*getattr(cause, "exceptions", ()), cause.__cause__, *cause.args]
        cause = next((each for each in inner if isinstance(each, BaseException)), cause)
    return ConnectionError(str(error)[:200] or type(error).__name__)


class Connection(Deadline, ABC):
    """Carries one request at a time. Each failure is an OSError."""

    overlap: type[Overlap]

    @abstractmethod
    def __init__(self, tls: ssl.SSLContext, proxy: str | None) -> None:
        """Connects only when there is a request."""

    @staticmethod
    @abstractmethod
    def loop() -> asyncio.AbstractEventLoop | None:
        """Gives the loop that a new connection would belong to."""

    @staticmethod
    @abstractmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        """Pauses between tries."""

    @abstractmethod
    async def send(self, request: httpcore.Request, cancellation: Cancellation) -> httpcore.Response:
        """Gives the reply as soon as its headers have come."""

    @abstractmethod
    async def read(self) -> bytes:
        """Gives the next piece of the body, or nothing at its end."""

    @abstractmethod
    async def finish(self) -> None:
        """Follows the end of the body, and frees the connection for another request."""

    @abstractmethod
    async def close(self) -> None:
        """May be called at any time, and again."""


class BlockingConnection(Connection):
    """Its coroutines block, and so never suspend."""

    overlap = Threads
    _socket: socket.socket | None = None
    _cancellation: Cancellation | None = None

    def __init__(self, tls: ssl.SSLContext, proxy: str | None) -> None:
        backend = BlockingBackend(self, self._take_socket)
        self._options = _options(tls, backend)
        self._http: httpcore.ConnectionPool | httpcore.HTTPConnection | None = None
        if proxy:
            self._http = httpcore.ConnectionPool(**self._options, **_by_way_of(proxy))

    @staticmethod
    def loop() -> None:
        return None

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        cancellation._sleep(seconds)

    def _take_socket(self, new: socket.socket) -> None:
        self._socket = new
        if self._cancellation and self._cancellation._cancelled:
            self._interrupt()

    def _interrupt(self) -> None:
        if self._socket is not None:
            with suppress(OSError):
                # SSLSocket's own method would take its TLS state from under the thread that is using it.
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def _unguard(self) -> None:
        if self._cancellation:
            self._cancellation._interrupts.get().discard(self._interrupt)
        self._cancellation = None

    async def send(self, request: httpcore.Request, cancellation: Cancellation) -> httpcore.Response:
        http, origin = self._http, request.url.origin
        if http is None or (isinstance(http, httpcore.HTTPConnection) and not _can_carry(http, origin)):
            await self.close()
            http = self._http = httpcore.HTTPConnection(origin, **self._options)
        if cancellation is not NEVER:
            self._cancellation = cancellation
            cancellation._interrupts.get().add(self._interrupt)
            cancellation._sleep(0)
        try:
            self._response = http.handle_request(request)
        except _FAILURES as error:
            raise _plain(error) from None
        self._pieces: Iterator[bytes] = iter(cast(Iterable[bytes], self._response.stream))
        return self._response

    async def read(self) -> bytes:
        try:
            return next(self._pieces, b"")
        except _FAILURES as error:
            raise _plain(error) from None

    async def finish(self) -> None:
        self._unguard()
        self._response.close()

    async def close(self) -> None:
        self._unguard()
        if self._http:
            self._http.close()


class LoopConnection(Connection):
    overlap = Tasks

    def __init__(self, tls: ssl.SSLContext, proxy: str | None) -> None:
        # This makes anyio load itself now. It takes a tenth of a second, which would count against the replica.
        anyio.get_cancelled_exc_class()
        backend = LoopBackend(self)
        self._options = _options(tls, backend)
        self._http: httpcore.AsyncConnectionPool | httpcore.AsyncHTTPConnection | None = None
        if proxy:
            self._http = httpcore.AsyncConnectionPool(**self._options, **_by_way_of(proxy))

    @staticmethod
    def loop() -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        await asyncio.sleep(seconds)

    async def send(self, request: httpcore.Request, cancellation: Cancellation) -> httpcore.Response:
        http, origin = self._http, request.url.origin
        if http is None or (isinstance(http, httpcore.AsyncHTTPConnection) and not _can_carry(http, origin)):
            await self.close()
            http = self._http = httpcore.AsyncHTTPConnection(origin, **self._options)
        try:
            self._response = await http.handle_async_request(request)
        except _FAILURES as error:
            if isinstance(error, httpcore.ConnectTimeout) and await self._threads_are_busy(origin.host.decode()):
                raise OSError(
                    "asyncio looks up names on the loop's default executor, and its threads are busy"
                ) from None
            raise _plain(error) from None
        self._pieces: AsyncIterator[bytes] = aiter(cast(AsyncIterable[bytes], self._response.stream))
        return self._response

    async def _threads_are_busy(self, host: str) -> bool:
        if ":" in host or host.replace(".", "").isdigit():
            return False
        trial = self.loop().run_in_executor(None, int)
        await asyncio.wait([trial], timeout=0.1)
        return trial.cancel()

    async def read(self) -> bytes:
        try:
            return await anext(self._pieces, b"")
        except _FAILURES as error:
            raise _plain(error) from None

    async def finish(self) -> None:
        await self._response.aclose()

    async def close(self) -> None:
        if self._http:
            await self._http.aclose()
