"""One transaction on its way to an outcome."""

from contextlib import suppress
from dataclasses import dataclass

from ._errors import KauriError
from ._json import loads
from ._proof.content import content_of, transaction_id
from ._proposal import Proposal
from ._records import Receipt
from ._transaction import Transaction
from ._verifier import MALFORMED


def may_add(payload: bytes) -> bool:
    """Says whether a transaction may have an add. A false alarm only asks for results that do not come."""
    return b'"add"' in payload


@dataclass(repr=False, eq=False, slots=True)
class Write:
    transaction: Transaction | Proposal
    body: bytes
    signer: str | None
    """The sender's account, if the body is signed or is to be."""
    unsigned: bool = False
    """Set while the body is a payload that its batch is to sign."""
    receipt: Receipt | None = None
    error: KauriError | None = None
    """These two are the latest answer, which is the outcome once `settled` is set."""
    settled: bool = False

    @property
    def size(self) -> int:
        """Is at least what it takes in a request, however it is signed."""
        return len(self.body) * 4 // 3 + 400 if self.unsigned else len(self.body) + 1

    @property
    def adds(self) -> bool:
        return bool(self.body) and may_add(self._payload())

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
        return transaction_id(bytes.fromhex(chain), self.signer, nonce).hex()

    def _payload(self) -> bytes:
        return self.body if self.signer is None or self.unsigned else Proposal.decode(self.body).payload

    def content(self) -> str | None:
        """Gives the hash that its receipt must have, unless it is malformed."""
        with suppress(*MALFORMED):
            return content_of(self._payload()).hex()
        return None

    def key_of(self, op: int) -> str | None:
        ops = loads(self._payload())["ops"]
        return ops[op].get("key") if op < len(ops) else None
