"""Alder buys timber from Birch, Cedar carries it, and a bank issues the money. Run ../setup.sh first.

KAURI_GENESIS names the genesis file. An argument gives the seconds until the samples are due.
"""

import os
import sys
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path

import kauri

Escrow = dict[str, str]


def connect(firm: str) -> kauri.Client:
    """What each firm does on its own machine, with its own keys. It believes no replica."""
    urls = os.environ.get("KAURI_URL", "http://127.0.0.1:8080").split(",")
    genesis, signer = Path(os.environ["KAURI_GENESIS"]).read_bytes(), kauri.Signer.from_file(firm, f"{firm}.key")
    return kauri.Client(urls, genesis=genesis, signer=signer, identity=Path(f"{firm}.identity"))


def move(transaction: kauri.Transaction, currency: str, amount: str, payer: str, payee: str) -> kauri.Transaction:
    return transaction.add(f"cash/{currency}/{payer}", f"-{amount}").add(f"cash/{currency}/{payee}", amount)


def terms(currency: str, amount: str, due_in: timedelta) -> Escrow:
    parties, deadline = {"buyer": "alder", "seller": "birch", "carrier": "cedar"}, datetime.now(timezone.utc) + due_in
    return parties | {"currency": currency, "amount": amount, "deadline": deadline.isoformat()}


def step(key: str, escrow: Escrow, state: str, payer: str, payee: str) -> kauri.Transaction:
    """The rules let an escrow's money move only with its state, and with its key as the memo."""
    transaction = kauri.Transaction().memo(key).put(key, escrow | {"state": state})
    return move(transaction, escrow["currency"], escrow["amount"], payer, payee)


with connect("bank") as bank, connect("alder") as alder, connect("birch") as birch, connect("cedar") as cedar:
    loan = move(kauri.Transaction().memo("a loan"), "NZD", "5000", "bank", "alder")
    began = datetime.fromisoformat(str(bank.submit(move(loan, "AUD", "300", "bank", "alder")).time))

    # The order takes the next number. Only the buyer and the seller can read its price.
    number = alder.submit(kauri.Transaction().add("orders/count", 1)).results[0]
    print("order", number)
    alder.put(f"orders/{number}", "10 tonnes at 421.75", seal_for=["alder", "birch"], clear="oak")
    for name, firm in (("birch", birch), ("cedar", cedar)):
        order = firm.get(f"orders/{number}")
        assert order and order.sealed
        print(f"{name} reads: {order.clear}, {order.value if order.sealed.opened else 'sealed'}")

    # Delivery releases the price to the seller, and to nobody else.
    key, goods = f"escrows/{number}-goods", terms("NZD", "4217.50", timedelta(days=30))
    alder.submit(step(key, goods, "held", "alder", key))
    try:
        cedar.submit(step(key, goods, "delivered", key, "cedar"))
    except kauri.RuleViolated:
        print("cedar cannot pay itself")
    cedar.submit(step(key, goods, "delivered", key, "birch"))

    # The samples never come, so the deadline returns their price to the buyer.
    wait = timedelta(seconds=int(sys.argv[1]) if sys.argv[1:] else 3)
    key, samples = f"escrows/{number}-samples", terms("AUD", "120", wait)
    alder.submit(step(key, samples, "held", "alder", key))
    time.sleep(wait.total_seconds())
    alder.submit(step(key, samples, "returned", key, "alder"))

    for firm, balance in ((birch, "cash/NZD/birch"), (alder, "cash/AUD/alder")):
        for line in firm.history(balance, since=began, oldest_first=True):
            print(f"{line.key} {line.change} by {line.account} for {line.memo}")
