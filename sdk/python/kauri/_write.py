"""One transaction on its way to an outcome."""

import base64
import hashlib
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ._errors import KauriError
from ._json import dumps, loads
from ._proposal import Proposal
from ._records import Receipt
from ._transaction import Transaction


def _with_length(text: str) -> bytes:
    """Writes text after its length, which has seven bits in each byte."""
    data, length, size = text.encode(), bytearray(), len(text.encode())
    while size >= 128:
        length.append(size & 127 | 128)
        size >>= 7
    return bytes([*length, size]) + data


def _meaning(step: dict[str, Any]) -> dict[str, object]:
    """Undoes the ways in which a replica spells a condition or an op differently."""
    fields: dict[str, object] = {}
    for name, field in step.items():
        if name == "value_base64":
            fields["value"] = base64.b64decode(field)
        elif name == "value":
            fields[name] = field.encode() if isinstance(field, str) else dumps(field)
        else:
            fields[name] = Decimal(field) if name in ("amount", "min", "max") else field
    return fields


def _content(body: dict[str, Any]) -> object:
    steps = [[_meaning(step) for step in body.get(part, [])] for part in ("if", "ops")]
    return body.get("nonce"), re.sub(r"\.0*Z|(\.\d*?)0*Z", r"\1Z", body.get("expires", "")), body.get("signers"), steps


@dataclass(repr=False, eq=False)
class Write:
    transaction: Transaction | Proposal
    body: bytes
    signer: str | None
    """The sender's account, if the body is signed."""
    receipt: Receipt | None = None
    error: KauriError | None = None
    """These two are the latest answer, which is the outcome once `settled` is set."""
    settled: bool = False

    @property
    def in_doubt(self) -> bool:
        """Says whether an attempt may have reached a replica, and got no definite answer."""
        return hasattr(self.transaction, "_doubted_id")

    def doubt(self, id: object = None) -> None:
        # The transaction keeps this, so that a later call with it knows too.
        object.__setattr__(self.transaction, "_doubted_id", id if isinstance(id, str) else self.id(None))

    def take(self, receipt: Receipt, error: KauriError | None, passing: bool) -> None:
        """Notes a replica's answer. A passing one may be different at the next try."""
        self.receipt, self.error = receipt, error
        if receipt.state not in ("pending", "rejected"):
            self.settled = True
        elif receipt.state == "pending" or self.in_doubt:
            self.doubt(receipt.id)  # A refusal speaks only for its own request, though it may name the transaction.
        else:
            self.settled = not passing

    @property
    def rejection(self) -> Receipt | None:
        return self.receipt if self.receipt and self.receipt.state == "rejected" else None

    @property
    def nonce(self) -> str | None:
        if isinstance(self.transaction, Transaction):
            return self.transaction.nonce
        try:
            return str(loads(self.transaction.payload)["nonce"])
        except (KeyError, TypeError, ValueError):
            return None

    def id(self, chain: str | None) -> str | None:
        """A token does not say whose it is, so the id of what is not signed must come from a replica."""
        if chain is None or self.signer is None or not isinstance(nonce := self.nonce, str):
            return getattr(self.transaction, "_doubted_id", None)
        named = bytes.fromhex(chain) + _with_length(self.signer) + _with_length(nonce)
        return hashlib.sha256(b"kauri/transaction/v1\0" + named).hexdigest()

    def has_content(self, ordered: Any) -> bool:
        try:
            body = loads(self.body)
            sent = body if self.signer is None else loads(base64.b64decode(body["payload_base64"]))
            return _content(sent) == _content(ordered)
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            return False
