import copy
import re
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from ._age import Identities, IdentityFile
from ._arguments import seconds_of
from ._cancellation import NEVER, Cancellation
from ._checker import MAX_PAGE_ITEMS, Checker, inquiry_of
from ._connection import BlockingConnection, Connection
from ._directory import Directory, Recipients
from ._errors import AccessDenied
from ._failover import Failover, first_answer
from ._signer import Signer
from ._signing import Signing
from ._transport import Request, Transport

_Self = TypeVar("_Self", bound="Session")
JSON = {"Content-Type": "application/json"}


class Session:
    """A client's settings and credentials. The kind of connection decides whether its coroutines block or suspend."""

    _kind: type[Connection] = BlockingConnection

    def __init__(
        self,
        urls: str | Sequence[str],
        *,
        token: str | None = None,
        signer: Signer | None = None,
        chain: str | None = None,
        genesis: str | bytes | None = None,
        account: str | None = None,
        identity: IdentityFile | Sequence[IdentityFile] = (),
        recipients: Recipients | None = None,
        timeout: float = 30.0,
        tls: ssl.SSLContext | None = None,
        plain_http: bool = False,
    ) -> None:
        self._transport = Transport([urls] if isinstance(urls, str) else urls, tls, self._kind)
        self._token = token and token.strip()
        if self._token and not re.fullmatch("[!-~]+", self._token):
            raise ValueError("a token is printable ASCII with no spaces")
        has_password = any("Authorization" in address.headers for address in self._transport.addresses)
        if self._token and has_password:
            raise ValueError("a URL's password and a token both need the Authorization header; give one of them")
        self._signer, self._plain_http = signer, plain_http
        self._signing = Signing(signer, self._settle) if signer else None
        if self._token or signer or has_password:
            self._require_privacy()
        if chain is not None and not re.fullmatch("[0-9a-fA-F]{64}", chain):
            raise ValueError("a chain id is 64 hex digits")
        self._checker = None if genesis is None else Checker(genesis, signer.account if signer else account)
        if self._checker and chain and chain.lower() != self._checker.chain:
            raise ValueError(f"the genesis is that of chain {self._checker.chain}, not {chain}")
        self._chain = self._checker.chain if self._checker else chain
        self._lineages: dict[str, list[str]] = {}
        """Each copy that `with_options` makes shares this."""
        self._identities = Identities(identity)
        self._directory = Directory(recipients or {}, self._checker is not None)
        self._timeout = seconds_of(timeout)
        self._cancellation = NEVER
        self._freshness: dict[str, object] = {}

    def _with(
        self: _Self,
        timeout: float | None,
        cancellation: Cancellation | None = None,
        consistency: str | None = None,
        min_height: int | None = None,
    ) -> _Self:
        other = copy.copy(self)
        other._timeout = self._timeout if timeout is None else seconds_of(timeout)
        other._cancellation = cancellation or self._cancellation
        given = {"consistency": consistency, "min_height": min_height}
        other._freshness = self._freshness | {name: value for name, value in given.items() if value is not None}
        return other

    @property
    def height(self) -> int:
        """The highest that has been proved, or 0 with no `genesis`. No later call accepts a lower one."""
        return self._checker.height if self._checker else 0

    async def _reader(self) -> str:
        if self._signer and not self._token:
            return self._signer.account
        return await self._directory.token_owner(self._read_now)

    async def _lineage(self) -> list[str]:
        """Gives the chains that a stored body may name: this one, and those that it was refounded from."""
        if self._checker:
            return [chain.hex() for chain in self._checker.lineage]
        if (chain := (await self._chain_id()).lower()) not in self._lineages:
            status = await self._send(Request("/v1/status", headers=await self._credentials()))
            self._lineages[chain] = [chain, *status.get("ancestors", ())]
        return self._lineages[chain]

    async def _read_now(self, path: str, query: dict[str, object]) -> Any:
        """Is a read of the client's own, which must be fresh whatever the caller allows for its reads."""
        return await self._with(None, consistency="linearizable")._read(path, query)

    def _deadline(self) -> float:
        return time.monotonic() + self._timeout

    def _failover(self, deadline: float) -> Failover:
        return Failover(self._transport, self._cancellation, deadline, wary=self._checker is not None)

    async def _send(self, request: Request) -> Any:
        """Gives one replica's word."""
        failover = Failover(self._transport, self._cancellation, self._deadline())
        return await first_answer(failover, lambda: failover.ask(request))

    async def _read(self, path: str, query: dict[str, object], body: bytes | None = None) -> Any:
        request = Request(path, query | self._freshness, await self._credentials() | (JSON if body else {}), body)
        if (checker := self._checker) is None:
            return await self._send(request)
        failover, inquiry = self._failover(self._deadline()), inquiry_of(request)
        return (await first_answer(failover, lambda: checker.attest(failover, *inquiry))).answer

    def _pager(
        self, path: str, query: dict[str, Any], cursor: str, size: int | None
    ) -> Callable[[Any], Awaitable[Any]]:
        """With no size given, the first page is small, for a caller that wants only a few items."""
        later = query | {"limit": MAX_PAGE_ITEMS if size is None else size}
        return lambda position: self._read(
            path, query | {"limit": size} if position is None else later | {cursor: position}
        )

    @staticmethod
    async def _settle(value: object) -> object:
        """Takes what the caller's function has returned."""
        return value

    def _require_privacy(self) -> None:
        for address in self._transport.addresses:
            if address.exposed and not self._plain_http:
                raise ValueError(
                    "plain HTTP would show credentials and signed transactions to the network: "
                    f"use https://{address.host}, or pass plain_http=True"
                )

    async def _credentials(self, self_signed: bool = False) -> dict[str, str]:
        if (self._token and not self_signed) or not self._signing:
            return {"Authorization": f"Bearer {self._token}"} if self._token else {}
        return {"Authorization": f"Bearer {await self._signing.read_token(await self._chain_id())}"}

    async def _chain_id(self) -> str:
        if self._chain is None:
            try:
                self._chain = str((await self._send(Request("/v1/status")))["chain"])
            except AccessDenied as error:
                if "chain" not in error.problem:
                    raise
                self._chain = str(error.problem["chain"])
        return self._chain
