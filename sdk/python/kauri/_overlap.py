"""Keeps a few requests of one call under way at once, while the caller makes the next."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from concurrent import futures
from typing import Any, TypeVar, cast

from ._cancellation import Cancellation

_T = TypeVar("_T")
Part = Callable[[Cancellation], Coroutine[Any, Any, None]]


def run_blocking(call: Coroutine[Any, Any, _T]) -> _T:
    """Needs no event loop, since over blocking connections a call runs to its end in one step."""
    try:
        call.send(None)
    except StopIteration as end:
        return cast(_T, end.value)
    raise RuntimeError("a blocking call was suspended")


class Overlap(ABC):
    """Its `async with` ends when every part has. Once that has raised, no part sends anything more."""

    def __init__(self, cancellation: Cancellation, at_once: int) -> None:
        self._cancellation, self._at_once = cancellation, at_once
        self._running: list[Any] = []

    async def __aenter__(self) -> "Overlap":
        return self

    async def start(self, part: Part) -> None:
        """Waits until there is room. It raises what an earlier part has."""
        await self._leave_running(self._at_once - 1)
        self._running.append(self._launch(part))

    async def __aexit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                await self._leave_running(0)
        finally:
            self._stop()

    async def _leave_running(self, most: int) -> None:
        while True:
            for ended in [each for each in self._running if each.done()]:
                self._running.remove(ended)
                ended.result()
            if len(self._running) <= most:
                return
            await self._wait_for_one()

    @abstractmethod
    def _launch(self, part: Part) -> object:
        """Gives a future."""

    @abstractmethod
    async def _wait_for_one(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...


class Threads(Overlap):
    async def __aenter__(self) -> Overlap:
        self._own, self._pool = Cancellation(), futures.ThreadPoolExecutor(self._at_once)
        self._cancellation._interrupts.get().add(self._own.cancel)
        return self

    def _launch(self, part: Part) -> object:
        self._cancellation._sleep(0)
        return self._pool.submit(lambda: run_blocking(part(self._own)))

    async def _wait_for_one(self) -> None:
        futures.wait(self._running, return_when=futures.FIRST_COMPLETED)

    def _stop(self) -> None:
        self._own.cancel()
        self._cancellation._interrupts.get().discard(self._own.cancel)
        self._pool.shutdown()


class Tasks(Overlap):
    def _launch(self, part: Part) -> object:
        return asyncio.ensure_future(part(self._cancellation))

    async def _wait_for_one(self) -> None:
        await asyncio.wait(self._running, return_when=asyncio.FIRST_COMPLETED)

    def _stop(self) -> None:
        # Cancelling a task that has failed keeps asyncio from logging that nobody saw its error.
        for task in self._running:
            task.cancel()
