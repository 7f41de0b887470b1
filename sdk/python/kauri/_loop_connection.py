"""HTTP/1.1 on asyncio's streams, since the standard library has no client for them."""

import asyncio
import functools
import io
import os
import re
import ssl
import sys
from collections.abc import Awaitable, Mapping
from contextlib import suppress
from http.client import HTTPException, parse_headers
from typing import TypeVar

from ._cancellation import Cancellation
from ._connection import PIECE_BYTES, Connection

_T = TypeVar("_T")

_default_tls = functools.cache(ssl.create_default_context)


class LoopConnection(Connection):
    _loop: asyncio.AbstractEventLoop
    _reader: asyncio.StreamReader
    _writer: asyncio.StreamWriter | None = None
    _left: int | None
    """The bytes left of the body or of its present chunk, or None if it lasts until the connection ends."""

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        await asyncio.sleep(seconds)

    async def _in_time(self, step: Awaitable[_T]) -> _T:
        # Before Python 3.12, wait_for can swallow the caller's cancellation.
        task = asyncio.ensure_future(step)
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            if not (await asyncio.wait([task], timeout=self.patience))[0]:
                raise TimeoutError("timed out")
            return task.result()
        except (asyncio.IncompleteReadError, asyncio.LimitOverrunError) as error:
            raise HTTPException("the reply was cut short, or is not HTTP") from error
        except ConnectionError as error:
            # asyncio's own text leaves out the cause.
            raise (OSError(error.errno, os.strerror(error.errno)) if error.errno else error)
        finally:
            task.cancel()

    async def _connect(self) -> None:
        address, self._loop = self._address, asyncio.get_running_loop()
        tls = (self._tls or _default_tls()) if address.secure else None
        if address.tunnel is None:
            self._reader, self._writer = await asyncio.open_connection(*address.first_hop, ssl=tls)
        elif sys.version_info < (3, 11):
            raise ValueError("AsyncClient needs Python 3.11 to go through https_proxy")
        else:
            self._reader, self._writer = await asyncio.open_connection(*address.first_hop)
            authority = f"{address.host}:443" if address.url.port is None else address.host
            self._send("CONNECT", authority, None, address.tunnel)
            if (status := await self._read_head()) != 200:
                raise HTTPException(f"the proxy refused a tunnel, with {status}")
            assert tls is not None
            await self._writer.start_tls(tls, server_hostname=address.url.hostname)

    def _send(self, method: str, target: str, body: bytes | None, headers: Mapping[str, str]) -> None:
        assert self._writer is not None
        host = self._address.host if self._address.host.isascii() else self._address.host.encode("idna").decode()
        fields = {"Host": host, **headers, **({} if body is None else {"Content-Length": str(len(body))})}
        lines = [f"{method} {target} HTTP/1.1", *(f"{name}: {value}" for name, value in fields.items()), "", ""]
        self._writer.write("\r\n".join(lines).encode() + (body or b""))

    async def _read_head(self) -> int:
        for _ in range(10):
            first, _, rest = (await self._reader.readuntil(b"\r\n\r\n")).partition(b"\r\n")
            if not (match := re.match(rb"HTTP/1\.([01]) (\d\d\d)", first)):
                raise HTTPException(f"the reply is not HTTP: {first[:64]!r}")
            if (status := int(match[2])) >= 200:
                self._headers = parse_headers(io.BytesIO(rest))
                self._persists = match[1] == b"1" and "close" not in (self.header("Connection") or "").lower()
                return status
        raise HTTPException("the reply has no final status")

    async def connect(self) -> None:
        if self._writer is None:
            await self._in_time(self._connect())

    async def request(self, method: str, target: str, body: bytes | None, headers: Mapping[str, str]) -> int:
        self._send(method, target, body, headers)
        status = await self._in_time(self._read_head())
        self._chunked, self._in_chunks = (self.header("Transfer-Encoding") or "").lower() == "chunked", False
        length = self.header("Content-Length") or ""
        self._left = 0 if self._chunked or status in (204, 304) else int(length) if length.isdecimal() else None
        return status

    def header(self, name: str) -> str | None:
        return None if name not in self._headers else str(self._headers[name])

    async def _start_chunk(self) -> None:
        end = await self._reader.readexactly(2) if self._in_chunks else b"\r\n"
        size = re.match(rb"[0-9a-fA-F]{1,15}", await self._reader.readuntil(b"\r\n"))
        if not size or end != b"\r\n":
            raise HTTPException("a chunk of the reply is malformed")
        self._left, self._in_chunks = int(size[0], 16), True
        if self._left == 0:
            # What follows a trailer is not read, so the connection cannot be used again.
            self._persists &= await self._reader.readexactly(2) == b"\r\n"
            self._chunked = False

    async def _read(self) -> bytes:
        if self._chunked and self._left == 0:
            await self._start_chunk()
        piece = await self._reader.read(PIECE_BYTES if self._left is None else min(self._left, PIECE_BYTES))
        if self._left and not piece:
            raise HTTPException("the reply was cut short")
        self._left = self._left and self._left - len(piece)
        return piece

    async def read(self) -> bytes:
        return b"" if self.is_whole() else await self._in_time(self._read())

    def is_whole(self) -> bool:
        return self._left == 0 and not self._chunked

    def finish(self) -> bool:
        assert self._writer is not None
        # A refusal can come before all of the request has left.
        return self._persists and self.is_whole() and self._writer.transport.get_write_buffer_size() == 0

    def is_usable(self) -> bool:
        return self._loop is asyncio.get_running_loop() and not self._reader.at_eof()

    def close(self) -> None:
        with suppress(RuntimeError):  # Its loop has ended.
            if self._writer is not None:
                self._writer.transport.abort()
