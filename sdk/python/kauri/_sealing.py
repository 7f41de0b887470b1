"""A put that needs a client to complete it."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ._age import encrypt
from ._json import dumps
from ._plaintext import write_plaintext


class Completed(NamedTuple):
    op: str
    body: bytes
    chain: str
    account: str


class Sealing:
    def __init__(self, index: int, key: str, readers: Iterable[str], secret: bytes) -> None:
        self.index, self.key, self.readers = index, key, [*readers]
        if isinstance(readers, str) or not all(isinstance(name, str) for name in self.readers):
            raise TypeError('seal_for is a list of accounts\' names, such as ["alder", "birch"]')
        if not self.readers:
            raise ValueError("a sealed value needs at least one reader")
        self._secret = secret
        # Each encryption differs, and a retry must repeat the first. With setdefault, threads agree on which that is.
        self._once: dict[None, Completed] = {}

    @property
    def completed(self) -> Completed | None:
        return self._once.get(None)

    def complete(self, op: str, chain: str, account: str, recipients: Mapping[str, Sequence[str]]) -> None:
        """Takes the put as it would be with its clear part alone."""
        secret = self._secret
        if (done := self.completed) is None:
            to = dict.fromkeys(each for name in self.readers for each in recipients[name])
            body = encrypt(write_plaintext(chain, self.key, account, self.readers, secret), to)
            sealed = dumps({"readers": self.readers, "sha256": hashlib.sha256(body).hexdigest(), "size": len(body)})
            done = self._once.setdefault(None, Completed(f'{op[:-1]},"sealed":{sealed}}}', body, chain, account))
            self._secret = b""  # A transaction that is pickled for a later retry then holds no plaintext.
        if (done.chain, done.account) != (chain, account):
            raise ValueError(
                f"the value of {self.key[:100]!r} was sealed by another account, or for another chain, "
                "so its readers would refuse it"
            )


def with_bodies(request: bytes, bodies: Sequence[bytes]) -> bytes:
    """Adds bodies, if there are any, to the JSON of a plain or signed transaction."""
    if not bodies:
        return request
    return request[:-1] + b',"bodies":["' + b'","'.join(map(base64.b64encode, bodies)) + b'"]}'
