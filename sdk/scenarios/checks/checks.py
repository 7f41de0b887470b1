"""What only Python has: forks, signals, pickles and its own kinds of value. It needs a network."""

import asyncio
import copy
import gzip
import json
import math
import multiprocessing
import os
import pickle
import socket
import statistics
import subprocess
import sys
import threading
import time
import tracemalloc
import unittest
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from enum import Enum, IntEnum
from pathlib import Path
from typing import Any
from unittest.mock import patch

import kauri

ledger = kauri.Client(os.environ["KAURI_URL"].split(","), token=os.environ["KAURI_TOKEN"], timeout=120)
P = "test/python/own/"
GENESIS = Path(os.environ["GENESIS_FILE"]).read_bytes()
OK = b"HTTP/1.1 200 OK\r\n"
fork = multiprocessing.get_context("fork")


def stored(key: str, client: kauri.Client = ledger) -> bytes | None:
    item = client.get(key)
    return item.as_bytes() if item else None


def overdraw(key: str) -> None:
    ledger.submit(kauri.Transaction().add(key, -100, min=0))


@contextmanager
def faulty_replica(first: bytes, drip: bytes = b"") -> Iterator[str]:
    """Answers one request with `first`, and then with `drip` again and again for eight seconds."""

    def answer() -> None:
        with suppress(OSError), server.accept()[0] as connection:
            connection.recv(1 << 16)
            connection.sendall(first)
            for _ in range(80 if drip else 0):
                time.sleep(0.1)
                connection.sendall(drip)
            connection.shutdown(socket.SHUT_WR)
            while connection.recv(1 << 16):
                pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}"


class Key(str, Enum):
    A = P + "enum"


class Size(IntEnum):
    ONE = 1


class Money(Decimal):
    def __str__(self) -> str:
        return f"{self:.2f}"


class Checks(unittest.TestCase):
    def test_each_process_gets_its_own_replies(self) -> None:
        ledger.batch(kauri.Transaction().put(f"{P}{i}", i) for i in range(20))
        with fork.Pool(4) as pool:
            got = pool.map_async(stored, [f"{P}{i % 20}" for i in range(200)], 1).get(120)
            self.assertEqual(got, [str(i % 20).encode() for i in range(200)])
            with self.assertRaises(kauri.TransactionFailed) as caught:
                pool.apply(overdraw, [P + "1"])
            self.assertEqual(caught.exception.receipt.code, "out_of_range")
            self.assertEqual(pool.apply(stored, [P + "2", ledger]), b"2")

    def test_a_child_takes_no_events_from_its_parent(self) -> None:
        watch = ledger.watch(P + "watched", start=ledger.put(P + "watched", 0).version)
        next(watch)
        child = fork.Process(target=lambda: self.assertEqual(next(watch).changes[0].value, 1), daemon=True)
        child.start()
        ledger.put(P + "watched", 1)
        child.join(120)
        ledger.put(P + "watched", 2)
        self.assertEqual((child.exitcode, next(watch).changes[0].value), (0, 1))

    def test_an_interrupted_call_leaves_no_reply_for_the_next(self) -> None:
        ledger.submit(kauri.Transaction().put(P + "x", "x").put(P + "y", "y"))
        for step in ("socket.socket.recv", "kauri._connection.BlockingConnection.read"):
            with patch(step, side_effect=KeyboardInterrupt), self.assertRaises(KeyboardInterrupt):
                ledger.get(P + "x")
            self.assertEqual(stored(P + "y"), b"y")

    def test_an_interrupted_write_has_its_nonce(self) -> None:
        with patch("socket.socket.recv", side_effect=KeyboardInterrupt), self.assertRaises(KeyboardInterrupt) as caught:
            ledger.submit(kauri.Transaction().add(P + "interrupted", 1))
        unknown = pickle.loads(pickle.dumps(kauri.OutcomeUnknown.of(caught.exception)))
        self.assertEqual(unknown.nonce, unknown.transaction.nonce)
        ledger.submit(unknown.transaction)
        self.assertEqual(stored(P + "interrupted"), b"1")

    def test_an_interrupted_batch_says_which_parts_were_sent(self) -> None:
        transactions = [kauri.Transaction().add(P + "parts", 1) for _ in range(12_000)]
        with patch("socket.socket.recv", side_effect=KeyboardInterrupt), self.assertRaises(KeyboardInterrupt) as caught:
            ledger.batch(transactions)
        receipts = kauri.OutcomeUnknown.of(caught.exception).receipts
        self.assertEqual(
            (len(receipts), receipts[0].state, receipts[0].nonce), (12_000, "pending", transactions[0].nonce)
        )
        ledger.batch(each for each, receipt in zip(transactions, receipts, strict=True) if receipt.state == "pending")
        self.assertEqual(int(stored(P + "parts")), sum(receipt.state == "pending" for receipt in receipts))

    @patch("kauri._writes.MAX_PART_ITEMS", 2)
    def test_an_iterator_is_read_while_its_parts_are_sent(self) -> None:
        seen: list[tuple[int, int]] = []

        def rows() -> Iterator[kauri.Transaction]:
            yield from (kauri.Transaction().add(f"{P}streamed/{i}", i) for i in range(21))
            seen.append((threading.get_ident(), len([*ledger.list(P + "streamed/")])))
            raise EOFError

        with self.assertRaises(kauri.OutcomeUnknown) as caught:
            ledger.batch(rows())
        self.assertIsInstance(caught.exception.__cause__, EOFError)
        self.assertEqual((seen[0][0], seen[0][1] > 0), (threading.get_ident(), True))
        outcomes = [(receipt.state, receipt.results) for receipt in caught.exception.receipts]
        self.assertEqual(outcomes, [*(("committed", [str(i)]) for i in range(20)), ("rejected", ())])
        self.assertRaises(EOFError, ledger.with_options(timeout=0).batch, rows())

    @patch("kauri._writes.MAX_PART_ITEMS", 2)
    def test_a_batch_that_cannot_be_sealed_hides_no_earlier_doubt(self) -> None:
        doubted = kauri.Transaction().put(P + "doubted", 1)
        with patch("socket.socket.recv", side_effect=KeyboardInterrupt), self.assertRaises(KeyboardInterrupt):
            ledger.submit(doubted)
        for kind, sent in ((list, "rejected"), (iter, "committed")):
            rows = [kauri.Transaction().put(P + "lots", i, seal_for=["birch"] if i == 2 else None) for i in range(5)]
            with self.assertRaises(kauri.OutcomeUnknown) as caught:
                ledger.batch(kind([*rows, doubted]))
            states = [receipt.state for receipt in caught.exception.receipts]
            self.assertEqual(states, [sent, sent, "rejected", "rejected", "rejected", "pending"])

    def test_a_value_that_looks_like_an_item_is_checked_whole(self) -> None:
        checked = kauri.Client(os.environ["KAURI_URL"].split(","), token=os.environ["KAURI_TOKEN"], genesis=GENESIS)
        values = [{"key": "k", "value": [1], "version": 1, "height": 1}, None, "text", [-1, "-0,"]]
        ledger.batch([kauri.Transaction().put(f"{P}nested/{i}", value) for i, value in enumerate(values)])
        self.assertEqual([item.value for item in checked.list(P + "nested/")], values)
        with patch("kauri._written._skim", side_effect=AssertionError("the ends of plain values need no search")):
            self.assertEqual([item.value for item in checked.list(P + "nested/", start=P + "nested/1")], values[1:])

    def test_a_garbled_reply_leaves_a_write_unknown(self) -> None:
        for reply in (b"<html>", b'{"state":"comm', b"[]", b'{"state":"pending","receipts":[7]}'):

            async def answer(_: object, replica: int, request: Any, *rest: object, reply: bytes = reply) -> bytes:
                request.on_sending()
                return reply

            with patch("kauri._transport.Transport.attempt", answer), patch("kauri._failover.backoff", return_value=0):
                self.assertRaises(kauri.OutcomeUnknown, ledger.put, "k", 1)
                self.assertRaises(kauri.OutcomeUnknown, ledger.batch, [kauri.Transaction().put("k", 1)])

    def test_a_connection_that_was_closed_while_idle_leaves_no_doubt(self) -> None:
        ledger.status()
        idle: Any = ledger._calls._transport._pool().idle[None][-1]
        idle._socket.shutdown(socket.SHUT_RDWR)
        self.assertRaises(kauri.AccessDenied, ledger.put, "elsewhere", 1)

    def test_an_empty_safeguard_is_refused(self) -> None:
        empty: Any = ""
        calls: list[Callable[[], object]] = [
            lambda: kauri.Client("http://127.0.0.1", chain=empty),
            lambda: ledger.get(P, height=empty),
            lambda: ledger.get(P, at=empty),
            lambda: ledger.with_options(min_height=empty).get(P),
            lambda: ledger.with_options(consistency=empty).get(P),
            lambda: next(ledger.watch(P, start=empty)),
            lambda: next(ledger.follow(P, 1, empty)),
            lambda: kauri.Transaction().expires(empty),
        ]
        for call in calls:
            self.assertRaises((TypeError, ValueError), call)

    def test_a_reply_about_something_else_is_refused(self) -> None:
        reply = b'{"key":"other","value":1,"version":1,"height":1,"items":[{"key":"other"}],"state":"pending"}'
        calls: list[Callable[[], object]] = [
            lambda: ledger.get("k"),
            lambda: ledger.dry_run(kauri.Transaction().put("k", 1)),
            lambda: ledger.receipt("id"),
            lambda: ledger.block(2),
            lambda: next(ledger.list("k")),
            lambda: next(ledger.history("k")),
        ]
        with patch("kauri._transport.Transport.attempt", return_value=reply):
            for call in calls:
                self.assertRaisesRegex(kauri.KauriError, "another request", call)

    def test_what_is_read_survives_a_pickle_or_a_copy(self) -> None:
        text = '{"n":[12.5,12.50,1e3,-0,1e99999999999999999999]}'
        ledger.put(P + "digits", kauri.RawJson(text))
        item: Any = ledger.get(P + "digits")
        copiers: list[Callable[[Any], Any]] = [lambda it: pickle.loads(pickle.dumps(it)), copy.copy, copy.deepcopy]
        for copied in copiers:
            self.assertEqual(copied(item), item)
            self.assertIs(copied(kauri.DELETE), kauri.DELETE)
            ledger.put(P + "copied", copied(item).value)
            self.assertEqual(stored(P + "copied"), text.encode())
        ledger.put(P + "mean", statistics.mean(item.value["n"][:2]))
        self.assertEqual(stored(P + "mean"), b"12.5")

    def test_values_mean_what_json_means(self) -> None:
        ledger.put(Key.A, {Key.A: (Size.ONE, Money("1.005"), True)})
        self.assertEqual(stored(Key.A), b'{"test/python/own/enum":[1,1.005,true]}')
        loop: list[object] = []
        loop.append(loop)
        for value in (math.nan, Decimal("Infinity"), {1: 2}, {1}, [b"x"], "\ud800", loop, kauri.DELETE):
            self.assertRaises((TypeError, ValueError), ledger.put, P + "refused", value)
        self.assertIsNone(stored(P + "refused"))

    def test_a_missing_argument_is_refused(self) -> None:
        calls: list[Any] = [ledger.get, ledger.delete, ledger.history, ledger.receipt, kauri.Transaction().expires]
        for call in [*calls, kauri.Transaction().memo]:
            self.assertRaisesRegex(TypeError, "None", call, None)

    def test_timeouts(self) -> None:
        for timeout in (math.inf, 1e300, 10**400):
            self.assertEqual(ledger.with_options(timeout=timeout).put(P + "t", 1).state, "committed")
        for timeout in (0, -1, -math.inf):
            self.assertRaisesRegex(kauri.Unavailable, "no time", ledger.with_options(timeout=timeout).put, P + "t", 2)
        self.assertRaises(ValueError, ledger.with_options, timeout=math.nan)

    def test_a_replica_that_drips_is_left_for_the_next(self) -> None:
        options: Any = {"token": os.environ["KAURI_TOKEN"], "genesis": GENESIS, "timeout": 3}
        chunked = b"Transfer-Encoding: chunked\r\n\r\n1;"
        for first, drip, blocks in (
            (b"", b"HTTP/1.1 102 Processing\r\n\r\n", True),
            (OK + chunked, b"a", True),
            (b"HTTP/1.1 400 No\r\n" + chunked, b"a", False),
            (OK + b"X: ", b"a", False),
        ):
            with self.subTest(first=first), faulty_replica(first, drip) as url:
                urls = [url, *os.environ["KAURI_URL"].split(",")]
                found = (kauri.Client if blocks else kauri.AsyncClient)(urls, **options).get(P + "none")
                self.assertIsNone(found if blocks else asyncio.run(found))

    def test_a_reply_is_no_larger_than_its_route_allows(self) -> None:
        for head, call, mebibytes in (
            (b"HTTP/1.1 400 No\r\n", kauri.Client.status, 1),
            (OK, lambda client: client.put("k", 1), 1),
            (OK, lambda client: client.get("k"), 16),
        ):
            with (
                self.subTest(head=head, mebibytes=mebibytes),
                faulty_replica(head + b"\r\n" + b" " * ((mebibytes << 20) + 1)) as url,
                patch("kauri._failover.backoff", return_value=60),
            ):
                self.assertRaisesRegex(kauri.Unavailable, f"over {mebibytes} MiB", call, kauri.Client(url))

    def test_a_redirect_is_not_followed_and_a_reply_is_not_inflated(self) -> None:
        reply = b'{"key":"k","value":1,"version":1,"height":1}'
        with faulty_replica(OK + b"\r\n" + reply) as elsewhere, patch("kauri._failover.backoff", return_value=60):
            moved = f"HTTP/1.1 307 Moved\r\nLocation: {elsewhere}/v1/keys\r\n\r\n".encode()
            for first in (moved, OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(reply)):
                with self.subTest(first=first), faulty_replica(first) as url:
                    self.assertRaises(kauri.KauriError, kauri.Client(url, token="sesame").get, "k")
            self.assertEqual(stored("k", kauri.Client(elsewhere)), b"1")

    def test_a_token_that_no_header_can_carry_is_not_quoted(self) -> None:
        with self.assertRaises(ValueError) as refusal:
            kauri.Client(os.environ["KAURI_URL"].split(","), token="open\nsesame")
        self.assertNotIn("sesame", repr(refusal.exception))

    def test_an_unsigned_reply_takes_little_memory(self) -> None:
        chain, numbers = kauri.Verifier(GENESIS).chain, "[" + "0.1," * 250_000 + "0]"
        start = f'{{"format":2,"chain":"{chain}","kind":"value","question":{{"keys":["k"]}},'
        for genesis, reply, cause in (
            (GENESIS, start + '"items":[' + "{}," * 1_000_000 + "0]}", "too many"),
            (GENESIS, start + f'"items":{numbers}}}', "whole"),
            (GENESIS, start + f'"key":"k","version":1,"height":1,"value":{numbers}}}', "attestation"),
            (GENESIS, start + '"value":[' + "[]," * 1_000_000 + "0]}", "value"),
            (GENESIS, start + '"items":[' + ('{"value":["' + "a" * 10**6 + '"]},') * 12 + "0]}", "too many values"),
            (GENESIS, start.replace('"k"', '"other"') + '"key":7}', "something else"),
            (chain, '{"value":[' + "{}," * 1_000_000 + "0]}", "too many"),
        ):
            client = kauri.Client("http://127.0.0.1", genesis=genesis)
            with self.subTest(cause=cause), patch("kauri._transport.Transport.attempt", return_value=reply.encode()):
                tracemalloc.start()
                self.addCleanup(tracemalloc.stop)
                tracemalloc.reset_peak()
                self.assertRaisesRegex(kauri.Unproved, cause, client.get, "k")
                self.assertLess(tracemalloc.get_traced_memory()[1], 48 << 20)
        with faulty_replica(OK + b'\r\n{"receipts":[' + b"0," * 300_000 + b"0]}") as url:
            client, batch = kauri.Client(url, genesis=GENESIS), [kauri.Transaction().put("k", 1)]
            with patch("kauri._failover.backoff", return_value=60):
                self.assertRaisesRegex(kauri.OutcomeUnknown, "too many", client.batch, batch)

    def test_the_largest_true_answers_are_within_the_bounds(self) -> None:
        checked = kauri.Client(os.environ["KAURI_URL"].split(","), token=os.environ["KAURI_TOKEN"], genesis=GENESIS)
        values = {P + "largest/a": kauri.RawJson("[" + "0," * 524_286 + "10]"), P + "largest/b": "," * (1 << 20)}
        values[P + "largest/c"] = kauri.RawJson("1" * 5000)
        for key, value in values.items():
            checked.put(key, value)
        self.assertEqual([len(item.as_bytes()) for item in checked.list(P + "largest/")], [1 << 20, 1 << 20, 5000])

    def test_a_proof_to_save_is_no_lower_than_min_height(self) -> None:
        attempt = kauri._transport.Transport.attempt

        async def heedless(transport: Any, replica: int, request: Any, *rest: Any) -> bytes:
            query = request.query | {"min_height": None}
            return await attempt(transport, replica, replace(request, query=query), *rest)

        checked = kauri.Client(os.environ["KAURI_URL"].split(","), token=os.environ["KAURI_TOKEN"], genesis=GENESIS)
        with patch("kauri._transport.Transport.attempt", heedless):
            self.assertRaisesRegex(kauri.Unproved, "height", checked.with_options(min_height=10**9).prove, P)

    def test_a_watch_ends_after_a_long_outage(self) -> None:
        client = copy.deepcopy(ledger)
        start = client.put(P + "outage", 0).version
        watch = client.with_options(timeout=0).watch(P + "outage", start=start)
        next(watch)
        with patch("socket.socket.recv", side_effect=OSError("gone")), patch("kauri._watch._LONGEST_OUTAGE", 0.1):
            self.assertRaisesRegex(kauri.Unavailable, "gone", next, watch)

    def test_pyrage_is_not_loaded_for_clear_values(self) -> None:
        program = f"""import os, sys, kauri
ledger = kauri.Client(os.environ["KAURI_URL"].split(","), token=os.environ["KAURI_TOKEN"])
ledger.put("{P}clear", 1), ledger.get("{P}clear")
sys.exit("pyrage" in sys.modules)"""
        subprocess.run([sys.executable, "-c", program], check=True)

    def test_sealed_values_are_copied_and_never_shown(self) -> None:
        urls, identity = os.environ["KAURI_URL"].split(","), Path(os.environ["BIRCH_IDENTITY"]).read_text()
        birch = copy.deepcopy(kauri.Client(urls, token=os.environ["BIRCH_TOKEN"], genesis=GENESIS, identity=identity))
        transaction = kauri.Transaction().put(P + "sealed", "sesame", seal_for=["birch"])
        self.assertRaisesRegex(ValueError, "not sealed yet", transaction.encode)
        receipt = birch.submit(transaction)
        self.assertNotIn(b"sesame", saved := pickle.dumps(transaction))
        self.assertEqual(birch.submit(pickle.loads(saved)), receipt)
        opened, unopened = birch.get(P + "sealed"), ledger.get(P + "sealed")
        self.assertEqual(pickle.loads(pickle.dumps([opened, unopened])), [opened, unopened])
        self.assertEqual((opened.value, opened.sealed.opened, unopened.sealed.opened), ("sesame", True, False))
        self.assertNotIn("sesame", repr([opened, unopened]))
        self.assertRaises(kauri.Sealed, copy.deepcopy(unopened).as_bytes)
        self.assertRaises(TypeError, birch.put, P, 1, seal_for="birch")
        self.assertRaises(ValueError, birch.put, P, 1, clear=2)
        with self.assertRaises(ValueError) as refusal:
            kauri.Client(urls, identity=identity.strip() + "Q")
        self.assertNotIn(identity.strip()[-20:], repr([refusal.exception, refusal.exception.__context__]))

    def test_saved_proofs_are_checked_here_and_by_the_command(self) -> None:
        verifier, urls = kauri.Verifier(GENESIS), os.environ["KAURI_URL"].split(",")
        checked = kauri.Client(urls, token=os.environ["KAURI_TOKEN"], genesis=GENESIS, timeout=120)
        receipts = checked.batch(kauri.Transaction().put(f"{P}saved/{i:04}", i) for i in range(1001))
        self.assertGreaterEqual(pickle.loads(pickle.dumps(checked)).height, max(each.height for each in receipts))
        for client in (ledger, checked):
            proof = client.prove_list(P + "saved/", challenge="the auditor's")
            claim = verifier.verify(proof.encode("utf-16"))
            self.assertEqual((claim.complete, claim.challenge), (True, "the auditor's"))
            self.assertEqual([item.value for item in claim.items], [*range(1001)])
            self.assertFalse(verifier.verify(proof.splitlines()[0]).complete)
            self.assertRaises(kauri.Unproved, verifier.verify, proof.replace('"value":7,', '"value":8,'))
            command = [os.environ["KAURI"], "verify", "--json", "--genesis", os.environ["GENESIS_FILE"], "-"]
            self.assertEqual(json.loads(subprocess.check_output(command, input=proof.encode())), vars(claim))
            self.assertEqual(verifier.verify(client.prove(P + "saved/0007")).items[0].value, 7)
            self.assertEqual(verifier.verify(client.prove(P + "saved/0007", height=1)).kind, "past_absence")
            self.assertEqual(verifier.verify(client.prove_history(P + "saved/0007")).items[0].id, receipts[7].id)
            self.assertEqual(verifier.verify(client.prove_receipt(receipts[7].id)).receipt, receipts[7])

    def test_a_saved_statement_has_its_period_and_its_order(self) -> None:
        key, urls = P + "statement", os.environ["KAURI_URL"].split(",")
        receipts = [ledger.submit(kauri.Transaction().add(key, i).memo(f"order {i}")) for i in range(1, 5)]
        since, until = (datetime.fromisoformat(receipts[i].time) for i in (1, 3))
        for client in (ledger, kauri.Client(urls, token=os.environ["KAURI_TOKEN"], genesis=GENESIS, timeout=120)):
            claim = kauri.Verifier(GENESIS).verify(
                client.prove_history(key, since=since, until=until, oldest_first=True)
            )
            self.assertTrue(claim.complete)
            self.assertEqual([(item.change, item.memo) for item in claim.items], [("2", "order 2"), ("3", "order 3")])

    def test_a_proposal_has_the_results_of_its_adds(self) -> None:
        signer = kauri.Signer.from_file("birch", Path(os.environ["BIRCH_IDENTITY"]).with_suffix(".key"))
        for count, genesis in (("1", None), ("2", GENESIS)):
            birch = kauri.Client(os.environ["KAURI_URL"].split(","), signer=signer, genesis=genesis, timeout=120)
            proposal = birch.propose(kauri.Transaction().add(P + "proposed", 1))
            self.assertEqual((birch.dry_run(proposal).results, birch.submit(proposal).results), ([count], [count]))


unittest.main()
