from asyncio import CancelledError
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ._json import loads
from ._proposal import Proposal
from ._records import Receipt, Seal, build
from ._transaction import Transaction


class KauriError(Exception):
    """A replica's refusal. `code` is stable, and the message says what to do."""

    def __init__(self, status: int, problem: dict[str, Any]) -> None:
        super().__init__(status, problem)
        self.status = status
        self.problem = problem
        self.code = str(problem.get("code", "unexpected_reply"))

    def __str__(self) -> str:
        return f"{self.code}: {self.problem.get('detail', f'the replica answered {self.status}')}"


class NotFound(KauriError):
    """There is no such transaction, block or key."""


class AccessDenied(KauriError):
    """The credential is missing, wrong or revoked, or the account may not do this."""


class TransactionFailed(KauriError):
    """The transaction was ordered but not applied."""

    @property
    def receipt(self) -> Receipt:
        return build(Receipt, self.problem["receipt"])


class RuleViolated(TransactionFailed):
    """A rule refused the transaction."""

    @property
    def rule(self) -> str | None:
        """The rule's name. Only a retry of a transaction older than the replica's snapshot may lack it."""
        return self.receipt.rule

    @property
    def key(self) -> str | None:
        return self.receipt.key

    @property
    def message(self) -> str | None:
        """The rule's own message, if it has one."""
        return self.receipt.message


class Unavailable(KauriError):
    """No replica answered in time. If a write may still commit, the error is an OutcomeUnknown."""


class OutcomeUnknown(Unavailable):
    """A write may have committed, or may yet. To settle it, submit `transaction` again.

    A batch has `receipts` in place of the other fields, and those that are pending have their nonces.
    """

    nonce: str | None = None
    id: str | None = None
    transaction: Transaction | Proposal | None = None
    receipts: Sequence[Receipt] = ()

    @staticmethod
    def of(error: BaseException | None) -> "OutcomeUnknown | None":
        """Finds the unknown outcome behind any error, such as a cancellation, a timeout of asyncio's, or Ctrl-C.

        It gives None if the error left no write open.
        """
        for _ in range(16):
            if error is None or isinstance(error, OutcomeUnknown):
                return error
            # Python 3.10 hands a task's cancellation on as the context of a new one.
            passed_on = isinstance(error, CancelledError) and isinstance(error.__context__, CancelledError)
            error = error.__cause__ or (error.__context__ if passed_on else None)
        return None


class Unproved(KauriError):
    """A proof does not hold, or no replica gave one. If a write may still commit, it is an OutcomeUnknown too."""

    @classmethod
    def because(cls, reason: object) -> "Unproved":
        return cls(0, {"code": "unproved", "detail": str(reason)})


class UnprovedOutcome(OutcomeUnknown, Unproved):
    """A replica told of an outcome, and none proved it."""


class Sealed(KauriError):
    """A value is sealed, and the client cannot open it. Reading the item's `value` raises this."""

    @staticmethod
    def because(seal: Seal, reason: str) -> "Sealed":
        return Sealed(0, {"code": "sealed", "detail": f"the value is sealed for {[*seal.readers]}, and {reason}"})


class Erased(Sealed):
    """A sealed value has been erased, so nobody can open it."""


class Cancelled(Exception):
    """The call's Cancellation was cancelled. OutcomeUnknown.of says whether a write may still commit."""


def error_for(status: int, problem: dict[str, Any]) -> KauriError:
    if "receipt" in problem:
        return (RuleViolated if problem.get("code") == "rule_violated" else TransactionFailed)(status, problem)
    # A 404 for a wrong URL does not say that anything is absent.
    code = str(problem.get("code"))
    if status == 404 and code.endswith("_not_found") and code != "route_not_found":
        return NotFound(status, problem)
    return (AccessDenied if status in (401, 403) else KauriError)(status, problem)


def reply_of(body: bytes) -> Any:
    with suppress(RecursionError, ValueError):
        if isinstance(reply := loads(body), dict):
            return reply
    raise KauriError(200, {"detail": f"the reply is not a Kauri replica's: {body[:100]!r}"})


def require_answer(answers: bool) -> None:
    if not answers:
        raise KauriError(200, {"detail": "the reply is to another request"})
