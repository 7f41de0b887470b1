"""Takes one call from replica to replica."""

import math
import random
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from ._cancellation import Cancellation
from ._errors import KauriError, Unproved, reply_of
from ._transport import FAILURES, REPLICA_WAIT, Busy, OtherReply, Request, Transport
from ._written import has_few_tokens

_T = TypeVar("_T")

# How often a replica that does not answer is asked for what another has refused.
_SEARCH_ROUNDS = 3
# This is twice what the receipts of a part of a batch can have.
_MAX_UNSIGNED_TOKENS = 250_000


def backoff(failures: int) -> float:
    """A random pause that grows with the number of failures, so that clients do not return in step."""
    return min(0.01 * math.pow(2, min(failures, 10)), 1.0) * random.uniform(0.5, 1)


def _lacks_past(error: KauriError) -> bool:
    return error.code in ("pruned", "time_not_settled") or "lowest_height" in error.problem


class Failover:
    def __init__(
        self, transport: Transport, cancellation: Cancellation, deadline: float = math.inf, wary: bool = False
    ) -> None:
        self.transport, self.cancellation, self.deadline = transport, cancellation, deadline
        self.wary = wary
        """Set if a replica may be lying, so that none may end the call or use up its time."""
        self.replica = transport.current
        self.in_turn = wary
        """Set once the call must ask every replica, wherever other calls move the client."""
        self._failures, self._left = 0, 0.0
        self._cause: tuple[int, Exception] = (self.replica, TimeoutError("the timeout left no time to ask"))
        self._untrusted: set[int] = set()

    def has_time(self) -> bool:
        """Is asked before each try."""
        self.cancellation._sleep(0)
        self._left = self.deadline - time.monotonic()
        return self._left > 0

    async def fetch(self, request: Request) -> bytes:
        """Asks the present replica once."""
        deadline = self.deadline
        if self.wary and len(self.transport.addresses) > 1:
            deadline = (time.monotonic() + deadline) / 2
        return await self.transport.attempt(self.replica, request, deadline, self.cancellation)

    async def ask(self, request: Request) -> Any:
        body = await self.fetch(request)
        if self.wary and not has_few_tokens(body.decode("latin-1"), _MAX_UNSIGNED_TOKENS):
            raise KauriError(200, {"detail": "the reply has too many tokens"})
        return reply_of(body)

    def move_on(self) -> None:
        self.transport.leave(self.replica)
        self.replica = (self.replica + 1) % len(self.transport.addresses) if self.in_turn else self.transport.current

    def is_hopeless(self, error: Exception) -> bool:
        """Takes the present replica's failure, and says whether each has shown a certificate that is not trusted."""
        if isinstance(error, ssl.SSLCertVerificationError):
            self._untrusted.add(self.replica)
        return len(self._untrusted) == len(self.transport.addresses)

    async def retry(self, error: Exception) -> bool:
        """Moves on after a pause, unless that would leave no time or no hope."""
        # A last try that the deadline cut short says less than the one before it.
        cut_short = self._failures > 0 and isinstance(error, TimeoutError) and self._left < REPLICA_WAIT
        if isinstance(error, Busy) or not (isinstance(self._cause[1], Busy) or cut_short):
            self._cause = (self.replica, error)
        asked = error.retry_after if isinstance(error, Busy) else 0
        pause = max(backoff(self._failures), min(asked, 1) if self.wary else asked)
        self.cancellation._sleep(0)
        hopeless = self.is_hopeless(error)
        self.move_on()
        if hopeless or time.monotonic() + pause >= self.deadline:
            return False
        await self.transport.kind.sleep(pause, self.cancellation)
        self._failures += 1
        return True

    def unavailable(self) -> KauriError:
        return self.transport.unavailable(*self._cause)


class Search:
    """Looks for a replica that has the past that another lacks, or that proves what another does not."""

    def __init__(self) -> None:
        self.refusal: KauriError | None = None
        self._refusers: set[int] = set()
        self._tries = 0

    def note(self, failover: Failover, error: Exception) -> bool:
        """Takes the present replica's failure, and raises if that is final or there is no other left to ask.

        It says whether this was a refusal, after which the next may be asked at once.
        """
        refused = False
        if isinstance(error, KauriError) and (_lacks_past(error) or not isinstance(error, Busy)):
            if not _lacks_past(error) and not failover.wary:
                raise error
            self._refusers.add(failover.replica)
            refused = failover.in_turn = True
            # An honest replica's refusal says more than a faulty one's bad proof. None may pass for an absence.
            if self.refusal is None or not isinstance(error, Unproved):
                self.refusal = KauriError(error.status, error.problem) if _lacks_past(error) else error
        elif failover.wary and isinstance(error, OtherReply):
            self.refusal = self.refusal or Unproved.because(error)
        if self.refusal:
            self._tries, replicas = self._tries + 1, len(failover.transport.addresses)
            if len(self._refusers) == replicas or self._tries > _SEARCH_ROUNDS * replicas:
                raise self.refusal from None
        return refused


async def first_answer(failover: Failover, ask: Callable[[], Awaitable[_T]]) -> _T:
    """Runs `ask` at one replica after another. It is not for writes."""
    search = Search()
    while failover.has_time():
        try:
            return await ask()
        except FAILURES as error:
            if search.note(failover, error):
                failover.move_on()
            elif not await failover.retry(error):
                break
    raise search.refusal or failover.unavailable()
