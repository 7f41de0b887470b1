"""The parameters that a read and its saved proof have in common."""

from datetime import datetime

from ._arguments import text_of, time_of


def _moment(time: datetime | None) -> str | None:
    return None if time is None else time_of(time)


def past_of(height: int | None, at: datetime | None) -> dict[str, object]:
    return {"height": height, "at": _moment(at)}


def prefix_of(prefix: str | None) -> str:
    return "" if prefix is None else text_of("prefix", prefix)


def selection_of(
    prefix: str,
    start: str | None,
    end: str | None,
    reverse: bool,
    values: bool,
    height: int | None,
    at: datetime | None,
) -> dict[str, object]:
    order = {"order": "desc" if reverse else None, "values": None if values else "false"}
    return {"prefix": prefix, "start": start, "end": end, **order, **past_of(height, at)}


def statement_of(
    key: str, before: int | None, since: datetime | None, until: datetime | None, oldest_first: bool
) -> dict[str, object]:
    period = {"since": _moment(since), "until": _moment(until)}
    return {"key": key, "before": before, **period, "order": "asc" if oldest_first else None}
