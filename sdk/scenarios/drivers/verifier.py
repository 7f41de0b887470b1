"""Prints what the Python SDK makes of a file of vectors."""

import json
import sys
from pathlib import Path

import kauri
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


contents = {payload: content_of(payload.encode()).hex() for payload in vectors["contents"]}
chain, claims = kauri.Verifier(vectors["genesis"]).chain, [claim_of(vector) for vector in vectors["proofs"]]
sys.stdout.buffer.write(
    dumps({"chain": chain, "contents": contents, "claims": claims}).encode(errors="backslashreplace")
)
