"""This uses Kauri only through kauri_client, which the test generates beside it."""

import sys

from kauri_client import Client, models
from kauri_client.api.keys import get_key, put_key, read_keys
from kauri_client.api.proofs import prove_key
from kauri_client.api.transactions import submit_transaction

client = Client(sys.argv[1])
patience = "100s"
value = {"id": 9007199254740993, "paid": None}
order = models.Transaction(
    if_=[models.Condition(key="orders/17", exists=False)],
    ops=[
        models.Put(op=models.PutOp.PUT, key="orders/17", value=value),
        models.Add(op=models.AddOp.ADD, key="balance/a", amount="12.50"),
    ],
)

receipt = submit_transaction.sync(client=client, body=order, timeout=patience)
assert isinstance(receipt, models.Receipt) and receipt.state == "committed", receipt
item = get_key.sync("orders/17", client=client, timeout=patience)
assert isinstance(item, models.Item) and (item.value, item.version) == (value, receipt.version), item
again = submit_transaction.sync(client=client, body=order, timeout=patience)
assert isinstance(again, models.Problem) and again.code == "condition_failed", again

put_key.sync("plain", client=client, body=[1, "two"], timeout=patience)
reading = read_keys.sync(client=client, body=models.KeyList(keys=["plain", "balance/a", "absent"]), timeout=patience)
assert isinstance(reading, models.Reading), reading
assert [i and i.value for i in reading.items] == [[1, "two"], "12.5", None], reading
proof = prove_key.sync(client=client, key="orders/17", timeout=patience)
assert isinstance(proof, models.Proof) and proof.value == value, proof
