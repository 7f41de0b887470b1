"""What replicas answer, under the field names of the REST API."""

import functools
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, TypeVar, cast

from ._json import dumps

_T = TypeVar("_T")


@dataclass(frozen=True)
class Receipt:
    state: Literal["committed", "failed", "pending", "rejected"]
    id: str | None = None
    height: int | None = None
    index: int | None = None
    version: int | None = None
    time: str | None = None
    code: str | None = None
    """Why it failed or was rejected."""
    detail: str | None = None
    culprit: int | None = None
    """The index of the condition or op that failed."""
    rule: str | None = None
    """The rule that refused it at `key`. `message` is that rule's own, and `reason` a stable code for how."""
    key: str | None = None
    message: str | None = None
    reason: str | None = None
    approved_by: Sequence[str] = field(default=(), compare=False, kw_only=True)
    """The admins that signed an admin op or an erasure. With a genesis, only Client.receipt gives them."""
    results: Sequence[str | None] = field(default=(), compare=False, kw_only=True)
    """The decimal that each op left, if it adds to a key that the caller may read. It is empty if none does."""
    dry_run: bool = False
    """Set if this is only what would have happened. `rule_cost` is then what the rules cost."""
    rule_cost: int | None = None
    nonce: str | None = None
    """Comes with a batch's "pending", an unknown outcome, which the same transaction with this nonce settles."""


@dataclass(frozen=True)
class Rule:
    """Binds every transaction that writes or deletes a key under its prefix."""

    name: str
    prefix: str
    conserve: bool
    require: str | None = None
    message: str | None = None
    erase: str | None = None
    """A condition under which a key may be erased without the admins."""
    conserve_by: str | None = None
    """An expression. The keys for which it gives the same string are conserved apart."""


@dataclass(frozen=True)
class Decision:
    """An admin op or an erasure that has committed."""

    id: str
    version: int
    height: int
    time: str
    account: str
    """It sent the transaction, and `approved_by` names the admins that signed it."""
    approved_by: list[str]
    op: dict[str, Any]
    abridged: bool = False
    """Set if `op` leaves out the rights of an account, which are too long."""


@dataclass(frozen=True)
class Erasure:
    """Who erased a sealed value, and when."""

    account: str
    version: int
    time: str


@dataclass(frozen=True)
class Seal:
    """What the ledger shows of a sealed value to whoever may read its key."""

    readers: tuple[str, ...]
    """The writer's claim of who can open it."""
    sha256: str
    size: int
    """These two are those of the encrypted body."""
    account: str
    version: int
    """These two are those of the transaction that sealed it."""
    erased: Erasure | None = None
    opened: bool = False
    """Says whether the client has opened it, so that reading `value` does not raise."""


@dataclass(frozen=True)
class Change:
    """A key's value, or its deletion."""

    key: str
    value: Any
    """JSON with Decimal fractions, or bytes if they are not UTF-8. An unopened value raises Sealed."""
    deleted: bool
    sealed: Seal | None = field(default=None, kw_only=True)
    clear: Any = field(default=None, kw_only=True)
    """The part of a sealed value that is not sealed."""

    def as_bytes(self) -> bytes:
        """Gives a string's UTF-8, or any other value's JSON text."""
        if isinstance(self.value, bytes):
            return self.value
        return (self.value if isinstance(self.value, str) else dumps(self.value)).encode()


@dataclass(frozen=True)
class Item(Change):
    version: int
    height: int
    time: str | None = field(default=None, compare=False)
    """Only history gives this. It gives the transaction's `id`, `account` and `memo` if the caller may see them."""
    id: str | None = field(default=None, compare=False)
    account: str | None = field(default=None, compare=False)
    memo: str | None = field(default=None, compare=False)
    change: str | None = field(default=None, compare=False)
    """In history, the decimal by which this version changed a number."""


@dataclass(frozen=True)
class Reading:
    """Many keys at one height."""

    items: list[Item | None]
    """In the order asked, with None for an absent key."""
    height: int


@dataclass(frozen=True)
class Event:
    """A committed transaction's changes under the watched prefix."""

    id: str
    version: int
    height: int
    changes: list[Change]
    time: str | None = field(default=None, compare=False)
    account: str | None = field(default=None, compare=False)
    """The sender, if it has an account and the caller may see the transaction."""
    memo: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Step:
    """A place in the ledger to save: just after `version`, which `block` ordered."""

    version: int
    block: str | None
    event: Event | None
    """None if this is only word that nothing more changed up to here."""


@dataclass(frozen=True)
class BlockHeader:
    height: int
    hash: str
    parent: str
    time: str
    transaction_count: int


@dataclass(frozen=True)
class Block(BlockHeader):
    transactions: list[Receipt]


@dataclass(frozen=True)
class TreeNode:
    id: int
    name: str
    parent: int | None
    children: list[int]
    silent: bool
    round_trip_ms: float | None = None
    """To its parent, if it is known."""


@dataclass(frozen=True)
class Tree:
    epoch: int
    view: int
    revision: int
    mode: Literal["tree", "repaired", "star"]
    root: int
    fanout: int
    depth: int
    stretch: int
    bins: list[list[int]]
    nodes: list[TreeNode]
    layout: Literal["bins", "map", "direct"]
    payload: Literal["tree", "everyone"]
    votes: Literal["tree", "everyone"]


@dataclass(frozen=True)
class Status:
    replica: int | None
    chain: str
    epoch: int
    view: int
    leader: int
    height: int
    version: int
    hash: str
    state_root: str
    pending: int
    state: Literal["ready", "catching_up", "no_quorum", "disk_full"]
    protocol: int


@functools.cache
def _shape(record: Any) -> tuple[set[str], dict[str, object]]:
    defaults = {each.name: each.default for each in fields(record) if each.default is not MISSING}
    return {each.name for each in fields(record)}, defaults


def build(record: type[_T], reply: dict[str, Any], **overrides: object) -> _T:
    """Makes a record, passing over fields that a newer replica has added."""
    names, defaults = _shape(cast(Any, record))
    state = {**defaults, **reply, **overrides}
    # A frozen record's own __init__ takes four times as long, which a large batch or list would feel.
    made = object.__new__(record)
    object.__setattr__(made, "__dict__", state if state.keys() == names else {name: state[name] for name in names})
    return made
