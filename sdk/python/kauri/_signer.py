import base64
import inspect
import os
import time
from collections.abc import Awaitable, Callable
from datetime import datetime, timezone
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ._json import dumps
from ._keys import ECDSA, P256, holds, read_public_key, text_of_key, without_der
from ._proposal import ORDER, Proposal
from ._transaction import Transaction

READ_TOKEN = b"kauri/read-token/v1\0"


def token_of(claims: bytes, signature: bytes) -> str:
    parts = (base64.urlsafe_b64encode(part).decode().rstrip("=") for part in (claims, signature))
    return ".".join(["kauri-read", *parts])


class Signer:
    """An account's Ed25519 or P-256 key. What it signs, every replica checks for itself.

    `sign` may ask an HSM or a KMS. It takes the message, and gives 64 bytes or, for ECDSA with SHA-256, DER. For an
    AsyncClient it may be a coroutine function. `public_key` is as accounts list it, or its bytes, PEM or DER.

    A client calls it once for a write or a part of a batch, twice to ask or approve in the inbox, and each half hour
    for a read token. With no genesis, that token also goes with a write that adds, so that the receipt has results.
    """

    def __init__(
        self, account: str, public_key: bytes | str, sign: Callable[[bytes], bytes | Awaitable[bytes]]
    ) -> None:
        self.account = account
        self.key = read_public_key(public_key)
        """The public key as accounts list it."""
        self.public_key = bytes.fromhex(self.key.removeprefix(P256))
        self._sign, self._is_local = sign, False

    @classmethod
    def from_file(cls, account: str, path: str | os.PathLike[str]) -> "Signer":
        """Reads an Ed25519 or P-256 key as `kauri keygen --key` or openssl saves it."""
        # PEM is ASCII, so dropping all else undoes byte-order marks and UTF-16.
        pem = bytes(byte for byte in Path(path).read_bytes() if 0 < byte < 128)
        key = serialization.load_pem_private_key(pem, password=None)
        if not isinstance(key, Ed25519PrivateKey | EllipticCurvePrivateKey):
            raise ValueError(f"{path} is neither an Ed25519 nor a P-256 key")

        def sign(message: bytes) -> bytes:
            return key.sign(message) if isinstance(key, Ed25519PrivateKey) else key.sign(message, ECDSA)

        signer = cls(account, text_of_key(key.public_key()), sign)
        signer._is_local = True
        return signer

    def sign_transaction(self, chain: str, transaction: Transaction) -> bytes:
        """Gives the body to post."""
        return self.approve(chain, transaction._proposal(self.account)).encode()

    def approve(self, chain: str, proposal: Proposal) -> Proposal:
        """Gives the proposal with this key's signature added. Unlike Client.approve, it opens no sealed value first."""
        message = proposal._message(ORDER, chain, self.key)
        return proposal._with_signature(self.key, self._checked(message, self._sign(message)))

    def read_token(self, chain: str, expires: datetime) -> str:
        """Makes a bearer token that only reads. It lasts a day at most."""
        claims = self._claims(chain, expires)
        return token_of(claims, self._checked(READ_TOKEN + claims, self._sign(READ_TOKEN + claims)))

    def _claims(self, chain: str, expires: datetime) -> bytes:
        if expires.timestamp() - time.time() > 24 * 3600:
            raise ValueError("a self-signed token lasts at most 24 hours; sign one that expires sooner")
        until = f"{expires.astimezone(timezone.utc):%Y-%m-%dT%H:%M:%SZ}"
        return dumps({"chain": chain, "account": self.account, "key": self.key, "expires": until}).encode()

    def _checked(self, message: bytes, made: object) -> bytes:
        """Takes what `sign` gave. A key that is kept elsewhere may not be the one that it is said to be."""
        if inspect.iscoroutine(made):
            made.close()
            raise TypeError("only an AsyncClient can await a signing function")
        signature = bytes(made) if isinstance(made, bytes | bytearray | memoryview) else b""
        if self.key.startswith(P256):
            signature = without_der(signature)
        if len(signature) != 64:
            raise ValueError("the signer gave no signature: it must give 64 bytes, or DER for P-256, not hex or base64")
        if not self._is_local and not holds(self.key, message, signature):
            raise ValueError(
                f"the signer's signature does not hold for the key {self.key}: "
                "it has another key, or does not sign the message as it is given"
            )
        return signature
