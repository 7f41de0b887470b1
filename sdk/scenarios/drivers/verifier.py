"""Prints what the Python SDK makes of a file of vectors."""

import base64
import json
import sys
from pathlib import Path

import kauri
from kauri._age import Identities, encrypt
from kauri._json import dumps
from kauri._proof.content import content_of

vectors = json.loads(Path(sys.argv[1]).read_bytes())


def claim_of(vector: dict[str, str]) -> object:
    verifier = kauri.Verifier(vectors["genesis"])
    if "after" in vector:
        verifier.verify(vector["after"])
    try:
        return vars(verifier.verify(vector["proof"]))
    except kauri.Unproved:
        return None


def can_seal(recipients: list[str]) -> bool:
    try:
        return bool(encrypt(b"", recipients))
    except ValueError:
        return False


identities = Identities(vectors["identity"])
opens = {name: identities.decrypt(base64.b64decode(body)) is not None for name, body in vectors["bodies"].items()}
seals = {name: can_seal(recipients) for name, recipients in vectors["recipients"].items()}
contents = {payload: content_of(payload.encode()).hex() for payload in vectors["contents"]}
chain, claims = kauri.Verifier(vectors["genesis"]).chain, [claim_of(vector) for vector in vectors["proofs"]]
made = {"chain": chain, "contents": contents, "claims": claims, "opens": opens, "seals": seals}
sys.stdout.buffer.write(dumps(made).encode(errors="backslashreplace"))
