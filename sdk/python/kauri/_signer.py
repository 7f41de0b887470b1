import base64
import os
import time
from collections.abc import Callable
from datetime import datetime, timezone
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ._json import dumps
from ._proposal import ORDER, Proposal
from ._transaction import Transaction


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class Signer:
    """An account's Ed25519 key. What it signs, every replica checks for itself.

    `sign` may be anything that makes Ed25519 signatures, such as a hardware module.
    """

    def __init__(self, account: str, public_key: bytes, sign: Callable[[bytes], bytes]) -> None:
        self.account = account
        self.public_key = public_key
        self._sign = sign

    @classmethod
    def from_file(cls, account: str, path: str | os.PathLike[str]) -> "Signer":
        """Reads a key as `kauri keygen --key` or `openssl genpkey -algorithm ed25519` saves it."""
        # PEM is ASCII, so dropping all else undoes byte-order marks and UTF-16.
        pem = bytes(byte for byte in Path(path).read_bytes() if 0 < byte < 128)
        key = serialization.load_pem_private_key(pem, password=None)
        if not isinstance(key, Ed25519PrivateKey):
            raise ValueError(f"{path} is not an Ed25519 key")
        public = key.public_key().public_bytes(serialization.Encoding.Raw, serialization.PublicFormat.Raw)
        return cls(account, public, key.sign)

    def sign_transaction(self, chain: str, transaction: Transaction) -> bytes:
        """Gives the body to post."""
        return self.approve(chain, transaction._proposal(self.account)).encode()

    def approve(self, chain: str, proposal: Proposal) -> Proposal:
        """Gives the proposal with this key's signature added. Unlike Client.approve, it opens no sealed value first."""
        return self._endorse(ORDER, chain, proposal)

    def _endorse(self, tag: str, chain: str, proposal: Proposal) -> Proposal:
        signature = self._sign(proposal._message(tag, chain))
        signatures = dict(proposal.signatures) | {self.public_key.hex(): signature.hex()}
        return Proposal(proposal.account, proposal.payload, tuple(signatures.items()), proposal.bodies)

    def read_token(self, chain: str, expires: datetime) -> str:
        """Makes a bearer token that only reads. It lasts a day at most."""
        if expires.timestamp() - time.time() > 24 * 3600:
            raise ValueError("a self-signed token lasts at most 24 hours; sign one that expires sooner")
        until = f"{expires.astimezone(timezone.utc):%Y-%m-%dT%H:%M:%SZ}"
        claims = {"chain": chain, "account": self.account, "key": self.public_key.hex(), "expires": until}
        text = dumps(claims).encode()
        signature = self._sign(b"kauri/read-token/v1\0" + text)
        return f"kauri-read.{_base64url(text)}.{_base64url(signature)}"
