"""What Schemathesis must know of Kauri beyond openapi.yaml. Every check is on, and each exception is here."""

import json
import re
import sys

import schemathesis
from schemathesis.core.failures import AcceptedNegativeData
from schemathesis.openapi.checks import JsonSchemaError, RejectedPositiveData

NAME = {"pattern": "^[A-Za-z0-9._@-]{1,64}$"}
TAGS = {"pattern": '^([*]|(W/)?"[0-9]{1,3}"(, "[0-9]{1,3}")?)$'}

# Released requests have bounds that the specification does not state, since `make test-compatible` takes any new
# bound for a break. Without them, few requests would get past the parser.
BOUNDS = {
    "parameters/Idempotency-Key/schema": {"minLength": 1, "maxLength": 256},
    "parameters/If-Match/schema": TAGS,
    "parameters/If-None-Match/schema": TAGS,
    "parameters/limit/schema": {"format": "int64"},
    "schemas/Account/properties/version": {"readOnly": True},
    "schemas/Condition/properties/version": {"format": "int64"},
    "schemas/Decimal/oneOf/0": {"pattern": "^-?(0|[1-9][0-9]*)([.][0-9]+)?([eE][-+]?[0-9]+)?$"},
    "schemas/DeleteAccount/properties/name": NAME,
    "schemas/DeleteRule/properties/name": NAME,
    "schemas/PutAccount/properties/version": {"format": "int64"},
    "schemas/Transaction/properties/signers": {"uniqueItems": True, "items": {"type": "string", **NAME}},
}

# A request that fits its schema may still be refused with one of these details.
REFUSALS = [
    # OpenAPI 3.0 cannot relate one parameter to another.
    "give it in the path, or as",
    "is for lists",
    "raw is for one key",
    "at and height both say",
    "is above end",
    "one rule or one account",
    "goes with neither height nor at",
    "and needs from",
    "the Idempotency-Key and the nonce differ",
    "the id is not that of this caller's transaction with that nonce",
    # These relate the fields of a body, which would make unions of the generated clients' plain types.
    "exactly one of",
    "an upgrade stands alone",
    "it guards admin ops",
    "only a signed payload may",
    "a question names at most 1,000",
    'a rule needs "require"',
    "it is for a rule that conserves",
    "an admin needs a key",
    "only a protected account or an admin may have them",
    "keys must sign, and there are only",
    "an auditor is no admin",
    "staff can be neither",
    "an op on a proposal stands alone",
    "to ask for a proposal or approve one",
    r"\.sealed[.:]",
    "^bodies",
    "both seal a key and erase it",
    "names a different one of the hashes",
    "is listed twice",
    r"\.member\.",
    # These depend on the ledger, or on the replica that is asked.
    "cursor is ",
    "at is before the ledger was founded",
    "a replica cannot stop itself",
    # A schema counts characters and not bytes or digits, and cannot see into base64.
    "bytes of UTF-8",
    "a key is 1 to 1024 bytes",
    "digits when written out",
    "^payload",
    # These released values have a narrower grammar than their schemas.
    "a multipart body is not taken apart",
    "a block is named by",
    "the name of staff is",
    "types adds block and tree",
    "lower-case hex digits",
    "expected a whole number from 0 to 2147483647",
]


@schemathesis.hook
def before_load_schema(ctx, raw_schema):
    for path, bounds in BOUNDS.items():
        node = raw_schema["components"]
        for step in path.split("/"):
            node = node[int(step) if step.isdigit() else step]
        node.update(bounds)
    # Later releases may add fields to replies, so the specification leaves their objects open. This one must not.
    for schema in raw_schema["components"]["schemas"].values():
        if "properties" in schema:
            schema["additionalProperties"] = False
    # Only a closed chain is given a token. It always wants one, which Schemathesis then checks by leaving it out.
    if "--header" in sys.argv:
        raw_schema["security"].remove({})
    # A request names its key in the path or in the query, and never in both.
    for path in ("/v1/kv/{key}", "/v1/history/{key}", "/v1/sealed/{key}"):
        for operation in raw_schema["paths"][path].values():
            operation["parameters"].remove({"$ref": "#/components/parameters/key"})


@schemathesis.hook
def filter_failure(ctx, failure, case, response):
    kind = response.headers.get("content-type", [""])[0]
    problem = response.json() if kind == "application/problem+json" and response.content else {}
    # Some barriers give up after three seconds whatever the timeout, which a busy machine can cause.
    if problem.get("code") == "no_quorum" and 3 <= response.elapsed < 30:
        return False
    # A local read does not wait for the block that would settle its time.
    if problem.get("code") == "time_not_settled" and "consistency=local" in response.request.url:
        return False
    if isinstance(failure, RejectedPositiveData):
        return not may_refuse(problem)
    if isinstance(failure, AcceptedNegativeData):
        return not may_accept(case, response)
    # In OpenAPI 3.0 a stream's schema is that of the whole body, but Schemathesis applies it to each event.
    return not (isinstance(failure, JsonSchemaError) and kind == "text/event-stream")


def may_refuse(problem):
    # These depend on what the ledger holds, or on the rule language.
    if problem.get("code") in ("future_height", "future_time", "condition_failed", "nonce_reused", "invalid_rule"):
        return True
    return any(re.search(refusal, problem.get("detail", "")) for refusal in REFUSALS)


def may_accept(case, response):
    request = response.request
    # Schemathesis does not count these as refusals.
    if response.status_code in (412, 413):
        return True
    # A batch refuses each bad item in its receipt.
    if case.path in ("/v1/transactions/batch", "/v1/batches") and b'"state":"rejected"' in response.content:
        return True
    # A tag may be more than TAGS allows, and a read ignores one that it has no use for.
    if any(not re.match(TAGS["pattern"], request.headers.get(name, "*")) for name in ("If-Match", "If-None-Match")):
        return True
    # A field that is null is absent, as is an empty parameter that is no safeguard. A flag may be empty, 0 or 1.
    if case.method == "POST" and re.search(r'"(?!value")\w+": null', json.dumps(case.body, default=repr)):
        return True
    return re.search(
        r"[?&]((from|limit|order|view)=|(raw|values|transactions)=[01]?|(wait|force|dry_run)=[01])(&|$)", request.url
    )
