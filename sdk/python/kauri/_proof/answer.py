"""Reads an attestation's claim: the bytes that validators sign, and the reply that the plain route would give."""

from typing import Any

from .content import account, check_transaction, outcome, rule
from .encoding import ZERO, flags, listed, n, require, sized, u64
from .fields import Fields
from .question import Question
from .seals import with_seal

_NO_VALUE = b"\0\0"
_USUAL_FIELDS = {"key", "value", "version", "height"}
_NO_AUTHOR = u64(0) + ZERO + sized("") + ZERO
# The lists that a kind has even when they are empty, apart from its items.
_LISTS = {
    "receipts": ["receipts"],
    "accounts": ["accounts"],
    "rules": ["rules"],
    "blocks": ["headers"],
    "block": ["headers", "receipts"],
}
# Each item of these kinds is a place in a list, and the JSON that the plain route gives for it.
_DOCUMENTS = ("governance", "proposals")
_EVIDENCE = ("format", "kind", "chain", "question", "attestation", "freshness", "epochs")


def _absent(key: str) -> bytes:
    return _encoded(key, 0, 0, _NO_VALUE, deleted=True)


def _encoded(key: str, version: int, height: int, value: bytes, deleted: bool = False, later: bytes = b"\0") -> bytes:
    return b"".join([sized(key), n(version), n(height), b"\1" if deleted else b"\0", value, later])


def _listed_version(d: Fields, item: Any, question: Question) -> bytes:
    """Most items of a list have just these four fields. Taking them one by one would double the cost of the read."""
    if (
        type(item) is dict
        and item.keys() == _USUAL_FIELDS
        and question.kind in ("list", "reads")
        and not question.keys_only
    ):
        key, value, version, height = item["key"], item["value"], item["version"], item["height"]
        is_typed = type(key) is str and type(version) is int and type(height) is int
        if is_typed and 0 < version < 2**64 and 0 <= height < 2**64:
            return _encoded(key, version, height, d.value_of(item, value))
    return d.within(item, lambda fields: _version(fields, question))


def _version(item: Fields, question: Question) -> bytes:
    head = item.text("key"), item.number("version"), item.number("height")
    require(head[1] > 0, "an item has no version")
    if question.kind not in ("history", "changes"):
        return _encoded(*head, with_seal(item, _NO_VALUE if question.keys_only else item.value(), attested=True))
    deleted, time = item.flag("deleted"), item.time("time") if "time" in item else 0
    item.require_spelling("time", time != 0 or "time" not in item.source)
    author = u64(time) + item.hex("id", default=ZERO) + sized(item.text("account", "")) + item.hex("block", 32, ZERO)
    value = _NO_VALUE if deleted else with_seal(item, item.value(), attested=True)
    memo, change = item.text("memo", ""), item.text("change", "")
    later = b"" if author == _NO_AUTHOR else author, sized(memo) + sized(change) if memo or change else b""
    return _encoded(*head, value, deleted, b"".join([flags(*later), *later]))


def _document(item: Fields) -> bytes:
    require("value" in item, "an item has no value")
    return _encoded(item.text("key"), item.number("version"), item.number("height"), item.value())


def _approvers(r: Fields) -> list[bytes]:
    """Only the claim of one transaction has them, so the receipt's index is 0."""
    names = r.texts("approved_by")
    return [n(0), listed([*map(sized, names)])] if names else []


def _results(r: Fields) -> bytes:
    results = r.items("results")
    require(all(each is None or (type(each) is str and each) for each in results), "a result is a decimal or null")
    return listed([sized(each or "") for each in results]) if results else b""


def _receipt(r: Fields, sender: str) -> tuple[bytes, bytes]:
    """Gives the receipt, and its results, which go at the end of the answer."""
    return outcome(r) + n(r.number("height")) + n(r.number("index")) + u64(r.time("time")) + sized(sender), _results(r)


def _summary(h: Fields) -> bytes:
    return (
        n(h.number("height")) + h.hex("hash") + h.hex("parent") + u64(h.time("time")) + n(h.number("transaction_count"))
    )


def _readable(d: Fields) -> list[bytes]:
    return [
        sized(part) + n(False) if isinstance(part, str) else d.within(part, lambda p: sized(p.text("key")) + n(True))
        for part in d.items("readable")
    ]


def _versions(d: Fields, kind: str, question: Question) -> list[bytes]:
    if kind in ("value", "absence"):
        return [_absent(d.text("key")) if kind == "absence" else _version(d, question)]
    if kind == "reads":
        pairs = zip(question.keys, d.take("items", list), strict=True)
        return [_absent(key) if item is None else _listed_version(d, item, question) for key, item in pairs]
    if kind in ("list", "history", "changes"):
        return [_listed_version(d, item, question) for item in d.take("items", list)]
    if kind in _DOCUMENTS:
        return [d.within(item, _document) for item in d.take("items", list)]
    return []


def _next(claim: dict[str, Any], question: Question) -> object:
    """Gives the only `next` that the page may have, unless it is the last."""
    if question.kind == "blocks":
        return claim["headers"][-1]["height"] + 1
    if question.kind == "accounts":
        return question.cursor(0, claim["accounts"][-1]["account"]["name"])
    last = claim["items"][-1]
    return question.cursor(claim["height"] if question.kind == "list" else last["version"], last["key"])


def encode_answer(d: Fields, kind: str, question: Question, chain: bytes) -> bytes:
    """Takes only the fields of this kind, so that nothing else can pass for a part of the claim."""
    d.always(*_LISTS.get(kind, ()))
    height = d.number("height") if kind in ("list", "reads") else 0
    versions, receipts = _versions(d, kind, question), []
    if kind == "transaction":
        receipts = [_receipt(d, "")]
        check_transaction(chain, d)
    elif kind in ("receipts", "block"):
        receipts = d.parts("receipts", lambda r: _receipt(r, r.text("account", "")))
    accounts = d.parts("accounts", _account) if kind == "accounts" else []
    rules = [*map(sized, d.parts("rules", rule))] if kind == "rules" else []
    summaries = d.parts("headers", _summary) if kind in ("blocks", "block") else []
    more = kind in ("list", "history", "blocks", "accounts", *_DOCUMENTS) and d.any("next") is not None
    require(not more or repr(d.source["next"]) == repr(_next(d.source, question)), "next does not follow the last item")
    through = d.part("through", lambda t: n(t.number("version")) + t.hex("block")) if kind == "changes" else n(0) + ZERO
    readable = _readable(d) if kind in ("list", "changes") else []
    members = n(d.number("admin_threshold", 0)) + n(d.number("protocol")) if kind == "members" else n(0) + n(0)
    lists = map(listed, (versions, [receipt for receipt, _ in receipts], accounts, rules, summaries))
    recipients = _recipients(d, question) if kind == "recipients" else []
    approvers = _approvers(d) if kind == "transaction" else []
    results = [n(place) + each for place, (_, each) in enumerate(receipts, len(receipts)) if each]
    return b"".join([n(height), *lists, n(more), through, listed(readable), members, *recipients, *approvers, *results])


def _recipients(d: Fields, question: Question) -> list[bytes]:
    def read(r: Fields) -> tuple[str, bytes]:
        r.always("recipients")
        return r.text("account"), listed([*map(sized, r.texts("recipients"))])

    lists = d.parts("recipients", read)
    require([name for name, _ in lists] == [*question.keys], "the recipients are not of the accounts in the question")
    return [encoded for _, encoded in lists]


def _account(a: Fields) -> bytes:
    return sized(a.part("account", account)) + n(a.number("version"))


def plain_answer(document: dict[str, Any], question: Question) -> dict[str, Any]:
    """Takes a document that encode_answer has read."""
    claim = {name: field for name, field in document.items() if name not in _EVIDENCE}
    match question.kind:
        case "reads":
            return {"next": None, **claim}
        case "changes":
            return {"readable": None, **claim}
        case "receipts":
            return {"receipts": [], **claim}
        case "rules":
            return {"items": claim.get("rules", []), "next": None}
        case "blocks":
            return {"items": claim.get("headers", []), "next": claim["next"]}
        case "block":
            return {**claim["headers"][0], "transactions": claim.get("receipts", [])}
        case "members":
            return {"epoch": document["attestation"]["epoch"], **claim}
        case "recipients":
            return {"account": document["attestation"].get("account", ""), "items": claim.get("recipients", [])}
        case "governance" | "proposals":
            documents = [item["value"] for item in claim["items"]]
            return documents[0] if question.keys and documents else {"items": documents, "next": claim["next"]}
        case "accounts":
            items = [{**each["account"], "version": each["version"]} for each in claim.get("accounts", [])]
            return items[0] if question.keys and items else {"items": items, "next": claim["next"]}
    return claim
