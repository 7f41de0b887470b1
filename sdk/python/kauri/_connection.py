"""All that differs between the blocking client and that for asyncio is a Connection.

Each is an httpx transport with room for one socket. One pool of many would look at every socket for each
request, and would not say which socket a Cancellation must shut.
"""

import asyncio
import os
import socket
import ssl
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from typing import Any, cast

import httpx

from ._cancellation import Cancellation

_ONE_SOCKET = httpx.Limits(max_connections=1, keepalive_expiry=30)


def _plain(error: httpx.TransportError) -> OSError:
    """Gives the first cause, since the layers above it say no more than that something failed."""
    if isinstance(error, httpx.TimeoutException):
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


class Connection(ABC):
    """Carries one request at a time. Each failure is an OSError."""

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
    async def send(self, request: httpx.Request, cancellation: Cancellation) -> httpx.Response:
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

    _socket: socket.socket | None = None
    _cancellation: Cancellation | None = None

    def __init__(self, tls: ssl.SSLContext, proxy: str | None) -> None:
        self._http = httpx.HTTPTransport(verify=tls, limits=_ONE_SOCKET, proxy=proxy)

    @staticmethod
    def loop() -> None:
        return None

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        cancellation._sleep(seconds)

    def _trace(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            self._socket = details["return_value"].get_extra_info("socket")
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

    async def send(self, request: httpx.Request, cancellation: Cancellation) -> httpx.Response:
        self._cancellation, request.extensions["trace"] = cancellation, self._trace
        cancellation._interrupts.get().add(self._interrupt)
        cancellation._sleep(0)
        try:
            self._response = self._http.handle_request(request)
        except httpx.TransportError as error:
            raise _plain(error) from None
        self._pieces: Iterator[bytes] = iter(cast(httpx.SyncByteStream, self._response.stream))
        return self._response

    async def read(self) -> bytes:
        try:
            return next(self._pieces, b"")
        except httpx.TransportError as error:
            raise _plain(error) from None

    async def finish(self) -> None:
        self._unguard()
        self._response.close()

    async def close(self) -> None:
        self._unguard()
        self._http.close()


class LoopConnection(Connection):
    def __init__(self, tls: ssl.SSLContext, proxy: str | None) -> None:
        self._http = httpx.AsyncHTTPTransport(verify=tls, limits=_ONE_SOCKET, proxy=proxy)

    @staticmethod
    def loop() -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        await asyncio.sleep(seconds)

    async def send(self, request: httpx.Request, cancellation: Cancellation) -> httpx.Response:
        try:
            self._response = await self._http.handle_async_request(request)
        except httpx.TransportError as error:
            if isinstance(error, httpx.ConnectTimeout) and await self._threads_are_busy(request.url.host):
                raise OSError(
                    "asyncio looks up names on the loop's default executor, and its threads are busy"
                ) from None
            raise _plain(error) from None
        self._pieces: AsyncIterator[bytes] = aiter(cast(httpx.AsyncByteStream, self._response.stream))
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
        except httpx.TransportError as error:
            raise _plain(error) from None

    async def finish(self) -> None:
        await self._response.aclose()

    async def close(self) -> None:
        await self._http.aclose()
