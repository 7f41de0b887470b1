"""Reads proofs and transactions. The ledger hashes a value's very text, so that is kept."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from ._json import DECODER, EXACT, loads

Written = tuple[Any, str]
"""A value, and the text that it had, with its escapes and repeated names. JSON itself gives no tuple."""
_Finder = Callable[[str, int], tuple[object, int]]


# In JSON, this can only be the name of a field. Its letters may be escaped.
_VALUE_FIELD = re.compile(
    r'[{,]\s*"(?:v|\\u0076)(?:a|\\u0061)(?:l|\\u006[cC])(?:u|\\u0075)(?:e|\\u0065)"\s*:[ \t\r\n]*'
)
# What a replica writes after an item's value.
_AFTER_VALUE = re.compile(r',"(?:version":\d+,"height":\d+[,}]|sealed":\{"readers":)')
_SPACE = re.compile(r"[ \t\r\n]*")
# The receipts of the fullest block have about a million tokens.
_MAX_TOKENS = 1_250_000
# An answer has at most 2,000 values, which come to 8 MiB. Only a string's text may be longer than what is stored.
_MAX_VALUES, _MAX_VALUE_LENGTH, _MAX_SKIMMED = 10_000, 1 << 20, 9 << 20
_SKIMMER = json.JSONDecoder(parse_float=len, parse_int=len)


def has_few_tokens(text: str, most: int = _MAX_TOKENS) -> bool:
    """Counts strings, commas and opening brackets, since parsing may take a hundred bytes for each."""
    if len(text) <= most:
        return True
    text = text.replace("\\\\", "").replace('\\"', "")
    if (strings := text.count('"') // 2) > most:
        return False
    between = "".join(text.split('"')[::2])
    return strings + sum(map(between.count, ",[{")) <= most


def _skim(text: str, at: int) -> tuple[object, int]:
    """Finds the end of a value, and gives the value only if it is a string."""
    if text.startswith('"', at):
        return DECODER.raw_decode(text, at)
    # The decoder builds all that it reads, so it is shown little more than it needs.
    for size in (1 << 10, 1 << 15, _MAX_VALUE_LENGTH + 4):
        with suppress(ValueError):
            # A number that is cut off within its fraction or exponent still parses.
            if (length := _SKIMMER.raw_decode(text[at : at + size])[1]) < size - 3:
                return None, at + length
    raise ValueError("a value is malformed or too long")


def _guess(text: str, at: int) -> tuple[object, int]:
    """Is `_skim` for an item as a replica writes it, and reads nothing of the value. What that holds may mislead it."""
    if text.startswith('"', at):
        return DECODER.raw_decode(text, at)
    if not (after := _AFTER_VALUE.search(text, at, at + _MAX_VALUE_LENGTH + 100)):
        raise ValueError("a value is not an item's")
    return None, after.start()


def _whole(text: str) -> int:
    if len(text) > 20 or not text.isdigit():
        raise ValueError(f"{text[:40]} is not a whole number")
    return int(text)


def load_written(text: str) -> list[Any]:
    """Reads documents that follow one another. Each field named "value" is Written, and no other may be repeated."""
    return _load(*_without_values(text, None), EXACT)[0]


def load_untrusted(text: str, guessing: bool) -> tuple[list[Any], Callable[[], None]]:
    """Is `load_written` for an attestation whose signatures are still to be checked.

    Each value but a string is None until the function that it gives is called.
    `guessing` is quicker, and may cut a value short. The signatures, which cover each value's text, then fail.
    """
    rest, values = _without_values(text, _guess if guessing else _skim)
    if not has_few_tokens(rest):
        raise ValueError("the reply has too many tokens")
    documents, holders = _load(rest, values, dict.fromkeys(EXACT, _whole))

    def parse_values() -> None:
        # One call of the decoder for all of them takes half the time of one for each.
        parsed = iter(loads(f"[{','.join([text for _, (value, text) in holders if value is None])}]"))
        for fields, (value, _) in holders:
            fields["value"] = next(parsed) if value is None else value

    return documents, parse_values


def _without_values(text: str, skim: _Finder | None) -> tuple[str, list[Written]]:
    """Gives the text with an index in place of each value, and the values. Only a trusted text needs no `skim`."""
    values: list[Written] = []
    rest, at, skimmed, find = [], 0, 0, skim or DECODER.raw_decode
    while field := _VALUE_FIELD.search(text, at):
        if skim and (len(values) >= _MAX_VALUES or skimmed > _MAX_SKIMMED):
            raise ValueError("the reply has too many values")
        start = field.end()
        rest.append(f"{text[at:start]}{len(values)} ")
        value, at = find(text, start)
        skimmed += at - start if value is None else 0
        values.append((value, text[start:at]))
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
            fields["value"] = written = values[fields["value"]]
            holders.append((fields, written))
        return fields

    decoder = json.JSONDecoder(object_pairs_hook=put_back, **numbers)
    documents: list[Any] = []
    text, at = text.rstrip(" \t\r\n"), 0
    while at < len(text) or not documents:
        document, at = decoder.raw_decode(text, cast(re.Match[str], _SPACE.match(text, at)).end())
        documents.append(document)
    return documents, holders
