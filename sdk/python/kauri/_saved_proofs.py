from datetime import datetime
from functools import partial
from urllib.parse import quote

from ._arguments import text_of
from ._checker import MAX_PAGE_ITEMS, inquiry_of
from ._errors import reply_of
from ._failover import first_answer
from ._queries import past_of, prefix_of, selection_of, statement_of
from ._session import Session
from ._transport import Request
from ._verifier import check_follows, proving


class SavedProofs(Session):
    """The calls that fetch a proof for someone else to check."""

    async def prove(
        self, key: str, *, height: int | None = None, at: datetime | None = None, challenge: str | None = None
    ) -> str:
        """Gives a proof of a key's value or absence, for a Verifier or `kauri verify`.

        To show an auditor that a proof is fresh, give a random text of the auditor's as the `challenge`.
        """
        return await self._prove("/v1/kv", {"key": text_of("key", key), **past_of(height, at)}, challenge)

    async def prove_list(
        self,
        prefix: str = "",
        *,
        start: str | None = None,
        end: str | None = None,
        reverse: bool = False,
        values: bool = True,
        height: int | None = None,
        at: datetime | None = None,
        challenge: str | None = None,
    ) -> str:
        """Gives a proof of all that `list` would yield, with a line for each page."""
        query = selection_of(prefix_of(prefix), start, end, reverse, values, height, at)
        return await self._prove("/v1/kv", query | {"limit": MAX_PAGE_ITEMS}, challenge)

    async def prove_history(
        self,
        key: str,
        *,
        before: int | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        oldest_first: bool = False,
        challenge: str | None = None,
    ) -> str:
        """Gives a proof of all that `history` would yield, with a line for each page."""
        query = statement_of(text_of("key", key), before, since, until, oldest_first)
        return await self._prove("/v1/history", query | {"limit": MAX_PAGE_ITEMS}, challenge)

    async def prove_receipt(self, id: str, *, challenge: str | None = None) -> str:
        """Gives a proof of a transaction's outcome and, unless that is pruned, its content."""
        return await self._prove(f"/v1/transactions/{quote(text_of('id', id), safe='')}", {}, challenge)

    async def _prove(self, path: str, query: dict[str, object], challenge: str | None) -> str:
        if challenge == "":
            raise ValueError("the challenge is empty; to do without it, leave it out")
        pages, cursor, before = [], None, None
        while True:
            page_query = query | self._freshness | {"cursor": cursor, "challenge": challenge}
            request, question = inquiry_of(Request(path, page_query, await self._credentials()))
            failover = self._failover(self._deadline())
            if self._checker is None:
                text = await first_answer(failover, partial(failover.fetch, request))
                page, cursor = text.decode(), reply_of(text).get("next")
            else:
                page, attested = await first_answer(
                    failover, partial(self._checker.fetch_proof, failover, request, question)
                )
                with proving():
                    if before:
                        check_follows(before, attested)
                before, cursor = attested, attested.answer.get("next")
            pages.append(page.rstrip() + "\n")
            if cursor is None:
                return "".join(pages)
