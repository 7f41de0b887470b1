import base64
import json
from dataclasses import dataclass, field

from ._json import dumps
from ._proof.signatures import ed25519_holds
from ._sealing import with_bodies

# Keys sign a dry run under a tag of its own, so that no replica can order it.
ORDER, DRY_RUN = "kauri/signed/v1", "kauri/dry-run/v1"
# This stands in a dry run for a signature that the replica is asked to assume.
ASSUMED = "00" * 64


@dataclass(frozen=True)
class Proposal:
    """A transaction that is collecting signatures. Read `payload`, its JSON, before approving it."""

    account: str
    """The sender."""
    payload: bytes
    signatures: tuple[tuple[str, str], ...] = ()
    """Each is a public key and its signature, in hex."""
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

    def _message(self, tag: str, chain: str) -> bytes:
        return f"{tag}\0{chain.lower()}\0{self.account}\0".encode() + self.payload

    def _verify(self, chain: str) -> None:
        message = self._message(ORDER, chain)
        for key, signature in self.signatures:
            if not ed25519_holds(bytes.fromhex(key), message, bytes.fromhex(signature)):
                raise ValueError(
                    f"the signature of {key} does not hold on chain {chain}: "
                    "the proposal was changed, or is for another chain"
                )
