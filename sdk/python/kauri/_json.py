"""JSON that loses no digit. Fractions are Decimals, and they remember how they were written."""

import json
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from json.encoder import encode_basestring
from typing import Any

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?")
# By default, int refuses a text with more.
_MAX_DIGITS = 4300


@dataclass(frozen=True)
class RawJson:
    """JSON text that is stored as it stands."""

    text: str

    def __post_init__(self) -> None:
        loads(self.text)


class _WrittenDecimal(Decimal):
    """Decimal alone would write 1e3 back as 1E+3, which is another stored value."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, value: Any = "0") -> "_WrittenDecimal":
        # Libraries such as statistics make more of this type, out of anything that Decimal takes.
        number = super().__new__(cls, value)
        number.text = value if isinstance(value, str) and _NUMBER.fullmatch(value) else str(number)
        return number

    def __reduce__(self) -> tuple[type["_WrittenDecimal"], tuple[str]]:
        return _WrittenDecimal, (self.text,)


def _fraction(text: str) -> Decimal | RawJson:
    try:
        return _WrittenDecimal(text)
    except InvalidOperation:  # The exponent is beyond even Decimal.
        raw = object.__new__(RawJson)
        object.__setattr__(raw, "text", text)
        return raw


def _integer(text: str) -> int | Decimal | RawJson:
    # int has no negative zero.
    return _fraction(text) if text == "-0" or len(text.lstrip("-")) > _MAX_DIGITS else int(text)


def _refuse(word: str) -> None:
    raise ValueError(f"JSON has no {word}")


EXACT: dict[str, Any] = {"parse_float": _fraction, "parse_int": _integer, "parse_constant": _refuse}
DECODER = json.JSONDecoder(**EXACT)


# This one reads integers in C, which is twice as fast for most replies. It fails on one that has too many digits.
_QUICK_DECODER = json.JSONDecoder(parse_float=_fraction, parse_constant=_refuse)
_NEGATIVE_ZERO = re.compile(r"-0(?:[\s,\]}]|\Z)")
_most_digits: Callable[[], int] = getattr(sys, "get_int_max_str_digits", int)


def loads(text: str | bytes) -> Any:
    text = text if isinstance(text, str) else text.decode()
    # With no limit on digits, one long integer would take minutes.
    if 0 < _most_digits() <= _MAX_DIGITS and not ("-" in text and _NEGATIVE_ZERO.search(text)):
        try:
            return _QUICK_DECODER.decode(text)
        except json.JSONDecodeError:
            raise
        except ValueError:
            pass
    return DECODER.decode(text)


def dumps(value: object) -> str:
    try:
        return _dumps(value)
    except RecursionError:
        raise ValueError("the value holds itself, or is nested too deeply") from None


def _dumps(value: object) -> str:
    if isinstance(value, str):
        return encode_basestring(value)
    if type(value) is int:
        return repr(value)
    if isinstance(value, RawJson):
        return value.text
    if isinstance(value, Decimal):
        if not value.is_finite():
            _refuse(str(value))
        # A subclass may print itself rounded, or with a currency.
        return value.text if isinstance(value, _WrittenDecimal) else Decimal.__str__(value)
    if isinstance(value, (list, tuple)):
        return "[" + ",".join(map(_dumps, value)) + "]"
    if isinstance(value, (dict, Mapping)):
        return "{" + ",".join([f"{_name(name)}:{_dumps(field)}" for name, field in value.items()]) + "}"
    return _ENCODER.encode(value)


_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False)


def _name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError("the field names of a JSON object must be strings")
    return encode_basestring(name)
