"""Holds httpcore's sockets to a deadline. Its own timeouts are for each read, so a reply that drips would never end."""

import math
import select
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any

import httpcore

# A blocking write starts its timeout again whenever a few bytes leave, so it is given little at a time.
_WRITE_BYTES = 16 << 10
# On a loop each read has a fixed cost, so it takes all that asyncio may have ready.
_READ_BYTES = 256 << 10


class Deadline:
    deadline = math.inf
    """No read or write goes on past this."""

    def left(self, timeout: float | None) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        return left if timeout is None else min(timeout, left)


class BlockingBackend(httpcore.SyncBackend):
    """It shows each new socket to `on_socket`, so that another thread can shut it."""

    def __init__(self, limit: Deadline, on_socket: Callable[[socket.socket], None]) -> None:
        self.limit, self.on_socket = limit, on_socket

    def connect_tcp(self, *arguments: Any, **options: Any) -> httpcore.NetworkStream:
        return _BlockingStream(super().connect_tcp(*arguments, **options), self)


class _BlockingStream(httpcore.NetworkStream):
    def __init__(self, stream: httpcore.NetworkStream, backend: BlockingBackend) -> None:
        self._stream, self._backend, self._left = stream, backend, backend.limit.left
        backend.on_socket(stream.get_extra_info("socket"))

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        return self._stream.read(max_bytes, self._left(timeout))

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        for at in range(0, len(buffer), _WRITE_BYTES):
            self._stream.write(buffer[at : at + _WRITE_BYTES], self._left(timeout))

    def close(self) -> None:
        self._stream.close()

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.NetworkStream:
        secure = self._stream.start_tls(ssl_context, server_hostname, _time_to_shake_hands(self._backend.limit))
        return _BlockingStream(secure, self._backend)

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)


class LoopBackend(httpcore.AsyncNetworkBackend):
    def __init__(self, limit: Deadline) -> None:
        self._limit = limit

    async def connect_tcp(self, *arguments: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        return _LoopStream(await httpcore.AnyIOBackend().connect_tcp(*arguments, **options), self._limit)


class _LoopStream(httpcore.AsyncNetworkStream):
    def __init__(self, stream: httpcore.AsyncNetworkStream, limit: Deadline) -> None:
        # Finding the socket takes a twentieth of a small read, so that is done once.
        self._stream, self._limit, self._socket = stream, limit, stream.get_extra_info("socket")

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        return await self._stream.read(_READ_BYTES, self._limit.left(timeout))

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        await self._stream.write(buffer, self._limit.left(timeout))

    async def aclose(self) -> None:
        await self._stream.aclose()

    async def start_tls(
        self,
        ssl_context: ssl.SSLContext,
        server_hostname: str | None = None,
        timeout: float | None = None,
    ) -> httpcore.AsyncNetworkStream:
        secure = await self._stream.start_tls(ssl_context, server_hostname, _time_to_shake_hands(self._limit))
        return _LoopStream(secure, self._limit)

    def get_extra_info(self, info: str) -> Any:
        if info != "is_readable" or not hasattr(select, "poll") or self._socket.fileno() < 0:
            return self._stream.get_extra_info(info)
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return bool(poll.poll(0))


def _time_to_shake_hands(limit: Deadline) -> float:
    """Never raises, since only the handshake's own failure closes the socket."""
    return max(limit.deadline - time.monotonic(), 0.001)
