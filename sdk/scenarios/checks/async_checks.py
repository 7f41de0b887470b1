"""What only asyncio has: tasks, their cancellation, and loops. It needs a network."""

import asyncio
import os
import resource
import socket
import threading
import unittest
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from unittest.mock import patch

import kauri

urls, token = os.environ["KAURI_URL"].split(","), os.environ["KAURI_TOKEN"]
ledger = kauri.AsyncClient(urls, token=token, timeout=120)
P = "test/asyncio/own/"


class Checks(unittest.IsolatedAsyncioTestCase):
    """Each test has a new loop, and the same client."""

    async def test_many_calls_wait_at_once_with_no_thread(self) -> None:
        # Debugging saves a stack at each step, which starves so many tasks on a busy machine.
        asyncio.get_running_loop().set_debug(False)
        threads = threading.active_count()
        watches = [asyncio.ensure_future(anext(ledger.watch(f"{P}many/{i}/", start=1))) for i in range(50)]
        await asyncio.gather(*(ledger.put(f"{P}many/{i}/", i) for i in range(200)))
        items = await asyncio.gather(*(ledger.get(f"{P}many/{i}/") for i in range(200)))
        self.assertEqual([item and item.value for item in items], list(range(200)))
        self.assertEqual([event.changes[0].value for event in await asyncio.gather(*watches)], list(range(50)))
        self.assertEqual(threading.active_count(), threads)

    async def test_a_call_cancelled_at_any_step_leaves_no_reply_for_the_next(self) -> None:
        await ledger.submit(kauri.Transaction().put(P + "x", "x" * 500_000).put(P + "y", "y"))
        for steps in range(1, 60):
            call = asyncio.ensure_future(ledger.get(P + "x"))
            for _ in range(steps):
                await asyncio.sleep(0.0002)
            if call.cancel():
                with self.assertRaises(asyncio.CancelledError):
                    await call
            item = await ledger.get(P + "y")
            self.assertEqual(item and item.value, "y")

    async def test_a_watch_keeps_its_place_through_a_cancelled_wait(self) -> None:
        watch = ledger.watch(P + "watched", start=(await ledger.put(P + "watched", 0)).version)
        await anext(watch)
        with self.assertRaises(asyncio.TimeoutError):
            await asyncio.wait_for(anext(watch), 0.05)
        await ledger.put(P + "watched", 1)
        self.assertEqual((await anext(watch)).changes[0].value, 1)
        await watch.aclose()
        self.assertIsNone(await anext(watch, None))

    async def test_a_write_that_asyncio_times_out_has_its_nonce(self) -> None:
        heard = asyncio.Event()

        async def listen(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            await reader.readline()
            heard.set()
            await reader.read()
            writer.close()

        async with await asyncio.start_server(listen, "127.0.0.1", 0) as server:
            silent = kauri.AsyncClient(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            for sent in (False, True):
                call = asyncio.ensure_future(silent.submit(kauri.Transaction("n").delete("k")))
                if sent:
                    await heard.wait()
                with self.assertRaises(asyncio.TimeoutError) as caught:
                    await asyncio.wait_for(call, 0)
                unknown = kauri.OutcomeUnknown.of(caught.exception)
                self.assertEqual(unknown and unknown.nonce, "n" if sent else None)

    @patch("kauri._writes.MAX_PART_ITEMS", 2)
    async def test_a_batch_keeps_six_parts_under_way_and_says_which_were_sent(self) -> None:
        heard: asyncio.Queue[bytes] = asyncio.Queue()
        made: list[kauri.Transaction] = []

        async def listen(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            await reader.readuntil(b"\r\n\r\n")
            heard.put_nowait(await reader.readuntil(b"]}"))
            await reader.read()
            writer.close()

        def rows() -> Iterator[kauri.Transaction]:
            for _ in range(100):
                made.append(kauri.Transaction().delete("k"))
                yield made[-1]

        async with await asyncio.start_server(listen, "127.0.0.1", 0) as server:
            silent = kauri.AsyncClient(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            call = asyncio.ensure_future(silent.batch(rows()))
            parts: set[bytes] = set()
            while len(parts) < 6:
                parts.add(await heard.get())
            with self.assertRaises(asyncio.TimeoutError) as caught:
                await asyncio.wait_for(call, 0)
        nonces = [receipt.nonce for receipt in kauri.OutcomeUnknown.of(caught.exception).receipts]
        self.assertEqual((len(made), nonces), (14, [*(each.nonce for each in made[:12]), None, None]))

    async def test_a_connection_that_was_closed_while_idle_leaves_no_doubt(self) -> None:
        await ledger.status()
        idle: Any = ledger._transport._pool().idle[None][-1]
        raw = idle._response.extensions["network_stream"].get_extra_info("socket")
        raw.shutdown(socket.SHUT_RDWR)
        with self.assertRaises(kauri.AccessDenied):
            await ledger.put("elsewhere", 1)

    async def test_update_awaits_its_function(self) -> None:
        async def change(item: kauri.Item | None) -> object:
            await asyncio.sleep(0)
            return item.value + 1 if item else 1

        await asyncio.gather(*(ledger.update(P + "count", change) for _ in range(4)))
        self.assertEqual([item.value async for item in ledger.history(P + "count")], [4, 3, 2, 1])

    async def test_what_is_not_a_whole_reply_is_an_error(self) -> None:
        ok = b"HTTP/1.1 200 OK\r\n"
        for reply in (b"", b"SSH-2.0\r\n\r\n", ok + b'Content-Length: 20\r\n\r\n{"chain":""}'):

            async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, reply: bytes = reply) -> None:
                await reader.readuntil(b"\r\n\r\n")
                writer.write(reply)
                writer.close()

            async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
                broken = kauri.AsyncClient(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
                # The first pause between tries is past the timeout, which is long enough for one.
                with patch("kauri._failover.backoff", return_value=60), self.assertRaises(kauri.Unavailable):
                    await broken.status()

    async def test_many_calls_leave_files_for_the_program(self) -> None:
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
        self.addCleanup(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        asyncio.get_running_loop().set_debug(False)
        puts = asyncio.gather(*(ledger.put(f"{P}crowd/{i}", i) for i in range(2000)))
        while not puts.done():
            os.close(os.open(os.devnull, os.O_RDONLY))
            await asyncio.sleep(0)
        self.assertEqual({receipt.state for receipt in await puts}, {"committed"})

    async def test_a_name_whose_first_address_is_silent(self) -> None:
        port = int(urls[0].rpartition(":")[2])
        # A listener whose queue is full lets further connections hang.
        with socket.create_server(("127.0.0.2", port), backlog=0), socket.create_connection(("127.0.0.2", port)):
            found = [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (host, port)) for host in ("127.0.0.2", "127.0.0.1")]
            with patch("socket.getaddrinfo", return_value=found):
                async with kauri.AsyncClient(f"http://localhost:{port}", token=token) as named:
                    self.assertIsNone(await named.get(P + "none"))

    async def test_a_look_up_that_finds_no_thread_says_so(self) -> None:
        loop, done = asyncio.get_running_loop(), threading.Event()
        loop.set_default_executor(ThreadPoolExecutor(1))
        self.addCleanup(done.set)
        loop.run_in_executor(None, done.wait)
        with self.assertRaisesRegex(kauri.Unavailable, "threads are busy"):
            await kauri.AsyncClient(urls[0].replace("127.0.0.1", "localhost"), timeout=0.3).status()
        self.assertIsNone(await ledger.get(P + "none"))


class BlockingChecks(unittest.TestCase):
    def test_a_blocking_watch_outlives_a_loop_that_it_began_in(self) -> None:
        client = kauri.Client(urls, token=token, timeout=120)

        async def begin() -> Iterator[kauri.Event]:
            watch = client.watch(P + "blocking", start=client.put(P + "blocking", 0).version)
            next(watch)
            return watch

        watch = asyncio.run(begin())
        client.put(P + "blocking", 1)
        self.assertEqual(next(watch).changes[0].value, 1)


unittest.main()
