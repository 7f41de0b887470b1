"""JSON that loses no digit. Fractions are Decimals, and they remember how they were written."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from json.encoder import encode_basestring
from typing import Any, NamedTuple, cast

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class RawJson:
    """JSON text that is stored as it stands."""

    text: str

    def __post_init__(self) -> None:
        loads(self.text)


class _WrittenDecimal(Decimal):
    """Decimal alone would write 1e3 back as 1E+3, which is another stored value."""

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
    # int has no negative zero, and refuses more than 4,300 digits.
    return _fraction(text) if text == "-0" or len(text) > 4000 else int(text)


def _refuse(word: str) -> None:
    raise ValueError(f"JSON has no {word}")


_EXACT: dict[str, Any] = {"parse_float": _fraction, "parse_int": _integer, "parse_constant": _refuse}
_DECODER = json.JSONDecoder(**_EXACT)


def loads(text: str | bytes) -> Any:
    return _DECODER.decode(text if isinstance(text, str) else text.decode())


class Written(NamedTuple):
    """A value, and the text that it had. The ledger hashes that text, with its escapes and repeated names."""

    value: Any
    text: str


# In JSON, this can only be the name of a field. Its letters may be escaped.
_VALUE_FIELD = re.compile(
    r'[{,]\s*"(?:v|\\u0076)(?:a|\\u0061)(?:l|\\u006[cC])(?:u|\\u0075)(?:e|\\u0065)"\s*:[ \t\r\n]*'
)
_SPACE = re.compile(r"[ \t\r\n]*")


def load_written(text: str) -> list[Any]:
    """Reads documents that follow one another. Each field named "value" is Written, and no other may be repeated."""
    values: list[Written] = []
    rest, at = [], 0
    while field := _VALUE_FIELD.search(text, at):
        rest.append(f"{text[at : field.end()]}{len(values)} ")
        value, at = _DECODER.raw_decode(text, field.end())
        values.append(Written(value, text[field.end() : at]))

    def put_back(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise ValueError("a field is repeated")
        if "value" in fields:
            fields["value"] = values[fields["value"]]
        return fields

    decoder = json.JSONDecoder(object_pairs_hook=put_back, **_EXACT)
    documents: list[Any] = []
    text, at = "".join([*rest, text[at:]]).rstrip(" \t\r\n"), 0
    while at < len(text) or not documents:
        document, at = decoder.raw_decode(text, cast(re.Match[str], _SPACE.match(text, at)).end())
        documents.append(document)
    return documents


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
