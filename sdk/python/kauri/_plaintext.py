"""What a body holds. It names its chain, key, writer and readers, so that nobody can pass it off as another's."""

import base64
import re
from contextlib import suppress
from itertools import accumulate
from typing import Any

from ._json import dumps
from ._written import load_written

# Every client has this limit, so that all readers of a body agree on whether it opens.
_MAX_NESTING = 200
_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"')
_SURROGATE = re.compile("[\ud800-\udfff]")
_BASE64 = re.compile("[A-Za-z0-9+/]*={0,2}")


def _is_shallow(text: str) -> bool:
    if text.count("[") + text.count("{") <= _MAX_NESTING:
        return True
    brackets = re.findall(r"[][{}]", _STRING.sub("", text))
    return max(accumulate(1 if each in "[{" else -1 for each in brackets), default=0) <= _MAX_NESTING


def secret_of(name: str, value: object) -> bytes:
    """Encodes the field that holds the value."""
    text = dumps(value)
    if _SURROGATE.search(text) or not _is_shallow(text):
        raise ValueError(f"a sealed value must be UTF-8, and nested at most {_MAX_NESTING} deep")
    return f'"{name}":{text}'.encode()


def write_plaintext(chain: str, key: str, account: str, readers: list[str], secret: bytes) -> bytes:
    names = {"chain": chain, "key": key, "account": account, "readers": readers}
    return dumps(names).encode()[:-1] + b"," + secret + b"}"


def read_plaintext(plaintext: bytes, readers: object) -> tuple[list[object], object, Any] | None:
    """Gives the chain, key and writer, the readers, and the value, or None if it is malformed.

    `readers` stands for those of a plaintext that names none.
    It is strict, so that no writer can make two readers' parsers see different values.
    """
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        (fields,) = load_written(plaintext.decode())
        names = [fields["chain"], fields["key"], fields["account"]]
        readers = fields.pop("readers", readers)
        if len(fields) == 4 and "value" not in fields:
            return names, readers, _bytes_of(fields["value_base64"])
        value, text = fields["value"]
        if len(fields) == 4 and _is_shallow(text):
            return names, readers, _SURROGATE.sub("\ufffd", value) if isinstance(value, str) else value
    return None


def _bytes_of(encoded: str) -> str | bytes:
    """Bytes that are UTF-8 come back as a string, as they do from the ledger."""
    encoded = re.sub("[\r\n]", "", encoded)
    if len(encoded) % 4 or not _BASE64.fullmatch(encoded):
        raise ValueError("it is not base64")
    data = base64.b64decode(encoded)
    with suppress(UnicodeDecodeError):
        return data.decode()
    return data
