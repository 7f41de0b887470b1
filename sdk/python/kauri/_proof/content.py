"""The bytes of transactions, and of what they hold."""

import base64
import re
from collections.abc import Callable

from .._json import dumps
from .._written import load_written
from .encoding import ZERO, flags, listed, micros_of, n, optional, require, sized, tagged_hash, time_text, u64
from .fields import Fields, bytes_of, number_of
from .seals import sealing

# An outcome's failure is its code's place here.
FAILURES = (
    *(None, "condition_failed", "expired", "out_of_range", "not_a_number", "account_changed", "account_not_found"),
    *("token_in_use", "invalid_key", "last_admin", "member_not_found", "member_conflict", "last_validator"),
    *("rule_not_found", "too_many_rules", "rule_violated", "rule_changed", "member_changed", "threshold_changed"),
    *("not_adopted", "not_sealed", "erased", "key_in_use", "no_owner", "beyond_owner", "too_many_staff"),
    *("invalid_proposal", "proposal_not_found", "proposal_closed", "too_many_proposals", "withdrawn"),
)
_REASONS = (
    *("not_true", "signer_not_protected", "token_not_signature", "not_evaluated", "not_a_number", "not_conserved"),
    "too_costly",
)
_SEALED_PUT = 15
_MEMO_MARK = b"\x7f"
_MAX_DIGITS = 78
_LAST_EXPIRY = micros_of("9999-12-31T23:59:59.999999Z")


def transaction_id(chain: bytes, account: str, nonce: str) -> bytes:
    return tagged_hash("kauri/transaction/v1", chain, sized(account), sized(nonce))


def content_of(payload: bytes) -> bytes:
    """Hashes a transaction's JSON, so that its spelling does not matter."""
    documents = load_written(payload.decode())
    require(len(documents) == 1, "a transaction is one object")
    return Fields(documents[0], reformatted=True).read(_request)


def _request(t: Fields) -> bytes:
    t.items("bodies")  # They go beside the content, which has their digests.
    return content(t)


def content(t: Fields) -> bytes:
    expires = min(max(micros_of(t.text("expires")), 1), _LAST_EXPIRY) if "expires" in t else 0
    t.require_spelling("expires", not expires or t.source["expires"] == time_text(expires))
    t.always("ops")
    parts = [sized(t.text("nonce")), n(expires), listed(t.parts("if", _condition)), listed(t.parts("ops", _op))]
    if memo := t.text("memo", ""):
        parts.append(_MEMO_MARK + sized(memo))
    if (signers := t.texts("signers")) or "as_of" in t:
        parts.append(_strings(signers))
    if "as_of" in t:
        parts.append(n(t.number("as_of")))
    return tagged_hash("kauri/content/v1", *parts)


def outcome(r: Fields) -> bytes:
    code = r.text("code") if "code" in r else None
    require(code in FAILURES, "a receipt's code is unknown")
    require(r.text("state") == ("failed" if code else "committed"), "a receipt's state does not fit its code")
    failure, culprit = FAILURES.index(code), 0 if code in (None, "expired") else r.number("culprit")
    require(culprit < 1000, "a receipt's culprit is out of range")
    if code == "rule_violated":
        failure, reason = 128 + r.number("rule_index"), r.text("reason")
        require(failure < 256 and reason in _REASONS, "a receipt's rule or reason is unknown")
        culprit += 1024 * _REASONS.index(reason)
    return r.hex("id") + r.hex("content") + u64(r.number("version")) + bytes([failure, *divmod(culprit, 256)])


def check_transaction(chain: bytes, receipt: Fields) -> None:
    """Holds the transaction and its sender, if a receipt comes with them, to its hashes."""
    if "transaction" in receipt:
        claim = receipt.source
        require(receipt.part("transaction", content).hex() == claim["content"], "the transaction is not the receipt's")
        sealed = [op for op in claim["transaction"].get("ops", ()) if "sealed" in op]
        require(all("value" in op or "value_base64" in op for op in sealed), "a replica always writes the clear part")
        id = transaction_id(chain, receipt.text("account", ""), claim["transaction"]["nonce"])
        require(id.hex() == claim["id"], "the id is not that of the account and the nonce")


def key_with_form(text: str) -> bytes:
    """Gives 0 and an Ed25519 key, or the compressed point of a P-256 key."""
    if not text.startswith("p256:"):
        return b"\0" + bytes_of(text, 32)
    point = bytes_of(text.removeprefix("p256:"), 33)
    require(point[0] in (2, 3), "a P-256 key is not a compressed point")
    return point


def account(a: Fields) -> bytes:
    a.always("admin", "keys", "tokens", "read", "write", "gateways")
    is_admin = a.flag("admin")
    token_keys = a.parts("token_keys", lambda each: each.hex("token") + each.hex("key"))
    later = listed(token_keys) + _strings(a.texts("read_keys")) + _strings(a.texts("write_keys"))
    recipients = a.texts("recipients")
    texts, threshold = a.texts("keys"), a.number("threshold", 0)
    a.require_spelling("keys", all(text == text.lower() for text in texts))
    a.require_spelling("threshold", threshold != 1)
    keys = [*map(key_with_form, texts)]
    has_p256 = any(key[0] for key in keys)
    marks = is_admin, a.flag("protected"), any(later), bool(recipients), a.flag("auditor"), threshold > 1, has_p256
    gateways = a.any("gateways") if "gateways" in a else [] if is_admin else "any"
    require(gateways == "any" or type(gateways) is list, 'gateways is a list or "any"')
    a.source["gateways"] = gateways
    return b"".join(
        [
            sized(a.text("name")),
            flags(*marks),
            listed([key if has_p256 else key[1:] for key in keys]) + listed(a.hashes("tokens")),
            _strings(a.texts("read")) + _strings(a.texts("write")),
            b"\0\1" if gateways == "any" else listed([n(number_of(id, "gateways")) for id in gateways]) + b"\0",
            later if any(later) else b"",
            _strings(recipients) if recipients else b"",
            n(threshold) if threshold > 1 else b"",
        ]
    )


def rule(r: Fields) -> bytes:
    r.always("prefix", "conserve")
    texts = [sized(r.text(name, "")) for name in ("name", "prefix", "require", "message")]
    conserve, erase, conserve_by = r.flag("conserve"), r.text("erase", ""), r.text("conserve_by", "")
    r.require_spelling("conserve", conserve or not conserve_by)
    r.source.update(prefix=r.source.get("prefix", ""), conserve=conserve or bool(conserve_by))
    later = [sized(text) for text in (erase, conserve_by) if text]
    return b"".join([*texts[:2], flags(r.source["conserve"], erase, conserve_by), *texts[2:], *later])


def role(m: Fields) -> int:
    name = m.text("role", "")
    require(name in ("", "validator", "observer"), "a member's role is unknown")
    return ("", "validator", "observer").index(name)


def _descriptor(m: Fields) -> bytes:
    keys = m.hex("identity", default=ZERO) + m.hex("vote_key", 48, bytes(48)) + sized(m.hex("possession", 96, b""))
    return sized(m.text("name", "")) + sized(m.text("address", "")) + keys + n(role(m))


def _strings(texts: list[str]) -> bytes:
    return listed([sized(text) for text in texts])


def _decimal(fields: Fields, name: str) -> bytes:
    if name not in fields:
        return sized("")
    given = fields.any(name)
    text = _plain_decimal(given if isinstance(given, str) else dumps(given), name)
    fields.require_spelling(name, given == text)
    return sized(text)


def _plain_decimal(text: str, name: str) -> str:
    """Writes a number with no exponent, no padding zero and no minus before zero."""
    if not (parts := re.fullmatch(r"(-?)([0-9]+)(?:\.([0-9]+))?(?:[eE]([+-]?[0-9]+))?", text)):
        raise ValueError(f"the {name} is not a decimal number")
    sign, whole, fraction, exponent = parts.groups("")
    if not (digits := (whole + fraction).lstrip("0")):
        return "0"
    point = len(digits) - len(fraction) + int(exponent or 0)
    require(abs(point) <= _MAX_DIGITS, f"the {name} has too many digits")
    digits = "0" * -point + digits.ljust(point, "0")
    whole, fraction = digits[: max(point, 0)] or "0", digits[max(point, 0) :].rstrip("0")
    return sign + whole + (f".{fraction}" if fraction else "")


def _condition(c: Fields) -> bytes:
    key = sized(c.text("key"))
    if "exists" in c:
        c.always("exists")
        return b"\1" + key + n(c.flag("exists"))
    return b"\2" + key + n(c.number("version")) if "version" in c else b"\3" + key + c.value()


def _put_account(op: Fields) -> bytes:
    version = optional(n(op.number("version")) if "version" in op else None)
    return op.part("account", account) + version + optional(op.hex("previous") if "previous" in op else None)


def _put_rule(op: Fields) -> bytes:
    adopt = op.part("adopt", lambda a: b"\0" + n(a.number("keys")) + _decimal(a, "total")) if "adopt" in op else b""
    return adopt + op.part("rule", rule)


def _ask_proposal(op: Fields) -> bytes:
    payload = base64.b64decode(text := op.text("payload_base64"), validate=True)
    op.require_spelling("payload_base64", base64.b64encode(payload).decode() == text)
    return sized(payload) + op.hex("signature", 64)


# Each op's number, and what follows that.
_OPS: dict[str, tuple[int, Callable[[Fields], bytes]]] = {
    "put": (1, lambda op: sized(op.text("key")) + op.value()),
    "delete": (2, lambda op: sized(op.text("key"))),
    "add": (3, lambda op: sized(op.text("key")) + _decimal(op, "amount") + _decimal(op, "min") + _decimal(op, "max")),
    "put_account": (4, _put_account),
    "delete_account": (5, lambda op: sized(op.text("name"))),
    "set_threshold": (6, lambda op: n(op.number("threshold"))),
    "add_member": (7, lambda op: op.part("member", _descriptor)),
    "update_member": (8, lambda op: n(op.number("id")) + op.part("member", _descriptor)),
    "remove_member": (9, lambda op: n(op.number("id"))),
    "upgrade": (10, lambda op: n(op.number("protocol"))),
    "put_rule": (11, _put_rule),
    "delete_rule": (12, lambda op: sized(op.text("name"))),
    "follow_majority": (13, lambda op: b""),
    "erase": (14, lambda op: sized(op.text("key"))),
    "ask_proposal": (16, _ask_proposal),
    "approve_proposal": (17, lambda op: op.hex("proposal") + op.hex("signature", 64)),
    "withdraw_proposal": (18, lambda op: op.hex("proposal")),
}


def _op(op: Fields) -> bytes:
    name = op.text("op")
    require(name in _OPS, f"the op {name[:40]!r} is unknown to this version of the client")
    if name == "put" and "sealed" in op:
        clear = op.value() if "value" in op or "value_base64" in op else b"\1" + sized("null")
        return n(_SEALED_PUT) + sized(op.text("key")) + clear + op.part("sealed", sealing)
    number, arguments = _OPS[name]
    return n(number) + arguments(op)
