"""Spreading work over threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from permpipe.allowance import usable_cores
from permpipe.errors import whole_number
from permpipe.progress import tracked

Item = TypeVar("Item")
Done = TypeVar("Done")


def thread_count(threads: int | None) -> int:
    """None means every core that this process may use."""
    return usable_cores() if threads is None else whole_number("threads", threads, 1, 4096)


def in_threads(work: Callable[[Item], Done], items: Iterable[Item], threads: int) -> Iterator[Done]:
    """`map`, in order, and never far ahead of the caller. The kernels release the GIL."""
    results = _mapped(work, items, threads)
    return tracked(results, len(items)) if isinstance(items, Sized) else results


def _mapped(work: Callable[[Item], Done], items: Iterable[Item], threads: int) -> Iterator[Done]:
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[Done]] = deque()
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
