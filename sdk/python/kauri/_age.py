"""All use of pyrage, which is loaded only when it is needed. Its errors may quote a secret, so none is passed on."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

IdentityFile = str | bytes | os.PathLike[str]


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
        age = _pyrage()
        with suppress(Exception):
            return bytes(age.decrypt(body, [*map(age.x25519.Identity.from_str, self._lines)]))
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
        return bytes(age.encrypt(plaintext, [*map(age.x25519.Recipient.from_str, recipients)]))
    except BaseException as error:
        # A recipient of low order makes pyrage panic, and its panics are not Exceptions.
        if type(error).__name__ != "PanicException":
            raise
    raise ValueError("a reader's recipient is not a usable public key")
