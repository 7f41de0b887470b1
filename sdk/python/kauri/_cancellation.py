import threading
from collections.abc import Callable

from ._errors import Cancelled
from ._process import PerProcess


class Cancellation:
    """Lets one thread end calls that block in others of the same process."""

    def __init__(self) -> None:
        self._cancelled = False
        self._wake = PerProcess(threading.Event)
        self._interrupts: PerProcess[set[Callable[[], None]]] = PerProcess(set)

    def cancel(self) -> None:
        self._cancelled = True
        self._wake.get().set()
        for interrupt in self._interrupts.get().copy():
            interrupt()

    def _sleep(self, seconds: float) -> None:
        if self._cancelled or (seconds > 0 and self._wake.get().wait(seconds)):
            raise Cancelled()


NEVER = Cancellation()
"""Is that of a call which nothing can cancel."""
