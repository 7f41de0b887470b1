"""Reads JSON so that no field of it goes unchecked."""

import base64
import re
from collections.abc import Callable
from typing import Any, TypeVar

from .._written import Written
from .encoding import micros_of, require, sized, time_text

_T = TypeVar("_T")

_STRING_OR_SPACE = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")|[ \t\r\n]+')


class Fields:
    """An object whose fields are taken one by one. Each is left in `source` as a replica would have spelt it.

    With `reformatted`, a value may have white space between its tokens, which the ledger does not store.
    With `canonical`, each field must be spelt so already, and one that has its default must be left out.
    """

    _always: tuple[str, ...] = ()

    def __init__(self, source: object, reformatted: bool, canonical: bool = False) -> None:
        if not isinstance(source, dict):
            raise ValueError("an object is missing")
        self.source: dict[str, Any] = source
        self._left, self._reformatted, self._canonical = dict(source), reformatted, canonical

    def require_spelling(self, name: str, is_canonical: bool) -> None:
        if self._canonical and not is_canonical:
            raise ValueError(f"the field {name!r} is not as a replica writes it")

    def always(self, *names: str) -> None:
        """Names fields that a replica writes even when they have their defaults."""
        self._always += names
        for name in names:
            self.require_spelling(name, name in self._left)

    def read(self, read: Callable[["Fields"], _T]) -> _T:
        """Runs a reader that must take every field."""
        result = read(self)
        for name in self._left:
            raise ValueError(f"the field {name[:40]!r} is unknown, or does not fit the rest")
        return result

    def __contains__(self, name: str) -> bool:
        return name in self._left

    def any(self, name: str) -> Any:
        if name not in self._left:
            raise ValueError(f"the field {name!r} is missing")
        return self._left.pop(name)

    def _pop(self, name: str, default: object) -> object:
        if name not in self._left:
            return default
        if (field := self._left.pop(name)) == default:
            self.require_spelling(name, name in self._always)
        return field

    def take(self, name: str, kind: type[_T], default: _T | None = None) -> _T:
        field = self._pop(name, default)
        if type(field) is not kind:
            raise ValueError(f"the field {name!r} is missing, or of the wrong type")
        return field

    def number(self, name: str, default: int | None = None) -> int:
        return number_of(self._pop(name, default), name)

    def text(self, name: str, default: str | None = None) -> str:
        return self.take(name, str, default)

    def flag(self, name: str) -> bool:
        return self.take(name, bool, False)

    def hex(self, name: str, size: int = 32, default: bytes | None = None) -> bytes:
        if default is not None and name not in self._left:
            return default
        data = bytes_of(text := self.text(name), size)
        self.source[name] = data.hex()
        self.require_spelling(name, text == self.source[name] and data != default)
        return data

    def time(self, name: str) -> int:
        text = self.text(name)
        require(not re.search(r"\.\d{6}0*[1-9]", text), "a block's time is in whole microseconds")
        self.source[name] = time_text(micros := micros_of(text))
        self.require_spelling(name, text == self.source[name])
        return micros

    def value(self) -> bytes:
        """Encodes `value` or `value_base64`."""
        if "value" not in self._left:
            data = base64.b64decode(text := self.text("value_base64"), validate=True)
            try:
                self.source["value"] = data.decode()
                del self.source["value_base64"]
            except UnicodeDecodeError:
                pass
            self.require_spelling(
                "value_base64", "value" not in self.source and base64.b64encode(data).decode() == text
            )
            return b"\0" + sized(data)
        return self.value_of(self.source, self.take("value", tuple))

    def value_of(self, holder: dict[str, Any], written: Written) -> bytes:
        """Encodes the `value` of this object or of one within it, and leaves it there without its text."""
        holder["value"], text = value, _ = written
        if isinstance(value, str):
            return b"\0" + sized(value)
        return b"\1" + sized(_STRING_OR_SPACE.sub(r"\1", text) if self._reformatted else text)

    def within(self, source: object, read: Callable[["Fields"], _T]) -> _T:
        return Fields(source, self._reformatted, self._canonical).read(read)

    def part(self, name: str, read: Callable[["Fields"], _T]) -> _T:
        return self.within(self.take(name, dict), read)

    def parts(self, name: str, read: Callable[["Fields"], _T]) -> list[_T]:
        return [self.within(each, read) for each in self.items(name)]

    def items(self, name: str) -> list[Any]:
        """A list that is left out is empty."""
        return self.take(name, list, [])

    def texts(self, name: str) -> list[str]:
        texts = self.items(name)
        require(all(type(each) is str for each in texts), f"{name} is not a list of strings")
        return texts

    def hashes(self, name: str) -> list[bytes]:
        texts = self.texts(name)
        self.require_spelling(name, all(text == text.lower() for text in texts))
        return [bytes_of(text, 32) for text in texts]


def number_of(field: object, name: str) -> int:
    if type(field) is not int or not 0 <= field < 2**64:
        raise ValueError(f"the field {name!r} is missing, or is not a whole number")
    return field


def bytes_of(text: str, size: int) -> bytes:
    data = bytes.fromhex(text)
    require(len(data) == size and len(text) == 2 * size, f"{text[:70]!r} is not {2 * size} hex digits")
    return data
