"""The shape that every method has: prepare a problem, tally ranges of it, finish a result."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from permpipe.cores import usable_cores
from permpipe.errors import PermpipeWarning
from permpipe.methods.result import ALPHA, Result
from permpipe.multiplicity.classical import adjusted
from permpipe.multiplicity.names import CLASSICAL, WEIGHTED
from permpipe.resampling.rearrangements import Rearrangements, whole_number

Counts = dict[str, NDArray[np.int64]]
R = TypeVar("R", bound=Result)
R_co = TypeVar("R_co", bound=Result, covariant=True)
Item = TypeVar("Item")
Done = TypeVar("Done")

_PIECE = 16_384  # rearrangements between two chances to report progress or be interrupted


class Problem(Protocol[R_co]):
    """Data and options, checked and laid out for a kernel. Preparing one is cheap."""

    @property
    def rearrangements(self) -> Rearrangements: ...

    def tally(self, start: int, stop: int) -> Counts:
        """Integer counts over a range, which add across ranges. Threads call it at once."""

    def finish(self, counts: Counts, threads: int) -> R_co:
        """The result from the summed counts, before classical adjustment."""


def thread_count(threads: int | None) -> int:
    """None means every core that this process may use."""
    return usable_cores() if threads is None else whole_number("threads", threads, 1, 4096)


def in_threads(work: Callable[[Item], Done], items: Iterable[Item], threads: int) -> Iterator[Done]:
    """`map`, in order, and never far ahead of the caller. The kernels release the GIL."""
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


def add_counts(parts: Iterable[Mapping[str, NDArray[np.int64]]]) -> Counts:
    total: Counts = {}
    for part in parts:
        for name, counts in part.items():
            total[name] = total[name] + counts if name in total else counts
    return total


def tally(
    problem: Problem,
    start: int,
    stop: int,
    threads: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Counts:
    """Tally a range in threads. What lies past the end of an enumeration counts nothing."""
    size = min(stop, problem.rearrangements.count) - start
    if size <= 0:
        return {}
    pieces = min(size, threads * -(-size // (threads * _PIECE)))
    ranges = pairwise(start + size * i // pieces for i in range(pieces + 1))
    total: Counts = {}
    for i, part in enumerate(in_threads(lambda span: problem.tally(*span), ranges, threads)):
        total = add_counts([total, part])
        progress((i + 1) / pieces)
    return total


def adjust(result: R, methods: Iterable[str], weights: ArrayLike | None = None) -> R:
    """Add `p_<method>` to a result, within each of its families, and to its combined sets."""
    methods = list(methods)
    table, info = adjusted(result.table, methods, by=result.info.get("family"), weights=weights)
    tables = dict(result.tables)
    if "combined" in tables:
        tables["combined"] = adjusted(tables["combined"], methods, by="method")[0]
    info = {**result.info, **info, "adjust": methods}
    cautions = (*result.warnings, *_too_coarse(table, info))
    if weights is not None and (
        plain := [x for x in methods if x not in WEIGHTED and x[:7] != "closed_"]
    ):
        cautions += (f"`weights` were not used by {', '.join(plain)}, which has no weighted form.",)
    return replace(result, table=table, tables=tables, info=info, warnings=cautions)


def _too_coarse(table: pd.DataFrame, info: Mapping[str, Any]) -> list[str]:
    """Finding nothing says little if no p-value could have been small enough."""
    floor, methods = info.get("smallest_p"), info["adjust"]
    columns = [f"p_{name}" for name in methods] or ["p"]
    if floor is None or table["p"].isna().all() or (table[columns] <= ALPHA).any(axis=None):
        return []
    tests = table["p"].notna().sum() if methods and set(methods) <= set(CLASSICAL) else 1
    # A false discovery rate can still be reached where many features share the smallest p.
    shared = {"bh", "storey"}.intersection(methods) and floor <= ALPHA
    if floor * tests <= ALPHA or (shared and not info["exact"] and table["p"].min() > floor):
        return []
    fix = (
        "Try `resampling: rotation` or `pooled: true`."
        if info["exact"]
        else "Raise `permutations`."
    )
    return [
        f"With {info['permutations']:,} rearrangements no p-value can be below {floor:.2g}: too "
        f"few rearrangements for {'a lone feature' if shared else 'any adjusted p'} to reach "
        f"{ALPHA}. {fix}"
    ]


def solve(
    problem: Problem[R],
    methods: Iterable[str],
    threads: int | None,
    weights: ArrayLike | None = None,
) -> R:
    """What the rules do in several jobs, in one call."""
    threads = thread_count(threads)
    counts = tally(problem, 0, problem.rearrangements.count, threads)
    result = adjust(problem.finish(counts, threads), methods, weights)
    for message in result.warnings:
        warnings.warn(message, PermpipeWarning, stacklevel=3)
    return result
