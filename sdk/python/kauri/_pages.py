from abc import abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any, TypeVar

from ._errors import require_answer

_T = TypeVar("_T", covariant=True)


class Stream(AsyncIterator[_T]):
    """It is not a generator, because a running event loop would adopt one that a blocking client is reading."""

    @abstractmethod
    async def aclose(self) -> None:
        """Ends it, and frees any connection."""


class Pages(Stream[_T]):
    def __init__(
        self,
        read: Callable[[Any], Awaitable[Any]],
        belongs: Callable[[Any], Any],
        make: Callable[[list[Any]], Awaitable[Iterable[_T]]],
    ) -> None:
        self._read, self._belongs, self._make = read, belongs, make
        self._items: deque[_T] = deque()
        self._cursor, self._ended = None, False

    async def __anext__(self) -> _T:
        while not self._items:
            if self._ended:
                raise StopAsyncIteration
            page = await self._read(self._cursor)
            require_answer("items" in page and all(map(self._belongs, page["items"])))
            items = deque(await self._make(page["items"]))
            self._items, self._cursor, self._ended = items, page["next"], page["next"] is None
        return self._items.popleft()

    async def aclose(self) -> None:
        self._items, self._ended = deque(), True
