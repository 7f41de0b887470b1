"""Moves money between two accounts, exactly once and never below zero."""

import os
import uuid
from decimal import Decimal

import kauri

# Each run has a bank of its own.
BANK = f"payments/{uuid.uuid4()}/"


def pay(ledger: kauri.Client, order: str, payer: str, payee: str, amount: Decimal) -> None:
    """Names the transaction after the order, so that paying it again does nothing."""
    transaction = (
        kauri.Transaction(nonce=BANK + order)
        .add(f"{BANK}balance/{payer}", -amount, min=0)
        .add(f"{BANK}balance/{payee}", amount)
        .put(f"{BANK}orders/{order}", {"from": payer, "to": payee, "amount": amount})
    )
    try:
        print(order, ledger.submit(transaction).state)
    except kauri.TransactionFailed as failure:
        print(order, "refused:", failure.code)


def main() -> None:
    urls = os.environ.get("KAURI_URL", "http://127.0.0.1:8080").split(",")
    with kauri.Client(urls, token=os.environ.get("KAURI_TOKEN")) as ledger:
        ledger.submit(kauri.Transaction().add(f"{BANK}balance/alice", 100))

        pay(ledger, "order-1", "alice", "bob", Decimal("12.50"))
        pay(ledger, "order-1", "alice", "bob", Decimal("12.50"))
        pay(ledger, "order-2", "alice", "bob", Decimal(1000))

        for item in ledger.list(f"{BANK}balance/"):
            print(item.key.removeprefix(f"{BANK}balance/"), item.value)


if __name__ == "__main__":
    main()
