"""The notation of docs/formats.md."""

import hashlib
import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone

ZERO = bytes(32)

_ORIGIN, _MICROSECOND = datetime(1970, 1, 1, tzinfo=timezone.utc), timedelta(microseconds=1)
_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)", re.ASCII)
_ONE_BYTE = [bytes([number]) for number in range(256)]


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def n(number: int) -> bytes:
    """Writes seven bits in each byte, lowest first. A bool is a number too."""
    return _ONE_BYTE[number] if number < 128 else _ONE_BYTE[number & 127 | 128] + n(number >> 7)


def read_n(data: bytes) -> tuple[int, bytes]:
    """Gives the number at the start, and the rest."""
    if data[0] < 128:
        return data[0], data[1:]
    higher, rest = read_n(data[1:])
    return higher << 7 | data[0] & 127, rest


def u64(number: int) -> bytes:
    return (number % 2**64).to_bytes(8, "big")


def sized(data: str | bytes) -> bytes:
    data = data.encode() if isinstance(data, str) else data
    return n(len(data)) + data


def listed(parts: Sequence[bytes]) -> bytes:
    return n(len(parts)) + b"".join(parts)


def optional(part: bytes | None) -> bytes:
    return b"\0" if part is None else b"\1" + part


def flags(*bits: object) -> bytes:
    """Sets a bit for each that is true, from the lowest."""
    return bytes([sum(1 << place for place, bit in enumerate(bits) if bit)])


def tagged_hash(tag: str, *parts: bytes) -> bytes:
    digest = hashlib.sha256(f"{tag}\0".encode())
    for part in parts:
        digest.update(part)
    return digest.digest()


def micros_of(text: str) -> int:
    """Reads a time of RFC 3339, and cuts it to microseconds."""
    if not (parts := _TIME.fullmatch(text)):
        raise ValueError(f"{text[:40]!r} is not a time of RFC 3339")
    whole = datetime.fromisoformat(parts[1] + parts[3].replace("Z", "+00:00"))
    return (whole - _ORIGIN) // _MICROSECOND + int((parts[2] or "").ljust(6, "0")[:6])


def time_text(micros: int) -> str:
    """Writes a time as replicas do."""
    text = (_ORIGIN + micros * _MICROSECOND).replace(tzinfo=None).isoformat(timespec="microseconds")
    return text.rstrip("0").rstrip(".") + "Z"
