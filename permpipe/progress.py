"""How far a long computation has come, for whoever is listening.

The loops that take the time pass through `tracked`, and know nothing of the workflow. A loop
inside another fills that one's current step.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[float], None]  # is told the share that is done, from 0 to 1

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_EVERY = 0.2  # seconds


@contextmanager
def reported_to(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def is_watched() -> bool:
    return _listener.get() is not None


def reporter() -> Listener:
    """For work that measures itself. It may be called often, and from any thread."""
    listener, due = _listener.get(), time.monotonic() + _EVERY

    def tell(share: float) -> None:
        nonlocal due
        if listener and time.monotonic() >= due:
            due = time.monotonic() + _EVERY
            listener(min(share, 1.0))

    return tell


@contextmanager
def part(number: int, of: int) -> Iterator[None]:
    """The work inside is one of several equal parts, which count from 0."""
    outer = _listener.get()
    with reported_to(outer and (lambda share: outer((number + share) / of))):
        yield


def tracked(results: Iterable[Item], total: int) -> Iterator[Item]:
    """Pass on `total` results that are computed as they are asked for."""
    results, tell = iter(results), reporter()
    for number in range(total):
        with part(number, total):
            result = next(results)
        tell((number + 1) / total)
        yield result
    yield from results  # none are left, but this lets their threads end
