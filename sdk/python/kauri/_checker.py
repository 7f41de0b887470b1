"""Turns each read into a request for an attestation, and checks what comes back."""

import base64
import hashlib
import json
import re
import secrets
import threading
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

from ._arguments import text_of
from ._errors import KauriError, NotFound, TransactionFailed, Unproved
from ._failover import Failover
from ._process import PerProcess
from ._proof.attestation import Attested
from ._proof.content import FAILURES
from ._proof.encoding import ZERO, micros_of, require, tagged_hash
from ._proof.epochs import Epochs
from ._proof.question import Question
from ._transport import Request
from ._verifier import MALFORMED, file_text, proving, read_attestation, read_genesis, require_bls
from ._written import has_few_tokens, load_untrusted

MAX_PAGE_ITEMS = 1000
CHANGES, RECEIPTS = "/v1/proofs/changes", "/v1/proofs/receipts"

# The route and the kind of question that stand for each plain route.
_ATTESTED = {
    "/v1/kv": ("/v1/proofs", "list"),
    "/v1/reads": ("/v1/proofs/reads", "reads"),
    "/v1/history": ("/v1/proofs/history", "history"),
    "/v1/blocks": ("/v1/proofs/blocks", "blocks"),
    "/v1/rules": ("/v1/proofs/rules", "rules"),
    "/v1/recipients": ("/v1/proofs/recipients", "recipients"),
    "/v1/governance": ("/v1/proofs/governance", "governance"),
    "/v1/proposals": ("/v1/proofs/proposals", "proposals"),
    CHANGES: (CHANGES, "changes"),
    RECEIPTS: (RECEIPTS, "receipts"),
}
_HASH = re.compile("[0-9a-fA-F]{64}")


def inquiry_of(request: Request) -> tuple[Request, Question]:
    """Gives the request for a read's proof, and the very question that the validators must have answered."""
    query = {name: text_of(name, value) for name, value in request.query.items() if value is not None}
    query.pop("consistency", None)
    route, _, name = request.path.rpartition("/")
    times = {each: micros_of(query[each]) for each in ("at", "since", "until") if each in query}
    if route == "/v1/transactions":
        question = Question("transaction", ids=[_hash("id", name)], results="results" in query)
        return replace(request, path=f"{request.path}/proof", query=query), question
    if route == "/v1/blocks":
        question = Question("block")
        if _HASH.fullmatch(name):
            question = Question("block", ids=[bytes.fromhex(name)])
        elif name != "latest":
            question = Question("block", height=_number("block", name))
        return replace(request, path="/v1/proofs/blocks", query=query | {"block": unquote(name)}), question
    if route == "/v1/proposals":
        question = Question("proposals", keys=[name], limit=100)
        return replace(request, path="/v1/proofs/proposals", query=query | {"id": name}), question
    path, kind = _ATTESTED[request.path]
    kind, names = "value" if kind == "list" and "key" in query else kind, json.loads(request.body or "{}")
    if kind == "recipients":
        names = {"keys": query["accounts"].split(",")}
    is_paged = kind in ("list", "history", "blocks", "changes", "governance", "proposals")
    subjects = [f"{subject}/{query[subject]}" for subject in ("rule", "account") if subject in query]
    question = Question(
        kind,
        keys=[query["key"]] if "key" in query else names.get("keys", ()),
        ids=[_hash("block", query["after_block"])]
        if "after_block" in query
        else [*map(bytes.fromhex, names.get("ids", ()))],
        nonces=names.get("nonces", ()),
        prefix=subjects[0] if subjects else query.get("prefix", ""),
        start=query.get("start", ""),
        end=query.get("end", ""),
        reverse=query.get("order") == "desc",
        keys_only="values" in query,
        first=_number("start", query.get("from", query.get("before", "0"))),
        limit=min(_number("page size", query.get("limit", "100")), MAX_PAGE_ITEMS) if is_paged else 0,
        height=_number("height", query["height"]) if "height" in query else None,
        at=times.get("at"),
        since=times.get("since"),
        until=times.get("until"),
        oldest_first=query.get("order") == "asc",
        results="results" in query,
    )
    return replace(request, path=path, query=query), question.resumed(
        query["cursor"]
    ) if "cursor" in query else question


def _number(name: str, text: str) -> int:
    require(re.fullmatch("[0-9]{1,18}", text), f"the {name} is a whole number, not {text[:40]!r}")
    return int(text)


def _hash(name: str, text: str) -> bytes:
    require(_HASH.fullmatch(text), f"the {name} is 64 hex digits, not {text[:70]!r}")
    return bytes.fromhex(text)


def hearsay(refusal: KauriError) -> KauriError:
    """Keeps a bare refusal from passing for a proved absence, failure or used nonce, by its kind or by its code."""
    if refusal.code == "route_not_found" or (refusal.code == "invalid_parameter" and "challenge" in str(refusal)):
        return Unproved.because(
            f"a replica cannot attest answers, so its URL is wrong or its release too old: {refusal}"
        )
    proves_something = refusal.code in (*FAILURES, "key_not_found", "nonce_reused")
    if proves_something or isinstance(refusal, NotFound | TransactionFailed) or refusal.status < 300:
        return Unproved.because(f"a replica only says: {refusal}")
    return refusal


class Checker:
    def __init__(self, genesis: str | bytes, account: str | None) -> None:
        require_bls()
        self._epochs: Epochs | None = None
        """It is None until a replica has sent the genesis whose hash was given."""
        if _HASH.fullmatch(text := file_text(genesis).strip()):
            self.chain = text.lower()
        else:
            self._epochs = read_genesis(text)
            self.chain = self._epochs.chain.hex()
        self._account = account
        self.height = 0
        """The highest that has been proved."""
        self._lock = PerProcess(threading.RLock)

    @property
    def lineage(self) -> list[bytes]:
        """This chain and, once an answer has been checked, those that it was refounded from."""
        return [bytes.fromhex(self.chain), *(self._epochs.ancestors if self._epochs else ())]

    async def attest(self, failover: Failover, request: Request, question: Question) -> Attested:
        """Gives the validators' fresh answer from the present replica, to exactly this question and account."""
        epochs, challenge = await self._find_epochs(failover, request), secrets.token_hex(16)
        floor = self._floor(request)
        query = {**request.query, "challenge": challenge, "epoch": epochs.latest}
        text = await _fetch(failover, replace(request, query=query))
        with proving():
            return self._accept(request, floor, _only(text, epochs, question, challenge))

    async def fetch_proof(self, failover: Failover, request: Request, question: Question) -> tuple[str, Attested]:
        """Is `attest` for a proof that someone else will check, from the genesis alone."""
        epochs, challenge = await self._find_epochs(failover, request), request.query.get("challenge")
        floor, challenge = self._floor(request), challenge or secrets.token_hex(16)
        text = await _fetch(failover, replace(request, query={**request.query, "challenge": challenge}))
        with proving():
            attested = _only(text, epochs, question, challenge)
            require(len(attested.document.get("epochs", ())) + 1 == attested.epoch, "its proof leaves out epochs")
            _only(text, epochs, question, None)
            return text.decode(), self._accept(request, floor, attested)

    def _floor(self, request: Request) -> int:
        return max(self.height, int(request.query.get("min_height", 0)))

    async def _find_epochs(self, failover: Failover, request: Request) -> Epochs:
        if self._epochs is None:
            file = await _fetch(failover, Request("/v1/genesis", headers=request.headers))
            with proving():
                require(has_few_tokens(text := file_text(file)), "the reply has too many tokens")
                epochs = read_genesis(text)
                require(epochs.chain.hex() == self.chain, f"a replica's genesis is that of chain {epochs.chain.hex()}")
            self._epochs = self._epochs or epochs
        return self._epochs

    def _accept(self, request: Request, floor: int, attested: Attested) -> Attested:
        require(self._is_for(request, attested), f"its proof is for {attested.account!r}, which is not who asked")
        require(attested.height >= floor, f"its proof is of height {attested.height}, and {floor} has been seen")
        with self._lock.get():
            self.height = max(self.height, attested.height)
        return attested

    def _is_for(self, request: Request, attested: Attested) -> bool:
        """Another account's true answer may leave out what this one may read."""
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if not token:
            return attested.account in ("", self._account)
        if token.startswith("kauri-read."):
            return bool(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["account"] == attested.account)
        if token.count(".") == 2 and attested.credential == ZERO:
            # The ledger does not list a JWT of single sign-on, and only one replica's settings say whose it is.
            require(self._account, "with a token from single sign-on, give the account that you expect")
            return attested.account == self._account
        return attested.credential == tagged_hash("kauri/credential/v1", hashlib.sha256(token.encode()).digest())


async def _fetch(failover: Failover, request: Request) -> bytes:
    try:
        return await failover.fetch(request)
    except KauriError as refusal:
        raise hearsay(refusal) from None


def _only(text: bytes, epochs: Epochs, question: Question, challenge: str | None) -> Attested:
    def read(guessing: bool) -> Attested:
        documents, parse_values = load_untrusted(text.decode(), guessing)
        require(len(documents) == 1, "the reply is not one proof")
        attested = read_attestation(documents[0], epochs, question, challenge)
        parse_values()
        return attested

    with suppress(*MALFORMED):
        return read(guessing=True)
    return read(guessing=False)
