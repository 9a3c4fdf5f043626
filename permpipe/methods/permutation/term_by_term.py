"""Several terms of repeated measures, each rearranged in the way that it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Integers
from permpipe.engine.problem import ROUNDS, Counts, Problem, RowCounter
from permpipe.engine.tally import tally
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.result import Result

_TOP = 8  # rows whose null distribution is kept for plots


class TermByTerm(Problem):
    """A row has the p that an analysis of its term alone gives, and all rows are one family.

    Shards hold random rearrangements only, whatever `permutations` is, so that they can be
    extended. A term with few rearrangements is enumerated at the end.
    """

    def __init__(
        self, terms: list[str], options: PermutationOptions, make: Callable[..., PermutationProblem]
    ) -> None:
        own = [options.model_copy(update={"test": (term,)}) for term in terms]
        self._parts = [make(x) for x in own]
        self._drawn = [
            make(x, may_enumerate=False) if part.rearrangements.exact else part
            for x, part in zip(own, self._parts, strict=True)
        ]
        self.rearrangements = max((x.rearrangements for x in self._drawn), key=lambda x: x.count)
        self._edges = np.cumsum([0, *(x.tests for x in self._parts)])
        self.tests = self.family_size = int(self._edges[-1])
        self.notes = [" ".join([*part.notes, str(part.rearrangements)]) for part in self._parts]
        self._terms = [term.replace("`", "") for term in terms]

    @cached_property
    def warnings(self) -> list[str]:  # type: ignore[override]
        return list(dict.fromkeys(text for part in self._parts for text in part.warnings))

    def row_labels(self) -> Any:
        return [label for part in self._parts for label in part.row_labels()]

    def tally(self, start: int, stop: int) -> Counts:
        return {
            f"{number} {name}": counts
            for number, part in enumerate(self._drawn)
            if start < part.rearrangements.count
            for name, counts in part.tally(start, min(stop, part.rearrangements.count)).items()
        }

    def counter(self, tests: Integers) -> RowCounter:
        by_part = np.split(tests, np.searchsorted(tests, self._edges[1:-1]))
        parts = zip(self._drawn, by_part, self._edges, strict=False)
        counters = [part.counter(own - first) for part, own, first in parts if len(own)]
        return lambda start, stop: np.hstack([count(start, stop) for count in counters])

    def _finest(self) -> int:
        return int(np.argmin([part.resolution()["smallest_p"] for part in self._parts]))

    def resolution(self) -> dict[str, Any]:
        part = self._parts[self._finest()]
        return part.rearrangements.describe() | part.resolution()

    def _counts(self, number: int, counts: Counts, threads: int) -> Counts:
        part, prefix = self._parts[number], f"{number} "
        if part.rearrangements.exact:
            return tally(part, 0, part.rearrangements.count, threads)
        if ROUNDS in counts:
            return {ROUNDS: counts[ROUNDS][:, self._edges[number] : self._edges[number + 1]]}
        return {x.removeprefix(prefix): y for x, y in counts.items() if x.startswith(prefix)}

    def finish(self, counts: Counts, threads: int) -> Result:
        results = [
            part.finish(self._counts(number, counts, threads), threads)
            for number, part in enumerate(self._parts)
        ]
        # As elsewhere, a feature's rows stand together.
        features = pd.Index(results[0].table["feature"].unique())
        table = pd.concat([x.table for x in results], ignore_index=True)
        table = table.iloc[np.argsort(features.get_indexer(table["feature"]), kind="stable")]
        main, pairs = results[self._finest()], list(zip(self._terms, results, strict=True))
        info = dict(main.info) | {
            "by_subject": " ".join(f"For {name}: {x.info['by_subject']}" for name, x in pairs),
            "subjects": max(x.info["subjects"] for x in results),
            "title": " or ".join(dict.fromkeys(x.info["title"] for x in results)),
            "design": "predictor",
            "terms": {
                name: {key: x.info[key] for key in ("permutations", "exact")} for name, x in pairs
            },
        }
        terms = pd.concat([x.tables["terms"] for x in results], ignore_index=True)
        tables = {**main.tables, "terms": terms}
        if nulls := [x.tables["null_histograms"] for x in results if "null_histograms" in x.tables]:
            top = table.nsmallest(_TOP, "p")[["feature", "term"]]
            tables["null_histograms"] = top.merge(pd.concat(nulls))
        table = table.reset_index(drop=True)
        return replace(main, table=table, info=info, tables=tables, warnings=(*self.warnings,))
