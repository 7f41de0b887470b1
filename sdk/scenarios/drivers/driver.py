"""Runs the commands of scenarios.txt through the Python SDK: the Client of the module that the argument names."""

import asyncio
import base64
import json
import os
import sys
import threading
import traceback
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from importlib import import_module
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import kauri
from kauri._json import dumps, loads

ERRORS = {
    kauri.RuleViolated: "rule",
    kauri.TransactionFailed: "failed",
    kauri.AccessDenied: "access",
    kauri.NotFound: "not_found",
    kauri.Sealed: "sealed",
    kauri.Erased: "erased",
    kauri.Unavailable: "unavailable",
    kauri.OutcomeUnknown: "unavailable",
}

Client: type[kauri.Client] = import_module(sys.argv[1]).Client


def say(answer: dict[str, Any]) -> None:
    print(json.dumps(answer), flush=True)


def build(steps: list[list[str]], nonce: str | None = None) -> kauri.Transaction:
    transaction = kauri.Transaction(nonce)
    for step in steps:
        match step:
            case ["put", key, text]:
                transaction.put(key, loads(text))
            case ["seal", key, text, readers, clear]:
                transaction.put(key, loads(text), seal_for=readers.split(","), clear=loads(clear))
            case ["put_clear", key, text]:
                transaction.put_clear(key, loads(text))
            case ["delete", key]:
                transaction.delete(key)
            case ["add", key, amount, least]:
                transaction.add(key, Decimal(amount), min=least)
            case ["if_absent", key]:
                transaction.if_exists(key, False)
            case ["if_version", key, version]:
                transaction.if_version(key, int(version))
            case ["if_value", key, text]:
                transaction.if_value(key, loads(text))
            case ["expires", time]:
                transaction.expires(datetime.fromisoformat(time))
            case ["memo", text]:
                transaction.memo(text)
            case ["signer", account]:
                transaction.signers(account)
    return transaction


def show_sealed(change: kauri.Change, seal: kauri.Seal) -> str:
    try:
        value = f"={dumps(change.value)}"
    except kauri.Erased:
        value = f" erased by {seal.erased and seal.erased.account}"
    except kauri.Sealed:
        value = " sealed"
    return f"{change.key}{value} {dumps(change.clear)} for {','.join(seal.readers)} by {seal.account}"


def show(change: kauri.Change | None, bare: bool = False) -> str:
    if change is None:
        return "absent"
    if change.sealed:
        return show_sealed(change, change.sealed)
    if bare and change.value is None:
        return change.key
    return f"{change.key} deleted" if change.deleted else f"{change.key}={dumps(change.value)}"


def listed(changes: Iterable[kauri.Change | None], bare: bool = False) -> dict[str, Any]:
    return {"items": [show(change, bare) for change in changes]}


class Driver:
    client: kauri.Client
    last: kauri.Receipt
    proposal: bytes
    mark: datetime
    open: Any
    place: kauri.Step | None = None
    asked = decided = ""
    signed = 0

    def signer(self, command: dict[str, Any]) -> kauri.Signer:
        if not command.get("remote"):
            return kauri.Signer.from_file(command["account"], command["key"])
        files = command["key"], command.get("really", command["key"])
        keys: list[Any] = [serialization.load_pem_private_key(Path(file).read_bytes(), None) for file in files]
        how = [ec.ECDSA(hashes.SHA256())] if isinstance(keys[1], ec.EllipticCurvePrivateKey) else []
        self.signed = 0

        def sign(message: bytes) -> bytes:
            self.signed += 1
            return bytes(keys[1].sign(message, *how))

        async def sign_later(message: bytes) -> bytes:
            return await asyncio.sleep(0, sign(message))

        form = serialization.PublicFormat.SubjectPublicKeyInfo
        public = keys[0].public_key().public_bytes(serialization.Encoding.DER, form)
        return kauri.Signer(command["account"], public, sign if Client is kauri.Client else sign_later)

    def doubt(self, error: BaseException) -> dict[str, Any]:
        if (unknown := kauri.OutcomeUnknown.of(error)) is None:
            return {}
        self.open = unknown.transaction
        return {"unknown": True, "nonce": unknown.nonce}

    def wrote(self, receipt: kauri.Receipt) -> None:
        self.last = receipt
        say({"state": receipt.state, "results": receipt.results or None})

    def run(self, command: dict[str, Any]) -> None:
        key = command.get("key", "")
        if command["do"] == "connect":
            signer = self.signer(command) if key else None
            timeout = command.get("timeout_ms", 60_000) / 1000
            token, chain = command.get("token"), command.get("chain")
            urls, plain = command["urls"], command.get("plainHttp", False)
            file, account = os.environ.get("GENESIS_FILE"), command.get("account")
            genesis = command.get("genesis") or (Path(file).read_bytes() if file else None)
            self.client = Client(
                urls,
                token=token,
                signer=signer,
                chain=chain,
                genesis=genesis,
                account=account,
                identity=[*map(Path, command.get("identity", ()))],
                recipients=command.get("recipients"),
                timeout=timeout,
                plain_http=plain,
            )
            return say({})
        cancellation = kauri.Cancellation()
        if "cancel_ms" in command:
            threading.Timer(command["cancel_ms"] / 1000, cancellation.cancel).start()
        client = self.client.with_options(cancellation=cancellation)
        if "timeout_ms" in command:
            client = client.with_options(timeout=command["timeout_ms"] / 1000)
        submit = client.dry_run if command.get("dry") else client.submit
        at = self.mark if command.get("past") else None
        match command["do"]:
            case "put":
                value = loads(command["json"]) if "json" in command else base64.b64decode(command["bytes"])
                self.wrote(client.put(key, value, seal_for=command.get("seal_for")))
            case "erase":
                self.wrote(client.erase(key))
            case "open_proposal":
                say(listed(client.open_proposal(kauri.Proposal.decode(self.proposal))))
            case "delete":
                self.wrote(client.delete(key))
            case "submit":
                transaction = build(command["steps"], command.get("nonce"))
                if command.get("twice"):
                    submit(transaction)
                self.wrote(submit(transaction))
            case "settle":
                self.wrote(client.submit(self.open))
            case "follow":
                after = self.place.version if self.place else (self.last.version or 1) - 1
                steps = client.follow(key, after, self.place.block if self.place else None)
                self.place = next(step for step in steps if step.version > after)
                say(listed(self.place.event.changes if self.place.event else []))
            case "propose":
                self.proposal = client.propose(build(command["steps"])).encode()
                say({"expires": b'"expires"' in kauri.Proposal.decode(self.proposal).payload})
            case "read_token":
                expires = datetime.now().astimezone() + timedelta(hours=command["count"])
                kauri.Signer.from_file(command["account"], key).read_token(command["chain"], expires)
                say({})
            case "approve":
                self.proposal = client.approve(kauri.Proposal.decode(self.proposal)).encode()
                say({"signatures": self.proposal.count(b'"signature"')})
            case "submit_proposal":
                self.wrote(submit(kauri.Proposal.decode(self.proposal)))
            case "inbox_ask":
                self.asked = client.inbox.ask(build(command["steps"]))
                say({})
            case "inbox_list":
                entries = list(client.inbox.list())
                self.asked = entries[-1].id if entries else ""
                say({"items": [f"{e.state} by {e.account}, signed by {','.join(e.signed_by)}" for e in entries]})
            case "inbox_get":
                say({"state": client.inbox.get(self.asked).state})
            case "inbox_approve":
                entry = client.inbox.approve(self.asked)
                say({"state": entry.state, "submitted": entry.receipt is not None})
            case "inbox_withdraw":
                client.inbox.withdraw(self.asked)
                say({})
            case "decisions":
                found = client.inbox.decisions(rule=command.get("rule"), account=command.get("account"), page_size=2)
                decisions = list(islice(found, command.get("count")))
                self.decided = decisions[-1].id if "rule" in command else self.decided
                shown = [f"{d.op['op']} by {d.account}, approved by {','.join(d.approved_by)}" for d in decisions]
                say({"items": shown, "count": len(shown)})
            case "approvers":
                say({"items": client.receipt(self.decided).approved_by})
            case "signed":
                say({"count": self.signed})
                self.signed = 0
            case "rules":
                rules = client.rules()
                shown = [f"{rule.name} {rule.prefix} {rule.message} {rule.erase}" for rule in rules]
                say({"items": shown, "groups": [rule.conserve_by or "" for rule in rules]})
            case "count_tries":
                tries: list[object] = []
                with suppress(kauri.RuleViolated):
                    client.update(key, tries.append)
                say({"tries": len(tries)})
            case "receipt":
                self.wrote(client.receipt(key or str(self.last.id)))
            case "batch":
                try:
                    receipts = client.batch(map(build, command["transactions"]))
                except kauri.OutcomeUnknown as unknown:
                    receipts = list(unknown.receipts)
                shown = [receipt.state + (" with its nonce" if receipt.nonce else "") for receipt in receipts]
                say({"items": shown, "results": [receipt.results or None for receipt in receipts]})
            case "load":
                value = "x" * command.get("size", 0)
                receipts = client.batch(kauri.Transaction().put(f"{key}{i}", value) for i in range(command["count"]))
                say({"committed": sum(receipt.state == "committed" for receipt in receipts)})
            case "get":
                if (item := client.get(key, at=at)) is None:
                    return say({"absent": True})
                text = None if isinstance(item.value, bytes) else dumps(item.value)
                say({"json": text, "bytes": base64.b64encode(item.as_bytes()).decode()})
            case "list":
                bounds = {name: command[name] for name in ("start", "end", "reverse") if name in command}
                bare = "bare" in command
                say(listed(client.list(key, page_size=2, at=at, values=not bare, **bounds), bare))
            case "mark":
                self.mark = datetime.fromisoformat(str(self.last.time))
                say({})
            case "get_many":
                reading = client.get_many(command["keys"], at=at)
                say(listed(reading.items) | {"since_last": reading.height >= (self.last.height or 0)})
            case "author":
                past, event = next(client.history(key)), next(client.watch(key, start=self.last.version))
                wanted = (self.last.id, self.last.time)
                history = [past.account, (past.id, past.time) == wanted]
                seen = [event.account, (event.id, event.time) == wanted]
                say({"history": history, "event": seen, "memos": [past.memo, event.memo]})
            case "statement":
                since = self.mark if command.get("since_mark") else None
                until = datetime.fromisoformat(str(self.last.time)) if command.get("until_last") else None
                before, oldest = self.last.version if command.get("before_last") else None, "oldest" in command
                lines = client.history(key, before=before, since=since, until=until, oldest_first=oldest, page_size=2)
                say({"items": [f"{line.change or ''}|{line.account}|{line.memo or ''}" for line in lines]})
            case "history":
                before = self.last.version if command.get("before_last") else None
                say(listed(client.history(key, before=before, page_size=2)))
            case "watch":
                for event in islice(client.watch(key, start=self.last.version), command["count"]):
                    say(listed(event.changes))
            case "increment":
                with ThreadPoolExecutor(command["workers"]) as pool:
                    keys = [key] * command["workers"]
                    update = partial(client.update, seal_for=command.get("seal_for"))
                    list(pool.map(lambda key: update(key, lambda old: old.value + 1 if old else 1), keys))
                say({})
            case "chain":
                headers = list(client.blocks(page_size=2))
                linked = len(headers) > 2 and all(a.hash == b.parent for a, b in pairwise(headers))
                in_block = self.last.id in [receipt.id for receipt in client.block(self.last.height or 0).transactions]
                nodes, chain = len(client.tree().nodes), client.status().chain
                say({"linked": linked, "in_block": in_block, "nodes": nodes, "chain": chain})


driver = Driver()
for line in sys.stdin:
    try:
        driver.run(json.loads(line))
    except kauri.Cancelled as error:
        say({"error": "cancelled", **driver.doubt(error)})
    except kauri.KauriError as error:
        receipt = vars(error.receipt) if isinstance(error, kauri.TransactionFailed) else driver.doubt(error)
        kind = "unproved" if isinstance(error, kauri.Unproved) else ERRORS.get(type(error), "refused")
        say({**receipt, "error": kind, "code": error.code, "detail": str(error)})
    except ValueError as error:
        say({"error": "refused", "detail": "".join(traceback.format_exception(error))})
