"""A bank and two firms move money under the money rule. Run ../setup.sh first."""

import os
from collections.abc import Callable
from decimal import Decimal

import kauri


def connect(account: str) -> kauri.Client:
    """What each organisation does on its own machine, with its own key."""
    urls = os.environ.get("KAURI_URL", "http://127.0.0.1:8080").split(",")
    return kauri.Client(urls, signer=kauri.Signer.from_file(account, f"{account}.key"))


def payment(order: str, payer: str, payee: str, amount: str) -> kauri.Transaction:
    """It is named after its order, so that paying that again does nothing."""
    return kauri.Transaction(nonce=order).add(f"balance/{payer}", -Decimal(amount)).add(f"balance/{payee}", amount)


def report(attempt: Callable[[], kauri.Receipt]) -> None:
    try:
        print(attempt().state)
    except kauri.RuleViolated as refusal:
        print(f"refused by {refusal.rule} at {refusal.key}: {refusal.message}")


def main() -> None:
    with connect("bank") as bank, connect("alder") as alder, connect("birch") as birch:
        report(lambda: bank.submit(payment("issue-1", "bank", "alder", "100")))
        report(lambda: alder.submit(payment("order-1", "alder", "birch", "12.50")))
        report(lambda: alder.submit(payment("order-1", "alder", "birch", "12.50")))
        report(lambda: alder.dry_run(payment("order-2", "alder", "birch", "1000")))

        # Birch cannot take Alder's money, unless Alder signs too.
        report(lambda: birch.submit(payment("theft-1", "alder", "birch", "2.50")))
        invoice = birch.propose(payment("invoice-1", "alder", "birch", "2.50").signers("alder"))
        report(lambda: birch.submit(alder.approve(invoice)))

        for item in bank.list("balance/"):
            print(item.key, item.value)


if __name__ == "__main__":
    main()
