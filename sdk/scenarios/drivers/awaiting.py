"""Gives the driver an AsyncClient in the shape of a Client. All of its calls run on one event loop."""

import asyncio
import inspect
import threading
from collections.abc import AsyncIterator, Awaitable, Iterator
from typing import Any

import kauri

loop = asyncio.new_event_loop()
threading.Thread(target=loop.run_forever, daemon=True).start()


class Client:
    def __init__(self, *args: Any, **options: Any) -> None:
        self._client = kauri.AsyncClient(*args, **options)
        self._cancellation = kauri.Cancellation()

    def with_options(self, cancellation: kauri.Cancellation | None = None, **options: Any) -> "Client":
        other = object.__new__(Client)
        other._client, other._cancellation = self._client.with_options(**options), cancellation or self._cancellation
        return other

    @property
    def inbox(self) -> "Client":
        other = object.__new__(Client)
        other._client, other._cancellation = self._client.inbox, self._cancellation
        return other

    def _wait(self, call: Awaitable[Any]) -> Any:
        async def awaited() -> Any:
            task = asyncio.ensure_future(call)
            while not (await asyncio.wait([task], timeout=0.01))[0]:
                if self._cancellation._cancelled:
                    task.cancel()
            try:
                return task.result()
            except asyncio.CancelledError as error:
                raise kauri.Cancelled() from error

        return asyncio.run_coroutine_threadsafe(awaited(), loop).result()

    def _iterate(self, stream: Any) -> Iterator[Any]:
        try:
            while (item := self._wait(anext(stream, None))) is not None:
                yield item
        finally:
            asyncio.run_coroutine_threadsafe(stream.aclose(), loop)

    def __getattr__(self, name: str) -> Any:
        def call(*args: Any, **options: Any) -> Any:
            result = getattr(self._client, name)(*args, **options)
            assert inspect.iscoroutine(result) or isinstance(result, AsyncIterator), name
            return self._wait(result) if inspect.iscoroutine(result) else self._iterate(result)

        return call
