"""JSON that loses no digit. Fractions are Decimals, and they remember how they were written."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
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
# The receipts of the fullest block have about a million tokens.
_MAX_TOKENS = 1_250_000
# An answer has at most 2,000 values, which come to 8 MiB. Only a string's text may be longer than what is stored.
_MAX_VALUES, _MAX_VALUE_LENGTH, _MAX_SKIMMED = 10_000, 1 << 20, 9 << 20
_SKIMMER = json.JSONDecoder(parse_float=len, parse_int=len)


def has_few_tokens(text: str, most: int = _MAX_TOKENS) -> bool:
    """Counts strings, commas and opening brackets, since parsing may take a hundred bytes for each."""
    text = text.replace("\\\\", "").replace('\\"', "")
    if (strings := text.count('"') // 2) > most:
        return False
    between = "".join(text.split('"')[::2])
    return strings + sum(map(between.count, ",[{")) <= most


def _skim(text: str, at: int) -> tuple[object, int]:
    """Finds the end of a value, and gives the value only if it is a string."""
    if text.startswith('"', at):
        return _DECODER.raw_decode(text, at)
    # The decoder builds all that it reads, so it is shown little more than it needs.
    for size in (1 << 10, 1 << 15, _MAX_VALUE_LENGTH + 4):
        with suppress(ValueError):
            # A number that is cut off within its fraction or exponent still parses.
            if (length := _SKIMMER.raw_decode(text[at : at + size])[1]) < size - 3:
                return None, at + length
    raise ValueError("a value is malformed or too long")


def _whole(text: str) -> int:
    if len(text) > 20 or not text.isdigit():
        raise ValueError(f"{text[:40]} is not a whole number")
    return int(text)


def load_written(text: str) -> list[Any]:
    """Reads documents that follow one another. Each field named "value" is Written, and no other may be repeated."""
    return _load(*_without_values(text, trusted=True), _EXACT)[0]


def load_untrusted(text: str) -> tuple[list[Any], Callable[[], None]]:
    """Is `load_written` for an attestation whose signatures are still to be checked.

    Each value but a string is None until the function that it gives is called.
    """
    rest, values = _without_values(text, trusted=False)
    if not has_few_tokens(rest):
        raise ValueError("the reply has too many tokens")
    documents, holders = _load(rest, values, dict.fromkeys(_EXACT, _whole))

    def parse_values() -> None:
        for fields, written in holders:
            fields["value"] = loads(written.text) if written.value is None else written.value

    return documents, parse_values


def _without_values(text: str, trusted: bool) -> tuple[str, list[Written]]:
    """Gives the text with an index in place of each value, and the values."""
    values: list[Written] = []
    rest, at, skimmed = [], 0, 0
    while field := _VALUE_FIELD.search(text, at):
        if not trusted and (len(values) >= _MAX_VALUES or skimmed > _MAX_SKIMMED):
            raise ValueError("the reply has too many values")
        rest.append(f"{text[at : field.end()]}{len(values)} ")
        value, at = (_DECODER.raw_decode if trusted else _skim)(text, field.end())
        skimmed += at - field.end() if value is None else 0
        values.append(Written(value, text[field.end() : at]))
    return "".join([*rest, text[at:]]), values


def _load(
    text: str, values: list[Written], numbers: dict[str, Any]
) -> tuple[list[Any], list[tuple[dict[str, Any], Written]]]:
    """Gives the documents, and each object that has a value, with that."""
    holders = []

    def put_back(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise ValueError("a field is repeated")
        if "value" in fields:
            fields["value"] = values[fields["value"]]
            holders.append((fields, fields["value"]))
        return fields

    decoder = json.JSONDecoder(object_pairs_hook=put_back, **numbers)
    documents: list[Any] = []
    text, at = text.rstrip(" \t\r\n"), 0
    while at < len(text) or not documents:
        document, at = decoder.raw_decode(text, cast(re.Match[str], _SPACE.match(text, at)).end())
        documents.append(document)
    return documents, holders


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
