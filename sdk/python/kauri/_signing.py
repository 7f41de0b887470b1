"""A client's use of its Signer, whose function may have to be awaited."""

import base64
import hashlib
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from ._json import dumps
from ._proposal import ORDER, Proposal
from ._signer import READ_TOKEN, Signer, token_of
from ._write import Write


def _root_of(payloads: Sequence[bytes]) -> bytes:
    """Gives the root of the tree of RFC 6962, in which a node with no sibling moves up as it is."""
    level = [hashlib.sha256(b"\0" + payload).digest() for payload in payloads]
    while len(level) > 1:
        parents = [hashlib.sha256(b"\1" + level[i] + level[i + 1]).digest() for i in range(0, len(level) - 1, 2)]
        level = parents + level[2 * len(parents) :]
    return level[0]


@dataclass(repr=False, eq=False)
class Signing:
    signer: Signer
    settle: Callable[[object], Awaitable[object]]
    signs_each: bool = False
    """Set once a replica has refused a batch under one signature, as it does before protocol 3."""
    _read_token: tuple[str, float] = ("", 0.0)
    """The token, and when to renew it. Clients from with_options share it, since a signature may cost a request."""

    async def _sign(self, message: bytes) -> bytes:
        return self.signer._checked(message, await self.settle(self.signer._sign(message)))

    async def endorse(self, tag: str, chain: str, proposal: Proposal) -> Proposal:
        key = self.signer.key
        return proposal._with_signature(key, await self._sign(proposal._message(tag, chain, key)))

    async def read_token(self, chain: str) -> str:
        if time.time() >= self._read_token[1]:
            claims = self.signer._claims(chain, datetime.now(timezone.utc) + timedelta(hours=1))
            self._read_token = (token_of(claims, await self._sign(READ_TOKEN + claims)), time.time() + 1800)
        return self._read_token[0]

    async def sign_each(self, chain: str, writes: Sequence[Write]) -> None:
        for write in writes:
            if write.unsigned:
                signed = await self.endorse(ORDER, chain, Proposal(self.signer.account, write.body))
                write.body, write.unsigned = signed.encode(), False

    async def sign_batch(self, chain: str, payloads: Sequence[bytes]) -> bytes:
        """Gives the body to post for some payloads under one signature."""
        account = self.signer.account
        message = f"kauri/signed-batch/v1\0{chain.lower()}\0{account}\0{_root_of(payloads).hex()}".encode()
        signatures = [{"key": self.signer.key, "signature": (await self._sign(message)).hex()}]
        head = dumps({"account": account, "signatures": signatures}).encode()[:-1]
        return head + b',"payloads_base64":["' + b'","'.join(map(base64.b64encode, payloads)) + b'"]}'
