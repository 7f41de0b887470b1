import inspect
from typing import Literal

from ._calls import Calls
from ._connection import LoopConnection
from ._inbox import AsyncInbox


class AsyncClient(Calls):
    """Client's calls for asyncio: await them, and iterate with `async for`.

    At most 100 calls are under way at once, and the rest wait their turn. Only looking up a host's name uses
    a thread, from the loop's default executor.

    Cancel a call by cancelling its task. OutcomeUnknown.of then says whether a write may still commit.
    A watch keeps its place if a wait for its next event is cancelled, and `aclose` ends it.
    """

    _kind = LoopConnection

    def with_options(
        self,
        *,
        timeout: float | None = None,
        consistency: Literal["linearizable", "local"] | None = None,
        min_height: int | None = None,
    ) -> "AsyncClient":
        """Gives a client that shares this one's connections. Consistency and min_height apply to reads."""
        return self._with(timeout, None, consistency, min_height)

    @property
    def inbox(self) -> AsyncInbox:
        """The proposals on the ledger, and the history of governance."""
        return AsyncInbox(self)

    async def close(self) -> None:
        await self._transport.close()

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @staticmethod
    async def _settle(value: object) -> object:
        return await value if inspect.isawaitable(value) else value
