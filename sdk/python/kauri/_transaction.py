import base64
import os
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from enum import Enum
from json.encoder import encode_basestring
from typing import Final

from ._arguments import time_of
from ._json import dumps
from ._plaintext import secret_of
from ._proposal import Proposal
from ._sealing import Sealing, with_bodies

Amount = int | str | Decimal


class _Marker(Enum):
    """An enum's member is still itself after a copy or a pickle."""

    DELETE = "delete"


DELETE: Final[object] = _Marker.DELETE
"""What the function given to Client.update returns to delete the key."""


def _value_field(value: object) -> dict[str, object]:
    if isinstance(value, (bytes, bytearray, memoryview)):
        return {"value_base64": base64.b64encode(value).decode()}
    return {"value": value}


def _encoded(step: dict[str, object]) -> str:
    text = ""
    for name, field in step.items():
        if field is None and name != "value":
            raise TypeError(f"the {name} cannot be None")
        text += f',"{name}":{encode_basestring(field) if type(field) is str else dumps(field)}'
    return f"{{{text[1:]}}}"


class Transaction:
    """Conditions and ops that apply together or not at all.

    It has one nonce for life, so submitting the same object twice applies it once.
    """

    # Most transactions leave these alone, and a large batch would feel the collector visit an empty list for each.
    _conditions: Sequence[str] = ()
    _signers: Sequence[str] = ()
    _sealings: Sequence[Sealing] = ()
    _expires = _memo = ""

    def __init__(self, nonce: str | None = None) -> None:
        if nonce == "":
            raise ValueError("the nonce is empty; for a random one, leave it out")
        self.nonce = os.urandom(16).hex() if nonce is None else nonce
        self._nonce_is_random = nonce is None
        self._was_encoded = False
        # Steps are encoded at once, so a later change to the caller's object cannot alter a retry.
        self._ops: list[str] = []

    def put(
        self, key: str, value: object, *, seal_for: Iterable[str] | None = None, clear: object = None
    ) -> "Transaction":
        """The value is bytes, or anything that JSON can hold.

        Any Mapping or Decimal will do. NaN, infinities, sets, dates and field names that are not strings are refused.

        With `seal_for`, only those accounts can open it, and the writer is not one unless it is named.
        `clear` is then stored beside it, for rules and for whoever may read the key.
        """
        if seal_for is None:
            if clear is not None:
                raise ValueError("only a sealed value has a clear part, so give seal_for too")
            return self._add_op({"op": "put", "key": key, **_value_field(value)})
        sealing = Sealing(len(self._ops), key, seal_for, secret_of(*_value_field(value).popitem()))
        self.put(key, clear)
        self._sealings = (*self._sealings, sealing)
        return self

    def put_clear(self, key: str, clear: object) -> "Transaction":
        """Replaces the clear part of a sealed value, and keeps its body and its readers."""
        return self._add_op({"op": "put", "key": key, **_value_field(clear), "sealed": {"keep": True}})

    def erase(self, key: str) -> "Transaction":
        """Removes every sealed value that the key has had from every replica, for good. The clear parts stay.

        It needs the admins' threshold, or a rule whose `erase` condition is true.
        """
        return self._add_op({"op": "erase", "key": key})

    def delete(self, key: str) -> "Transaction":
        return self._add_op({"op": "delete", "key": key})

    def add(self, key: str, amount: Amount, *, min: Amount | None = None, max: Amount | None = None) -> "Transaction":
        """Adds to a number, and fails the transaction if the result is out of bounds."""
        bounds = {name: bound for name, bound in (("min", min), ("max", max)) if bound is not None}
        return self._add_op({"op": "add", "key": key, "amount": amount, **bounds})

    def if_exists(self, key: str, exists: bool = True) -> "Transaction":
        return self._add_condition({"key": key, "exists": exists})

    def if_version(self, key: str, version: int) -> "Transaction":
        """Version 0 means that the key is absent."""
        return self._add_condition({"key": key, "version": version})

    def if_value(self, key: str, value: object) -> "Transaction":
        return self._add_condition({"key": key, **_value_field(value)})

    def expires(self, time: datetime) -> "Transaction":
        """Sets the last block time at which it may apply."""
        self._expires = f',"expires":"{time_of(time)}"'
        return self

    def memo(self, text: str) -> "Transaction":
        """Sets up to 256 bytes of text, which shows in the history of each key that the transaction writes."""
        if not isinstance(text, str):
            raise TypeError(f"the memo cannot be of type {type(text).__name__}")
        self._memo = f',"memo":{dumps(text)}' if text else ""
        return self

    def signers(self, *accounts: str) -> "Transaction":
        """Names accounts that must sign beside the sender. Client.propose then starts collecting their signatures."""
        if not all(isinstance(account, str) for account in accounts):
            raise TypeError('each signer is an account\'s name, as in signers("birch", "cedar")')
        self._signers = (*self._signers, *accounts)
        return self

    def encode(self) -> bytes:
        """Gives the JSON that is posted. A transaction with a sealed value must first go through Client.seal."""
        return with_bodies(*self._parts())

    def _prefix_nonce(self, prefix: str) -> None:
        """Leaves a nonce that was chosen or may have been sent, since under two nonces it could apply twice."""
        if self._nonce_is_random and not self._was_encoded and not self.nonce.startswith(prefix):
            self.nonce = prefix + self.nonce

    def _proposal(self, account: str) -> Proposal:
        payload, bodies = self._parts()
        return Proposal(account, payload, (), bodies)

    def _parts(self) -> tuple[bytes, tuple[bytes, ...]]:
        """Gives the JSON that is signed, and the bodies that go beside it."""
        ops, bodies = self._ops.copy(), []
        for sealing in self._sealings:
            if (done := sealing.completed) is None:
                raise ValueError("the transaction has a value that is not sealed yet; call Client.seal first")
            ops[sealing.index] = done.op
            bodies.append(done.body)
        self._was_encoded = True
        conditions = f',"if":[{",".join(self._conditions)}]' if self._conditions else ""
        terms = (
            self._memo + self._expires + (f',"signers":{dumps(self._signers)}' if self._signers else "") + conditions
        )
        return f'{{"nonce":{dumps(self.nonce)}{terms},"ops":[{",".join(ops)}]}}'.encode(), tuple(bodies)

    def _add_op(self, op: dict[str, object]) -> "Transaction":
        self._ops.append(_encoded(op))
        return self

    def _add_condition(self, condition: dict[str, object]) -> "Transaction":
        self._conditions = (*self._conditions, _encoded(condition))
        return self
