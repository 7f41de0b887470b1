"""Finds whom to seal for, and who is sealing."""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any

from ._age import check_recipients
from ._errors import KauriError, require_answer

RECIPIENTS = "/v1/recipients"
_MAX_READERS = 32

Recipients = Mapping[str, str | Sequence[str]]
Read = Callable[[str, dict[str, object]], Awaitable[Any]]


def _usable(account: str, texts: str | Iterable[str]) -> list[str]:
    if not (recipients := check_recipients(account, texts)):
        detail = f"reader {account!r} is no account, or has no recipient to seal for"
        raise KauriError(422, {"code": "no_recipient", "detail": detail})
    return recipients


class Directory:
    """Knows the recipients that the client was given, and whose its token is."""

    def __init__(self, given: Recipients, is_checked: bool) -> None:
        self._given = {account: _usable(account, texts) for account, texts in given.items()}
        self._is_checked = is_checked
        self._token_owner: str | None = None

    async def recipients_of(self, read: Read, accounts: Iterable[str]) -> dict[str, list[str]]:
        """Asks afresh for each call, so that nothing is sealed for an identity that has been replaced."""
        found, unknown = dict(self._given), sorted({*accounts} - self._given.keys())
        if unknown and not self._is_checked:
            raise ValueError(
                f"the recipients of {unknown[0]!r} are not known: a faulty replica could name its own recipient, "
                "so give the client the genesis, or recipients"
            )
        for first in range(0, len(unknown), _MAX_READERS):
            some = unknown[first : first + _MAX_READERS]
            items = await self._ask(read, some)
            require_answer([item["account"] for item in items] == some)
            found |= {item["account"]: _usable(item["account"], item["recipients"]) for item in items}
        return found

    async def token_owner(self, read: Read) -> str:
        """A token does not say whose it is. The name is empty for an anonymous client."""
        if self._token_owner is None:
            await self._ask(read, ["-"])
        return self._token_owner or ""

    async def _ask(self, read: Read, accounts: list[str]) -> Any:
        reply = await read(RECIPIENTS, {"accounts": ",".join(accounts)})
        require_answer(isinstance(reply.get("account"), str) and "items" in reply)
        self._token_owner = reply["account"]
        return reply["items"]
