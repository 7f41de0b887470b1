import copy
import functools
import ssl
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar, cast

from ._age import IdentityFile
from ._calls import Calls
from ._cancellation import Cancellation
from ._directory import Recipients
from ._inbox import AsyncInbox
from ._overlap import run_blocking
from ._pages import Stream
from ._records import Receipt
from ._signer import Signer
from ._transaction import Transaction

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _iterate(stream: Stream[_T]) -> Iterator[_T]:
    try:
        while True:
            yield run_blocking(cast(Coroutine[Any, Any, _T], anext(stream)))
    except StopAsyncIteration:
        return
    finally:
        run_blocking(stream.aclose())


def _blocking(
    method: Callable[Concatenate[Any, _P], Coroutine[Any, Any, _T]],
) -> Callable[Concatenate["Client | Inbox", _P], _T]:
    return functools.wraps(method)(
        lambda self, /, *args, **options: run_blocking(method(self._calls, *args, **options))
    )


def _iterating(
    method: Callable[Concatenate[Any, _P], Stream[_T]],
) -> Callable[Concatenate["Client | Inbox", _P], Iterator[_T]]:
    return functools.wraps(method)(lambda self, /, *args, **options: _iterate(method(self._calls, *args, **options)))


class Inbox:
    """The proposals on the ledger, and the history of governance. It needs protocol 3."""

    def __init__(self, calls: Calls) -> None:
        self._calls = AsyncInbox(calls)

    ask = _blocking(AsyncInbox.ask)
    post = _blocking(AsyncInbox.post)
    get = _blocking(AsyncInbox.get)
    approve = _blocking(AsyncInbox.approve)
    withdraw = _blocking(AsyncInbox.withdraw)
    list = _iterating(AsyncInbox.list)
    decisions = _iterating(AsyncInbox.decisions)


class Client:
    """A connection to a network, safe to share between threads and to use after a fork.

    It fails over between the URLs, and retries each call for `timeout` seconds, which may be `math.inf`.
    A `signer` signs every write and, if there is no `token`, makes tokens to read with. It signs for `chain` or,
    without that, for the chain that the first replica to answer names.

    Given `genesis`, the content of genesis.json or the chain's id, it believes no replica: the validators attest each
    read and each receipt. `account` says whose a proxy's credential, or a token of single sign-on, is.

    `identity` opens sealed values. It is the text or the Path of an age identity file, or a list of those. The client
    seals only for the `recipients` that it is given, by account, and for those that the validators attest.
    It fetches eight encrypted bodies at a time, each with the timeout.

    To trust a network's own authority, pass `tls=ssl.create_default_context(cafile="ca.crt")`. Credentials
    and signed transactions go to an http:// URL only on loopback, unless `plain_http` is set.
    """

    def __init__(
        self,
        urls: str | Sequence[str],
        *,
        token: str | None = None,
        signer: Signer | None = None,
        chain: str | None = None,
        genesis: str | bytes | None = None,
        account: str | None = None,
        identity: IdentityFile | Sequence[IdentityFile] = (),
        recipients: Recipients | None = None,
        timeout: float = 30.0,
        tls: ssl.SSLContext | None = None,
        plain_http: bool = False,
    ) -> None:
        self._calls = Calls(
            urls,
            token=token,
            signer=signer,
            chain=chain,
            genesis=genesis,
            account=account,
            identity=identity,
            recipients=recipients,
            timeout=timeout,
            tls=tls,
            plain_http=plain_http,
        )

    def with_options(
        self,
        *,
        timeout: float | None = None,
        cancellation: Cancellation | None = None,
        consistency: Literal["linearizable", "local"] | None = None,
        min_height: int | None = None,
    ) -> "Client":
        """Gives a client that shares this one's connections. Consistency and min_height apply to reads."""
        other = copy.copy(self)
        other._calls = self._calls._with(timeout, cancellation, consistency, min_height)
        return other

    @property
    def height(self) -> int:
        """The highest that has been proved, or 0 with no `genesis`. No later call accepts a lower one."""
        return self._calls.height

    @property
    def inbox(self) -> Inbox:
        """The proposals on the ledger, and the history of governance."""
        return Inbox(self._calls)

    def close(self) -> None:
        run_blocking(self._calls._transport.close())

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def put(self, key: str, value: object, *, seal_for: Iterable[str] | None = None, clear: object = None) -> Receipt:
        return self.submit(Transaction().put(key, value, seal_for=seal_for, clear=clear))

    def delete(self, key: str) -> Receipt:
        return self.submit(Transaction().delete(key))

    get = _blocking(Calls.get)
    get_many = _blocking(Calls.get_many)
    put_clear = _blocking(Calls.put_clear)
    erase = _blocking(Calls.erase)
    seal = _blocking(Calls.seal)
    submit = _blocking(Calls.submit)
    dry_run = _blocking(Calls.dry_run)
    propose = _blocking(Calls.propose)
    approve = _blocking(Calls.approve)
    open_proposal = _blocking(Calls.open_proposal)
    batch = _blocking(Calls.batch)
    update = _blocking(Calls.update)
    block = _blocking(Calls.block)
    receipt = _blocking(Calls.receipt)
    rules = _blocking(Calls.rules)
    tree = _blocking(Calls.tree)
    status = _blocking(Calls.status)
    prove = _blocking(Calls.prove)
    prove_list = _blocking(Calls.prove_list)
    prove_history = _blocking(Calls.prove_history)
    prove_receipt = _blocking(Calls.prove_receipt)
    history = _iterating(Calls.history)
    list = _iterating(Calls.list)
    blocks = _iterating(Calls.blocks)
    watch = _iterating(Calls.watch)
    follow = _iterating(Calls.follow)
