"""Takes one call from replica to replica."""

import math
import random
import time

from ._cancellation import Cancellation
from ._errors import KauriError
from ._transport import FAILURES, REPLICA_WAIT, RETRYABLE, Busy, Request, Transport

# How often a replica that does not answer is asked for what another has pruned.
_SEARCH_ROUNDS = 3


def backoff(failures: int) -> float:
    """A random pause that grows with the number of failures, so that clients do not return in step."""
    return min(0.01 * math.pow(2, min(failures, 10)), 1.0) * random.uniform(0.5, 1)


def lacks_past(error: Exception) -> bool:
    """Says whether this refuses a read of the past, which another replica may be able to answer."""
    if not isinstance(error, KauriError):
        return False
    return error.code in ("pruned", "time_not_settled") or "lowest_height" in error.problem


class Failover:
    def __init__(self, transport: Transport, cancellation: Cancellation, deadline: float = math.inf) -> None:
        self.transport, self.cancellation, self.deadline = transport, cancellation, deadline
        self.replica = transport.current
        self.in_turn = False
        """Set once the call must ask every replica, wherever other calls move the client."""
        self._failures, self._left = 0, 0.0
        self._cause: tuple[int, Exception] = (self.replica, TimeoutError("the timeout left no time to ask"))

    def has_time(self) -> bool:
        """Is asked before each try."""
        self.cancellation._sleep(0)
        self._left = self.deadline - time.monotonic()
        return self._left > 0

    def move_on(self) -> None:
        self.transport.leave(self.replica)
        self.replica = (self.replica + 1) % len(self.transport.addresses) if self.in_turn else self.transport.current

    async def retry(self, error: Exception) -> bool:
        """Moves on after a pause, unless that would leave no time."""
        # A last try that the deadline cut short says less than the one before it.
        cut_short = self._failures > 0 and isinstance(error, TimeoutError) and self._left < REPLICA_WAIT
        if isinstance(error, Busy) or not (isinstance(self._cause[1], Busy) or cut_short):
            self._cause = (self.replica, error)
        pause = max(backoff(self._failures), error.retry_after if isinstance(error, Busy) else 0)
        self.cancellation._sleep(0)
        self.move_on()
        if time.monotonic() + pause >= self.deadline:
            return False
        await self.transport.sleep(pause, self.cancellation)
        self._failures += 1
        return True

    def unavailable(self) -> KauriError:
        return self.transport.unavailable(*self._cause)


class PastSearch:
    """Looks for a replica that has the past that another lacks."""

    def __init__(self) -> None:
        self.refusal: KauriError | None = None
        self._lacking: set[int] = set()
        self._tries = 0

    def note(self, failover: Failover, error: Exception) -> None:
        """Takes the present replica's failure, and raises if there is no other left to ask."""
        if isinstance(error, KauriError) and lacks_past(error):
            self.refusal, failover.in_turn = KauriError(error.status, error.problem), True
            self._lacking.add(failover.replica)
        if self.refusal:
            self._tries, replicas = self._tries + 1, len(failover.transport.addresses)
            if len(self._lacking) == replicas or self._tries > _SEARCH_ROUNDS * replicas:
                raise self.refusal from None


async def send(failover: Failover, request: Request) -> bytes:
    """Gives the body of the first successful reply. It is not for writes."""
    past = PastSearch()
    while failover.has_time():
        try:
            return await failover.transport.attempt(failover.replica, request, failover.deadline, failover.cancellation)
        except FAILURES as error:
            if not isinstance(error, RETRYABLE) and not lacks_past(error):
                raise
            past.note(failover, error)
            if lacks_past(error):
                failover.move_on()
            elif not await failover.retry(error):
                break
    raise past.refusal or failover.unavailable()
