"""Sends requests to whichever replica answers, and stays with it."""

import json
import math
import random
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from ._errors import Cancelled, KauriError, Unavailable, error_for

# Seconds that a replica may wait for a commit or a quorum before another is tried.
_REPLICA_WAIT = 4.0
_MAX_IDLE_CONNECTIONS = 32


class Cancellation:
    """Lets one thread end calls that block in others."""

    def __init__(self) -> None:
        self._cancelled = threading.Event()
        self._sockets: set[socket.socket] = set()

    def cancel(self) -> None:
        self._cancelled.set()
        for connection in self._sockets.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _sleep(self, seconds: float) -> None:
        if self._cancelled.wait(seconds):
            raise Cancelled()

    @contextmanager
    def _guarding(self, connection: socket.socket) -> Iterator[None]:
        self._sockets.add(connection)
        try:
            self._sleep(0)
            yield
        finally:
            self._sockets.discard(connection)


class Busy(KauriError):
    """A refusal that another try may get past."""

    retry_after = 0.0


RETRYABLE = (Busy, OSError, HTTPException)


@dataclass(frozen=True)
class Request:
    path: str
    query: Mapping[str, object] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes | None = None


def backoff(failures: int) -> float:
    """A random pause that grows with the number of failures, so that clients do not return in step."""
    return min(0.01 * math.pow(2, min(failures, 10)), 1.0) * random.uniform(0.5, 1)


def _refusal(response: HTTPResponse) -> KauriError:
    problem: dict[str, Any] = {}
    with suppress(ValueError, TypeError):
        problem = dict(json.loads(response.read()))
    if response.status not in (408, 429, 502, 503, 504):
        return error_for(response.status, problem)
    busy = Busy(response.status, problem)
    with suppress(ValueError):
        busy.retry_after = int(response.getheader("Retry-After", ""))
    return busy


class Transport:
    def __init__(self, urls: Sequence[str], tls: ssl.SSLContext | None) -> None:
        self._urls = [urlsplit(url.rstrip("/")) for url in urls]
        if not urls or any(url.scheme not in ("http", "https") or not url.hostname for url in self._urls):
            raise ValueError(f"give one or more URLs that start with http:// or https://, not {urls!r}")
        self._tls = tls
        self._lock = threading.Lock()
        self._idle: list[HTTPConnection] = []
        self.current = 0

    def send(self, request: Request, deadline: float, cancellation: Cancellation) -> bytes:
        """Gives the body of the first successful reply."""
        last: Exception | None = None
        failures = 0
        while True:
            replica, left = self.current, max(deadline - time.monotonic(), 0.001)
            # The replica gives up first, so that its answer names the transaction.
            query = dict(request.query, timeout=f"{math.ceil(1000 * min(0.9 * left, _REPLICA_WAIT))}ms")
            patience = min(left, _REPLICA_WAIT + 1 + len(request.body or b"") / 250_000)
            try:
                with self.open(replace(request, query=query), patience, cancellation) as response:
                    return response.read()
            except RETRYABLE as error:
                if isinstance(error, Busy) or not isinstance(last, Busy):
                    last = error
                pause = max(backoff(failures), error.retry_after if isinstance(error, Busy) else 0)
            cancellation._sleep(0)
            self.leave(replica)
            if time.monotonic() + pause >= deadline:
                problem = last.problem if isinstance(last, Busy) else {}
                detail = f"no replica answered in time: {last}"
                raise Unavailable(0, {**problem, "code": "unavailable", "detail": detail}) from last
            cancellation._sleep(pause)
            failures += 1

    @contextmanager
    def open(self, request: Request, patience: float, cancellation: Cancellation) -> Iterator[HTTPResponse]:
        """Makes one request, and raises unless it succeeds."""
        query = urlencode({name: value for name, value in request.query.items() if value is not None}, quote_via=quote)
        with self._lock:
            replica = self.current
            connection = self._idle.pop() if self._idle else None
        url = self._urls[replica]
        if connection is None:
            secure = url.scheme == "https"
            connection = HTTPSConnection(url.netloc, context=self._tls) if secure else HTTPConnection(url.netloc)
        reusable = False
        try:
            if connection.sock is None:
                connection.timeout = patience
                connection.connect()
            assert connection.sock is not None
            connection.sock.settimeout(patience)
            with cancellation._guarding(connection.sock):
                method = "GET" if request.body is None else "POST"
                connection.request(method, f"{url.path}{request.path}?{query}", request.body, dict(request.headers))
                with connection.getresponse() as response:
                    try:
                        if response.status >= 300:
                            raise _refusal(response)
                        yield response
                    finally:
                        reusable = response.isclosed()
        finally:
            with self._lock:
                if reusable and replica == self.current and len(self._idle) < _MAX_IDLE_CONNECTIONS:
                    self._idle.append(connection)
                else:
                    connection.close()

    def leave(self, replica: int) -> None:
        """Moves on from a replica, unless another call has done so already."""
        with self._lock:
            if replica == self.current:
                self.current = (replica + 1) % len(self._urls)
                self._close_idle()

    def close(self) -> None:
        with self._lock:
            self._close_idle()

    def _close_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()
