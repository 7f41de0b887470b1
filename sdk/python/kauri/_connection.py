"""All that differs between the blocking client and that for asyncio is a Connection.

Each is an httpx transport with room for one socket. One pool of many would look at every socket for each
request, and would not say which socket a Cancellation must shut.
"""

import asyncio
import math
import os
import socket
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

import anyio
import httpx

from ._cancellation import NEVER, Cancellation

_ONE_SOCKET = httpx.Limits(max_connections=1, keepalive_expiry=30)
# So many parts of a large batch are on their way at once, so that the replicas never wait for the client.
_PARTS_AT_ONCE = 3
# A blocking write starts its timeout again whenever a few bytes leave, so it is given little at a time.
_WRITE_BYTES = 16 << 10
_NEW_STREAM = ("connect_tcp.complete", "start_tls.complete")

_T = TypeVar("_T")
Part = Callable[[Cancellation], Coroutine[Any, Any, None]]


def run_blocking(call: Coroutine[Any, Any, _T]) -> _T:
    """Needs no event loop, since over blocking connections a call runs to its end in one step."""
    try:
        call.send(None)
    except StopIteration as end:
        return cast(_T, end.value)
    raise RuntimeError("a blocking call was suspended")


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

    deadline = math.inf
    """No read or write goes on past this."""

    def _left(self, timeout: float) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        return min(timeout, left)

    def _hold_to_deadline(self, event: str, details: dict[str, Any]) -> None:
        """Takes httpx's trace. Its timeouts are for each read, so a reply that drips would never end."""
        if event.endswith("start_tls.started"):
            details["timeout"] = max(self.deadline - time.monotonic(), 0.001)
        elif event.endswith(_NEW_STREAM):
            stream = details["return_value"]
            read, write = stream.read, stream.write
            stream.read = lambda size, timeout: read(size, self._left(timeout))
            stream.write = lambda data, timeout: self._write(write, data, timeout)

    def _write(self, write: Callable[[bytes, float], object], data: bytes, timeout: float) -> object:
        return write(data, self._left(timeout))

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

    @staticmethod
    @abstractmethod
    async def overlap(parts: Sequence[Part], cancellation: Cancellation, at_once: int = _PARTS_AT_ONCE) -> None:
        """Runs a few at a time. Once it has raised, none sends anything more."""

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

    @staticmethod
    async def overlap(parts: Sequence[Part], cancellation: Cancellation, at_once: int = _PARTS_AT_ONCE) -> None:
        own = Cancellation()
        with ThreadPoolExecutor(at_once) as pool:
            try:
                cancellation._interrupts.get().add(own.cancel)
                cancellation._sleep(0)
                [*pool.map(lambda part: run_blocking(part(own)), parts)]
            finally:
                own.cancel()
                cancellation._interrupts.get().discard(own.cancel)

    def _trace(self, event: str, details: dict[str, Any]) -> None:
        self._hold_to_deadline(event, details)
        if event.endswith(_NEW_STREAM):
            self._socket = details["return_value"].get_extra_info("socket")
            if self._cancellation and self._cancellation._cancelled:
                self._interrupt()

    def _write(self, write: Callable[[bytes, float], object], data: bytes, timeout: float) -> None:
        for at in range(0, len(data), _WRITE_BYTES):
            write(data[at : at + _WRITE_BYTES], self._left(timeout))

    def _interrupt(self) -> None:
        if self._socket is not None:
            with suppress(OSError):
                # SSLSocket's own method would take its TLS state from under the thread that is using it.
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def _unguard(self) -> None:
        if self._cancellation:
            self._cancellation._interrupts.get().discard(self._interrupt)
        self._cancellation = None

    async def send(self, request: httpx.Request, cancellation: Cancellation) -> httpx.Response:
        request.extensions["trace"] = self._trace
        if cancellation is not NEVER:
            self._cancellation = cancellation
            cancellation._interrupts.get().add(self._interrupt)
            cancellation._sleep(0)
        try:
            self._response = self._http.handle_request(request)
        except httpx.TransportError as error:
            raise _plain(error) from None
        self._socket = self._response.extensions["network_stream"].get_extra_info("socket")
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
        # This makes anyio load itself now. It takes a tenth of a second, which would count against the replica.
        anyio.get_cancelled_exc_class()
        self._http = httpx.AsyncHTTPTransport(verify=tls, limits=_ONE_SOCKET, proxy=proxy)

    @staticmethod
    def loop() -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        await asyncio.sleep(seconds)

    @staticmethod
    async def overlap(parts: Sequence[Part], cancellation: Cancellation, at_once: int = _PARTS_AT_ONCE) -> None:
        left = iter(parts)

        async def work() -> None:
            for part in left:
                await part(cancellation)

        workers = [asyncio.ensure_future(work()) for _ in range(at_once)]
        try:
            await asyncio.gather(*workers)
        finally:
            for worker in workers:
                worker.cancel()

    async def _trace(self, event: str, details: dict[str, Any]) -> None:
        self._hold_to_deadline(event, details)

    async def send(self, request: httpx.Request, cancellation: Cancellation) -> httpx.Response:
        request.extensions["trace"] = self._trace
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
