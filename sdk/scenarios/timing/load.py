"""Loads 100,000 rows of the size that `kauri bench` writes, and prints the rate."""

import os
import time

import kauri

ledger, rows = kauri.Client(os.environ["KAURI_URL"].split(","), token=os.environ["KAURI_TOKEN"]), 100_000
began = time.perf_counter()
receipts = ledger.batch(kauri.Transaction().put(f"test/load/{began}/{i}", f"{i:0>200}") for i in range(rows))
assert all(receipt.state == "committed" for receipt in receipts)
print(f"{rows / (time.perf_counter() - began):.0f}")
