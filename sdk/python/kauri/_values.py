"""Makes the records that hold values."""

import base64
import copy
from dataclasses import fields, replace
from typing import Any, TypeVar

from ._errors import Erased, Sealed
from ._records import Change, Erasure, Item, Seal, build

_C = TypeVar("_C", bound=Change)


class _SealedChange(Change):
    """It holds either the opened value, or the error that says why there is none."""

    @property
    def value(self) -> Any:
        if isinstance(held := self.__dict__["value"], Sealed):
            raise copy.copy(held)
        return held

    @value.setter
    def value(self, value: Any) -> None:
        self.__dict__["value"] = value

    def _compared(self) -> list[object]:
        held = [self.__dict__[each.name] for each in fields(self) if each.compare]
        return [type(each) if isinstance(each, Sealed) else each for each in held]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SealedChange) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash((self.key, self.sealed))

    def __repr__(self) -> str:
        """Leaves the plaintext out, since this ends up in logs."""
        shown = (f"{f.name}={'<sealed>' if f.name == 'value' else repr(self.__dict__[f.name])}" for f in fields(self))
        return f"{'Item' if isinstance(self, Item) else 'Change'}({', '.join(shown)})"


class _SealedItem(_SealedChange, Item):
    __dataclass_fields__ = Item.__dataclass_fields__


_SEALED: dict[type[Change], Any] = {Change: _SealedChange, Item: _SealedItem}


def with_value(record: type[_C], reply: dict[str, Any]) -> _C:
    """A sealed value is left unopened."""
    value = base64.b64decode(reply["value_base64"]) if "value_base64" in reply else reply.get("value")
    if (sealed := reply.get("sealed")) is None:
        return build(record, reply, value=value, deleted=reply.get("deleted", False))
    erased = sealed.get("erased") and build(Erasure, sealed["erased"])
    seal = build(Seal, sealed, readers=tuple(sealed["readers"]), erased=erased, opened=False)
    why = erasure_error(erased) if erased else Sealed.because(seal, "there is no identity to open it with")
    made: _C = build(_SEALED[record], reply, value=why, deleted=False, sealed=seal, clear=value)
    return made


def erasure_error(erasure: Erasure) -> Erased:
    detail = f"the value has been erased, by {erasure.account!r} at {erasure.time}"
    return Erased(0, {"code": "erased", "detail": detail})


def why_unopened(change: Change) -> Sealed | None:
    held = change.__dict__["value"]
    return held if isinstance(held, Sealed) else None


def fill(change: Change, outcome: object) -> None:
    """Completes a sealed record that no caller has yet, with its value, its Erasure, or a Sealed error."""
    assert change.sealed is not None
    if isinstance(outcome, Erasure):
        change.__dict__.update(value=erasure_error(outcome), sealed=replace(change.sealed, erased=outcome))
    else:
        change.__dict__.update(value=outcome, sealed=replace(change.sealed, opened=not isinstance(outcome, Sealed)))
