from collections.abc import Callable, Iterator
from contextlib import suppress
from http.client import HTTPResponse

from ._json import loads
from ._records import Change, Event, build, with_value
from ._transport import RETRYABLE, Cancellation, Request, Transport, backoff

# Replicas send progress at least every 5 s, so this much silence is a dead stream.
_SILENCE = 12.0


def _read_events(response: HTTPResponse) -> Iterator[dict[bytes, bytes]]:
    fields: dict[bytes, bytes] = {}
    for line in response:
        if line == b"\n":
            yield fields
            fields = {}
        else:
            name, _, value = line.partition(b":")
            fields[name] = value.strip()


def watch(
    transport: Transport,
    credentials: Callable[[], dict[str, str]],
    prefix: str,
    start: int | None,
    cancellation: Cancellation,
) -> Iterator[Event]:
    failures = 0
    while True:
        replica = transport.current
        request = Request("/v1/events", {"prefix": prefix, "from": start}, credentials())
        with suppress(*RETRYABLE), transport.open(request, _SILENCE, cancellation) as response:
            for count, fields in enumerate(_read_events(response)):
                failures = 0
                if b"id" in fields:
                    start = int(fields[b"id"]) + 1
                if fields.get(b"event") == b"transaction":
                    event = loads(fields[b"data"])
                    yield build(Event, event, changes=[with_value(Change, change) for change in event["changes"]])
                elif count > 0 and b'"no_quorum"' in fields.get(b"data", b""):
                    break  # The replica is cut off, and has had time to send what it has.
        cancellation._sleep(backoff(failures))
        transport.leave(replica)
        failures += 1
