import base64
import hashlib
import json
from dataclasses import dataclass, field

from ._json import dumps
from ._keys import P256, holds
from ._proof.encoding import sized, tagged_hash
from ._sealing import with_bodies

# Keys sign a dry run under a tag of its own, so that no replica can order it.
ORDER, DRY_RUN = "kauri/signed", "kauri/dry-run"
# This stands in a dry run for a signature that the replica is asked to assume.
ASSUMED = "00" * 64


@dataclass(frozen=True)
class Proposal:
    """A transaction that is collecting signatures. Read `payload`, its JSON, before approving it."""

    account: str
    """The sender."""
    payload: bytes
    signatures: tuple[tuple[str, str], ...] = ()
    """Each is a public key as accounts list it, and its signature in hex."""
    bodies: tuple[bytes, ...] = field(default=(), repr=False)
    """The age files of its sealed values. They are not signed, since the payload has their digests."""

    @classmethod
    def decode(cls, text: str | bytes) -> "Proposal":
        """Reads what `encode` or `kauri tx --propose` wrote."""
        try:
            body = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
            signatures = tuple((each["key"].lower(), each["signature"].lower()) for each in body["signatures"])
            if not isinstance(body["account"], str):
                raise TypeError("the account is not a string")
            bodies = tuple(base64.b64decode(each, validate=True) for each in body.get("bodies") or ())
            return cls(body["account"], base64.b64decode(body["payload_base64"], validate=True), signatures, bodies)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError("a proposal is JSON with account, payload_base64 and signatures") from error

    def encode(self) -> bytes:
        """Gives the JSON that is posted, which `kauri approve` and `kauri tx` also take."""
        signatures = [{"key": key, "signature": signature} for key, signature in self.signatures]
        payload = base64.b64encode(self.payload).decode()
        signed = dumps({"account": self.account, "payload_base64": payload, "signatures": signatures})
        return with_bodies(signed.encode(), self.bodies)

    def _message(self, tag: str, chain: str, key: str) -> bytes:
        """A P-256 key signs the payload's digest, since a KMS takes at most 4 KiB."""
        body = self.payload
        if key.startswith(P256):
            tag, body = f"{tag}-digest", hashlib.sha256(body).hexdigest().encode()
        return f"{tag}/v1\0{chain.lower()}\0{self.account}\0".encode() + body

    def _with_signature(self, key: str, signature: bytes) -> "Proposal":
        signatures = dict(self.signatures) | {key: signature.hex()}
        return Proposal(self.account, self.payload, tuple(signatures.items()), self.bodies)

    def _id(self, chain: str) -> str:
        return tagged_hash("kauri/proposal/v1", bytes.fromhex(chain), sized(self.account), self.payload).hex()

    def _verify(self, chain: str) -> None:
        for key, signature in self.signatures:
            if not holds(key, self._message(ORDER, chain, key), bytes.fromhex(signature)):
                raise ValueError(
                    f"the signature of {key} does not hold on chain {chain}: "
                    "the proposal was changed, or is for another chain"
                )
