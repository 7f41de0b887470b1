"""All that differs between the blocking client and that for asyncio is a Connection."""

import socket
import ssl
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection

from ._address import Address
from ._cancellation import Cancellation

PIECE_BYTES = 1 << 16


class Connection(ABC):
    """Carries one request at a time. Each wait ends with TimeoutError after `patience` seconds of silence."""

    patience: float
    cancellation: Cancellation

    def __init__(self, address: Address, tls: ssl.SSLContext | None) -> None:
        self._address = address
        self._tls = tls

    @staticmethod
    @abstractmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        """Pauses between tries."""

    @abstractmethod
    async def connect(self) -> None:
        """Comes before each request. If it fails, nothing was sent."""

    @abstractmethod
    async def request(self, method: str, target: str, body: bytes | None, headers: Mapping[str, str]) -> int:
        """Gives the reply's status."""

    @abstractmethod
    def header(self, name: str) -> str | None:
        """Gives a header of the reply."""

    @abstractmethod
    async def read(self) -> bytes:
        """Gives the next piece of the body, or nothing at its end."""

    @abstractmethod
    def is_whole(self) -> bool:
        """Says whether all of the body is known to have been read."""

    @abstractmethod
    def finish(self) -> bool:
        """Ends the request, and says whether another may follow."""

    @abstractmethod
    def is_usable(self) -> bool:
        """Says so of one that has been idle."""

    @abstractmethod
    def close(self) -> None:
        """May be called at any time, and again."""


class BlockingConnection(Connection):
    """Its coroutines block, and so never suspend."""

    _response: HTTPResponse

    def __init__(self, address: Address, tls: ssl.SSLContext | None) -> None:
        super().__init__(address, tls)
        host, port = address.first_hop
        self._http = HTTPSConnection(host, port, context=tls) if address.secure else HTTPConnection(host, port)
        if address.tunnel is not None:
            self._http.set_tunnel(address.host, headers=address.tunnel)
        self._held = ExitStack()

    @staticmethod
    async def sleep(seconds: float, cancellation: Cancellation) -> None:
        cancellation._sleep(seconds)

    async def connect(self) -> None:
        if self._http.sock is None:
            self._http.timeout = self.patience
            self._http.connect()
        assert isinstance(self._http.sock, socket.socket)
        self._http.sock.settimeout(self.patience)
        self._held.enter_context(self.cancellation._guarding(self._http.sock))

    async def request(self, method: str, target: str, body: bytes | None, headers: Mapping[str, str]) -> int:
        self._http.request(method, target, body, headers)
        self._response = self._held.enter_context(self._http.getresponse())
        return self._response.status

    def header(self, name: str) -> str | None:
        return self._response.getheader(name)

    async def read(self) -> bytes:
        piece = self._response.read1(PIECE_BYTES)
        if not piece and self._response.length:
            raise HTTPException("the reply was cut short")
        return piece

    def is_whole(self) -> bool:
        return self._response.length == 0

    def finish(self) -> bool:
        self._held.close()
        return self._http.sock is not None

    def is_usable(self) -> bool:
        # A write to a connection that the replica has closed would be in doubt for no reason.
        assert isinstance(self._http.sock, socket.socket)
        try:
            self._http.sock.settimeout(0)
            socket.socket.recv(self._http.sock, 1, socket.MSG_PEEK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def close(self) -> None:
        self._held.close()
        self._http.close()
