"""What validators are asked, and how one page's question leads to the next."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .encoding import flags, listed, n, optional, read_n, sized, tagged_hash, u64
from .fields import Fields


@dataclass(frozen=True)
class Question:
    """Fields that a kind does not use are zero."""

    kind: str
    keys: Sequence[str] = ()
    ids: Sequence[bytes] = ()
    nonces: Sequence[str] = ()
    prefix: str = ""
    start: str = ""
    end: str = ""
    reverse: bool = False
    keys_only: bool = False
    after: str = ""
    first: int = 0
    """The first height of blocks, the first version of changes, or the version that a history begins below."""
    limit: int = 0
    height: int | None = None
    at: int | None = None
    since: int | None = None
    until: int | None = None
    oldest_first: bool = False
    above: int = 0
    """The version that a history goes on from, if it has the oldest first."""
    results: bool = False

    @classmethod
    def read(cls, kind: str, q: Fields) -> "Question":
        return cls(
            kind,
            keys=q.texts("keys"),
            ids=q.hashes("ids"),
            nonces=q.texts("nonces"),
            prefix=q.text("prefix", ""),
            start=q.text("start", ""),
            end=q.text("end", ""),
            reverse=q.flag("reverse"),
            keys_only=q.flag("keys_only"),
            after=q.text("after", ""),
            first=q.number("from", 0),
            limit=q.number("limit", 0),
            height=q.number("height") if "height" in q else None,
            at=q.time("at") if "at" in q else None,
            since=q.time("since") if "since" in q else None,
            until=q.time("until") if "until" in q else None,
            oldest_first=q.flag("oldest_first"),
            above=q.number("above", 0),
            results=q.flag("results"),
        )

    def encode(self) -> bytes:
        times = self.at, self.since, self.until
        return b"".join(
            [
                sized(self.kind) + listed([*map(sized, self.keys)]) + listed(self.ids),
                listed([*map(sized, self.nonces)]) + self._range() + n(self.keys_only),
                sized(self.after) + n(self.first) + n(self.limit),
                optional(None if self.height is None else n(self.height)),
                flags(*(time is not None for time in times), self.above, self.oldest_first, self.results),
                *(u64(time) for time in times if time is not None),
                n(self.above) if self.above else b"",
            ]
        )

    def _range(self) -> bytes:
        return sized(self.prefix) + sized(self.start) + sized(self.end) + n(self.reverse)

    def _scope(self) -> bytes:
        """Gives the order and the range that a cursor is good for, unless they are the defaults."""
        if self.kind != "history":
            return self._range() if self.start or self.end or self.reverse else b""
        marks = self.since is not None, self.until is not None, self.oldest_first
        return flags(*marks) + u64(self.since or 0) + u64(self.until or 0) if any(marks) else b""

    def cursor(self, at: int, key: str) -> str:
        """Gives the `next` of a page that ends at a key. `at` is a list's height, or a history's last version."""
        scope = 0
        if scoped := self._scope():
            scope = int.from_bytes(tagged_hash("kauri/cursor/v1", scoped)[:8], "big") | 1
        marks = n(scope) + n((self.at or 0) % 2**64) if scope or self.at else b""
        return base64.urlsafe_b64encode(n(at) + sized(key) + marks).decode().rstrip("=")

    def resumed(self, cursor: str) -> "Question":
        """Gives the question of a later page of anything but blocks. The cursor is one that has been checked."""
        at, rest = read_n(base64.urlsafe_b64decode(cursor + "=="))
        size, rest = read_n(rest)
        if self.kind == "history":
            return replace(self, above=at) if self.oldest_first else replace(self, first=at)
        return replace(self, after=rest[:size].decode(), height=at if self.kind == "list" else None)
