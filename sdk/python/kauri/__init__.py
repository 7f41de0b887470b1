"""Client for the Kauri ledger."""

from ._async_client import AsyncClient
from ._cancellation import Cancellation
from ._client import Client
from ._errors import (
    AccessDenied,
    Cancelled,
    KauriError,
    NotFound,
    OutcomeUnknown,
    RuleViolated,
    TransactionFailed,
    Unavailable,
    Unproved,
)
from ._json import RawJson
from ._proposal import Proposal
from ._records import Block, BlockHeader, Change, Event, Item, Reading, Receipt, Rule, Status, Step, Tree, TreeNode
from ._signer import Signer
from ._transaction import DELETE, Transaction
from ._verifier import Claim, Verifier

__all__ = [
    "DELETE",
    "AccessDenied",
    "AsyncClient",
    "Block",
    "BlockHeader",
    "Cancellation",
    "Cancelled",
    "Change",
    "Claim",
    "Client",
    "Event",
    "Item",
    "KauriError",
    "NotFound",
    "OutcomeUnknown",
    "Proposal",
    "RawJson",
    "Reading",
    "Receipt",
    "Rule",
    "RuleViolated",
    "Signer",
    "Status",
    "Step",
    "Transaction",
    "TransactionFailed",
    "Tree",
    "TreeNode",
    "Unavailable",
    "Unproved",
    "Verifier",
]
