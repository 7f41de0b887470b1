"""All use of pyrage, which is loaded only when it is needed. Its errors may quote a secret, so none is passed on."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any

IdentityFile = str | bytes | os.PathLike[str]

# Every client holds a header to these bounds and this form, so that all readers of a body agree on whether it opens.
# pyrage has no bounds, and its work grows with the square of a header's size. It also lets a stanza lack its last line.
_MAX_HEADER_BYTES = 64 << 10
_STANZA = rb"->(?! scrypt[ \n])(?: [!-~]+){1,129}\n(?:[A-Za-z0-9+/]{64}\n)*[A-Za-z0-9+/]{0,63}\n"
_HEADER = re.compile(rb"age-encryption\.org/v1\n(?:%b){1,1024}---" % _STANZA)


def _has_sound_header(body: bytes) -> bool:
    return _HEADER.match(body, 0, _MAX_HEADER_BYTES) is not None


def _pyrage() -> Any:
    return import_module("pyrage")


def _parses(kind: Any, text: object) -> bool:
    with suppress(Exception):
        kind.from_str(text)
        return True
    return False


class Identities:
    """Holds text, since a client can be pickled and pyrage's objects cannot."""

    def __init__(self, files: IdentityFile | Sequence[IdentityFile]) -> None:
        listed = [files] if isinstance(files, (str, bytes, os.PathLike)) else files
        self._lines = [line for file in listed for line in _identities_in(file)]

    def __bool__(self) -> bool:
        return bool(self._lines)

    def decrypt(self, body: bytes) -> bytes | None:
        """Gives None if the body is for others, or is not a sound age file."""
        if not _has_sound_header(body):
            return None
        age, plaintext = _pyrage(), BytesIO()
        with suppress(Exception):
            # The library's plain decrypt takes thirty times as long over the header of a body for many readers.
            age.decrypt_io(BytesIO(body), plaintext, [*map(age.x25519.Identity.from_str, self._lines)])
            return plaintext.getvalue()
        return None


def _identities_in(file: IdentityFile) -> list[str]:
    data = file.encode() if isinstance(file, str) else file if isinstance(file, bytes) else Path(file).read_bytes()
    # An identity is ASCII, so dropping all else undoes byte-order marks and UTF-16.
    lines = map(str.strip, bytes(byte for byte in data if 0 < byte < 128).decode().splitlines())
    found = [line for line in lines if line and not line.startswith("#")]
    if not found or not all(_parses(_pyrage().x25519.Identity, line) for line in found):
        raise ValueError(
            "an identity is the text or the Path of a file whose lines start with AGE-SECRET-KEY-1; "
            "'kauri keygen --identity' makes one"
        )
    return found


def check_recipients(account: str, texts: str | Iterable[str]) -> list[str]:
    listed = [texts] if isinstance(texts, str) else [*texts]
    if not all(_parses(_pyrage().x25519.Recipient, text) for text in listed):
        # The text is not quoted, since it may be an identity that was given by mistake.
        raise ValueError(f"a recipient of account {account!r} is mistyped, or is not age1 and 58 more characters")
    return listed


def encrypt(plaintext: bytes, recipients: Iterable[str]) -> bytes:
    age = _pyrage()
    try:
        body = bytes(age.encrypt(plaintext, [*map(age.x25519.Recipient.from_str, recipients)]))
    except BaseException as error:
        # A recipient of low order makes pyrage panic, and its panics are not Exceptions.
        if type(error).__name__ != "PanicException":
            raise
        raise ValueError("a reader's recipient is not a usable public key") from None
    if not _has_sound_header(body):
        raise ValueError("the readers have too many recipients, so none of them could open the value")
    return body
