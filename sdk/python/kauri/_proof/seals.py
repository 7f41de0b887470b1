"""The bytes of sealed values."""

from .encoding import ZERO, listed, n, optional, sized, u64
from .fields import Fields

_SEALED_FLAG = 2


def _body(s: Fields, digest: bytes, size: int) -> bytes:
    return listed([*map(sized, s.texts("readers"))]) + digest + n(size)


def sealing(s: Fields) -> bytes:
    """Encodes what a put says of its body."""
    return _body(s, s.hex("sha256", default=ZERO), s.number("size", 0)) + n(s.flag("keep"))


def _erasure(e: Fields) -> bytes:
    return sized(e.text("account")) + n(e.number("version")) + u64(e.time("time"))


def with_seal(item: Fields, value: bytes, attested: bool) -> bytes:
    """Adds the item's seal, if it has one, to its encoded value. Only an attestation can show an erasure."""
    if "sealed" not in item:
        return value

    def seal(s: Fields) -> bytes:
        body = _body(s, s.hex("sha256"), s.number("size"))
        origin = sized(s.text("account")) + n(s.number("version")) + n(s.number("height")) + n(s.number("index"))
        return body + origin + (optional(s.part("erased", _erasure) if "erased" in s else None) if attested else b"")

    return bytes([value[0] | _SEALED_FLAG]) + value[1:] + item.part("sealed", seal)
