"""Times the Python SDK in turns with that of the last release, and with itself given a genesis."""

import asyncio
import inspect
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import kauri_before

import kauri

urls, genesis = os.environ["KAURI_URL"].split(","), Path(os.environ["GENESIS_FILE"]).read_bytes()
token = os.environ["KAURI_TOKEN"]
SMALL = {"customer": "ana", "total": 12, "lines": ["tea", "milk"]}
LARGE = [{"sku": f"item {i}", "count": i, "note": "x" * 60} for i in range(1000)]
Call = Callable[[Any, Any], Any]


async def finish(result: Any) -> None:
    if inspect.isawaitable(result):
        await result
    elif hasattr(result, "__anext__"):
        [item async for item in result]
    elif hasattr(result, "__next__"):
        list(result)


def calls(name: str, value: object, count: int) -> dict[str, tuple[int, Call]]:
    """Gives how often to make each call."""
    prefix = f"test/python/{name}/"
    return {
        f"batch of {count} {name}": (
            15,
            lambda sdk, c: c.batch([sdk.Transaction().put(f"{prefix}{i}", value) for i in range(count)]),
        ),
        f"put {name}": (count // 10 + 50, lambda sdk, c: c.put(prefix + "0", value)),
        f"get {name}": (count + 100, lambda sdk, c: c.get(prefix + "0")),
        f"list of {count} {name}": (15, lambda sdk, c: c.list(prefix)),
    }


async def compare(kind: str) -> None:
    options: list[tuple[Any, dict[str, Any]]] = [(kauri_before, {}), (kauri, {}), (kauri, {"genesis": genesis})]
    clients = [(sdk, getattr(sdk, kind)(urls, token=token, **more)) for sdk, more in options]
    for name, (repeats, call) in (calls("small", SMALL, 1000) | calls("large", LARGE, 10)).items():
        times: list[list[float]] = [[] for _ in clients]
        for _ in range(repeats):
            for (sdk, client), taken in zip(clients, times, strict=True):
                began = time.perf_counter()
                await finish(call(sdk, client))
                taken.append(1000 * (time.perf_counter() - began))
        before, now, checked = map(statistics.median, times)
        print(f"{kind:11} {name:19} {before:7.2f} {now:7.2f} {now / before:5.2f} {checked - now:+7.2f}")


asyncio.run(compare("Client"))
asyncio.run(compare("AsyncClient"))
