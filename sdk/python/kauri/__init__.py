"""Client for the Kauri ledger."""

from ._async_client import AsyncClient
from ._cancellation import Cancellation
from ._client import Client, Inbox
from ._errors import (
    AccessDenied,
    Cancelled,
    Erased,
    KauriError,
    NotFound,
    OutcomeUnknown,
    RuleViolated,
    Sealed,
    TransactionFailed,
    Unavailable,
    Unproved,
)
from ._inbox import AsyncInbox, InboxEntry
from ._json import RawJson
from ._proposal import Proposal
from ._records import (
    Block,
    BlockHeader,
    Change,
    Decision,
    Erasure,
    Event,
    Item,
    Reading,
    Receipt,
    Rule,
    Seal,
    Status,
    Step,
    Tree,
    TreeNode,
)
from ._signer import Signer
from ._transaction import DELETE, Transaction
from ._verifier import Claim, Verifier

__all__ = [
    "DELETE",
    "AccessDenied",
    "AsyncClient",
    "AsyncInbox",
    "Block",
    "BlockHeader",
    "Cancellation",
    "Cancelled",
    "Change",
    "Claim",
    "Client",
    "Decision",
    "Erased",
    "Erasure",
    "Event",
    "Inbox",
    "InboxEntry",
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
    "Seal",
    "Sealed",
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
