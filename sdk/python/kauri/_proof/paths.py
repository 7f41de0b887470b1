"""Checks a Merkle proof: a path of hashes from a claim up to a certified checkpoint."""

import hashlib
from typing import Any, NamedTuple

from .content import check_transaction, outcome, rule
from .encoding import listed, n, require, sized, tagged_hash, u64
from .epochs import Certificate, Checkpoint, Epochs, Handover
from .fields import Fields
from .seals import with_seal

FORMAT = 1
_PATH_BITS = 192
_RECEIPT = (
    *("id", "state", "code", "culprit", "reason", "rule_index", "height", "index", "version", "time", "content"),
    *("account", "transaction"),
)


class _Header(NamedTuple):
    height: int
    time: int
    hash: bytes

    @classmethod
    def read(cls, h: Fields) -> "_Header":
        height, time = h.number("height"), h.time("time")
        return cls(height, time, tagged_hash("kauri/block/v1", u64(height), h.hex("parent"), u64(time), h.hex("body")))


class _Node(NamedTuple):
    """Stands for all the keys whose paths start with the first `bits` of `prefix`."""

    bits: int
    prefix: int
    hash: bytes

    @classmethod
    def read(cls, node: Fields) -> "_Node":
        return cls(node.number("bits"), int.from_bytes(node.hex("prefix", 24), "big"), node.hex("hash"))

    def encode(self) -> bytes:
        return bytes([self.bits]) + self.prefix.to_bytes(24, "big") + self.hash

    def shares(self, path: int) -> int:
        return _PATH_BITS - (self.prefix ^ path).bit_length()


def check_path(d: Fields, epochs: Epochs) -> dict[str, Any]:
    """Gives the reply that the plain route would."""
    checkpoint, header = d.part("checkpoint", Checkpoint.read), d.part("header", _Header.read)
    require((header.height, header.hash) == checkpoint[:2], "the header is not that of the checkpoint's block")
    require("certificate" in d, "it has no certificate; ask for a proof again once a block has committed")
    certificate = d.part("certificate", Certificate.read)
    epochs.follow(certificate.epoch, d.parts("epochs", Handover.read))
    epochs.check_certified(certificate.epoch, checkpoint, certificate)
    match kind := d.text("kind"):
        case "transaction":
            _check_receipt(d, checkpoint)
            check_transaction(epochs.chain, d)
            return {name: d.source[name] for name in _RECEIPT if name in d.source}
        case "value" | "absence":
            key = d.text("key").encode()
            require(d.hex("key_path", 24) == _path_of(key), "key_path is not that of the key")
            _check_state(d, checkpoint, key, with_seal(d, d.value(), attested=False) if kind == "value" else None)
            return {
                name: d.source[name]
                for name in ("key", "value", "value_base64", "sealed", "version", "height")
                if name in d.source
            }
        case "rules":
            rules = d.parts("rules", rule)
            _check_state(
                d, checkpoint, b"\xf8rules", n(False) + sized(listed(rules)) if rules or "version" in d else None
            )
            return {"items": d.source.get("rules", []), "next": None}
        case "extension":
            _check_extension(d, checkpoint)
            return {"earlier": d.source["earlier"], "history_root": checkpoint.history_root.hex()}
    raise ValueError(f"{kind[:40]!r} is not a kind of proof")


def _path_of(key: bytes) -> bytes:
    return tagged_hash("kauri/path/v1", key)[:24]


def _check_state(d: Fields, checkpoint: Checkpoint, key: bytes, value: bytes | None) -> None:
    nodes = d.parts("state_path", _Node.read)
    require(0 < len(nodes) <= _PATH_BITS + 1, "the state path is empty or too long")
    top = nodes[-1]
    for node in reversed(nodes[:-1]):
        bits = top.shares(node.prefix)
        require(bits < min(top.bits, node.bits, _PATH_BITS), "the state path has nodes that overlap")
        left, right = sorted([top, node], key=lambda each: each.prefix)
        prefix = top.prefix >> (_PATH_BITS - bits) << (_PATH_BITS - bits)
        top = _Node(bits, prefix, tagged_hash("node", left.encode(), right.encode()))
    root = tagged_hash("kauri/state/v1", top.encode())
    require(root == checkpoint.state_root, "the state path does not lead to the state root")
    path, claimed = int.from_bytes(_path_of(key), "big"), []
    if value is not None:
        digest = tagged_hash("kauri/item/v1", sized(key), u64(d.number("version")), u64(d.number("height")), value)
        claimed = [_Node(_PATH_BITS, path, digest)]
    found = [node for node in nodes if node.shares(path) >= node.bits]
    require(found == claimed, "that is not what the certified state holds")


def _check_receipt(d: Fields, checkpoint: Checkpoint) -> None:
    block, count = d.part("block", _Header.read), d.number("count")
    require((d.number("height"), d.time("time")) == block[:2], "the height or the time is not that of its block")
    outcomes, _ = _climb(d.number("index"), count, _leaf(outcome(d)), d.hashes("outcome_path"))
    leaf = _leaf(block.hash + u64(count) + outcomes)
    root, _ = _climb(block.height, checkpoint.height + 1, leaf, d.hashes("history_path"))
    require(root == checkpoint.history_root, "the receipt is not in the certified history")


def _check_extension(d: Fields, checkpoint: Checkpoint) -> None:
    height, hash, history, outcomes = d.part(
        "earlier", lambda e: (e.number("height"), e.hex("block"), e.hex("history_root"), e.hex("outcomes_root"))
    )
    block = d.part("block", _Header.read)
    require((block.height, block.hash) == (height, hash), "the earlier block is not at the height claimed")
    root, _ = _climb(height, height + 1, _leaf(hash + u64(d.number("count", 0)) + outcomes), d.hashes("history_path"))
    require(root == history, "the earlier block is not the last in the earlier history")
    path, size, roots = d.hashes("consistency_path"), height + 1, (history, history)
    if path or height != checkpoint.height:
        # The path starts from the largest whole subtree that ends the earlier tree, unless that is all of it.
        width = size & -size
        start, *path = [history, *path] if width == size else path
        require(height < checkpoint.height, "the earlier block is not below the checkpoint")
        roots = _climb(height // width, checkpoint.height // width + 1, start, path)
    require(roots == (checkpoint.history_root, history), "the certified history does not extend the earlier one")


def _leaf(data: bytes) -> bytes:
    return hashlib.sha256(b"\0" + data).digest()


def _climb(index: int, size: int, node: bytes, path: list[bytes]) -> tuple[bytes, bytes]:
    """Follows a path of RFC 6962. It gives the root, and that of the tree which ends with this node."""
    require(index < size, "a path starts outside its tree")
    root, earlier, last, siblings = node, node, size - 1, path[::-1]
    while last > 0:
        if index % 2 or index < last:
            require(siblings, "a path is too short")
            sibling = siblings.pop()
            root = hashlib.sha256(b"\1" + (sibling + root if index % 2 else root + sibling)).digest()
            earlier = hashlib.sha256(b"\1" + sibling + earlier).digest() if index % 2 else earlier
        index, last = index // 2, last // 2
    require(not siblings, "a path is too long")
    return root, earlier
