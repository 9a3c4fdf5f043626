"""General permutation tests in the three steps: prepare, tally, finish."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, require_choice
from permpipe.kernels.null_matrix import kth_largest
from permpipe.methods import inputs
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation import options, response, streaming
from permpipe.methods.permutation.custom import FunctionNull
from permpipe.methods.permutation.design import Design
from permpipe.methods.permutation.draws import Draws
from permpipe.methods.permutation.null import KernelNull, Null
from permpipe.methods.permutation.pooled import Pooled
from permpipe.methods.pooling import pooled_null
from permpipe.methods.result import Result
from permpipe.methods.spine import Counts
from permpipe.multiplicity.joint import CLOSED_LIMIT, monotone
from permpipe.multiplicity.names import COMBINERS, JOINT, adjustments, as_names
from permpipe.resampling.rearrangements import whole_number

_TOP = 8  # rows whose null distribution is kept for plots


@dataclass(frozen=True, repr=False, eq=False)
class PermutationResult(Result):
    """`null`, with `keep_null=True`, has a row for each rearrangement and a column for each row
    of `table`."""

    null: Floats | None = None

    @property
    def combined(self) -> pd.DataFrame | None:
        return self.tables.get("combined")

    def __repr__(self) -> str:
        if self.combined is None:
            return super().__repr__()
        return f"{super().__repr__()}\n\n{Result('combined', self.combined)!r}"


class PermutationProblem:
    """See `permutation_test`."""

    def __init__(
        self,
        y: Any,
        predictor: Any = None,
        *,
        reference: Any = None,
        covariates: Any = None,
        strata: Any = None,
        statistic: str | Callable[..., Any] | None = None,
        alternative: Any = "two_sided",
        resampling: str = "permutation",
        nuisance: str = "freedman_lane",
        pooled: bool = False,
        combine: str | Iterable[str] | None = None,
        sets: Mapping[str, Iterable[Any]] | None = None,
        weights: Any = None,
        k: int | None = None,
        adjust: str | Iterable[str] | None = (),
        permutations: Any = 10_000,
        keep_null: bool = False,
        seed: int = 0,
    ) -> None:
        require_choice("resampling", resampling, ("permutation", "rotation"))
        require_choice("nuisance", nuisance, ("freedman_lane", "huh_jhun"))
        rotation = resampling == "rotation"
        if callable(statistic) and (covariates is not None or rotation or pooled):
            raise InputError("A function as `statistic` takes no covariates, rotation or pooling.")
        self._design = design = Design(
            y,
            predictor,
            reference=reference,
            covariates=covariates,
            strata=strata,
            statistic=None if callable(statistic) else statistic,
            rotation=rotation,
            may_pair=not (callable(statistic) or np.ndim(permutations)),
        )
        projected = rotation or (nuisance == "huh_jhun" and covariates is not None)
        self._draws = Draws(design, permutations, seed, projected=projected, rotation=rotation)
        self.rearrangements = self._draws.rearrangements
        self._null: Null
        if callable(statistic):
            self._null = FunctionNull(self._draws, statistic, y, predictor)
        else:
            self._null = KernelNull(self._draws, self._response(y))
        self._name = "function" if callable(statistic) else design.name
        self._signed = callable(statistic) or design.statistic.signed
        self._turn(alternative, pooled)
        self._pooled, self._keep_null = pooled, keep_null
        self._settings = {"resampling": resampling, "nuisance": nuisance, "pooled": pooled}
        self.weights = options.row_weights(weights, self._null)
        self._adjust = adjustments(adjust, JOINT)
        self._k = self._checked_k(k)
        self._combine = as_names(combine) or ("fisher",) * (sets is not None)
        for name in self._combine:
            require_choice("combine", name, COMBINERS)
        self._sets = options.set_rows(sets, self._null) if self._combine else {}
        self._check_limits()
        self.warnings = tuple(design.warnings)

    def _response(self, y: Any) -> response.Response:
        design = self._design
        if design.statistic.response == "categories":
            return response.categorical(y, design.name)
        return response.numeric(
            y, design.statistic.response, design.flips, design.pairs, design.text
        )

    def _turn(self, alternative: Any, pooled: bool) -> None:
        up, down = options.turns(alternative, self._null)
        self._two_sided = bool((up != down).all())
        if not self._signed and (up < 0).any():
            raise InputError(
                f"{self._name} has no direction, so `alternative: less` means nothing for it. "
                "Remove it, or use a signed statistic such as t."
            )
        if pooled and (self._name not in ("t", "f") or (self._signed and not self._two_sided)):
            raise InputError("`pooled` needs the statistic f, or a two-sided t.")
        self._null.turn(up, down if self._signed else up)

    def _checked_k(self, k: int | None) -> int:
        if "kfwer" not in self._adjust:
            return 0
        if k is None:
            raise InputError(
                "`adjust: kfwer` needs `k`: it bounds the chance of k or more false positives."
            )
        return whole_number("k", k, 1, max(len(self._null.labels), 1))

    def _check_limits(self) -> None:
        tests, count = len(self._null.order), self.rearrangements.count
        if any(name.startswith("closed_") for name in self._adjust) and tests > CLOSED_LIMIT:
            raise InputError(
                f"closed testing tries every subset, so its limit is {CLOSED_LIMIT} tests; here "
                f"are {tests:,}. Choose fewer `features`, or use maxt or minp, which close max_t "
                "and tippett at any size."
            )
        if self._sets:
            streaming.check_sets(self._null, self._sets, self._combine)
        held = tests if self._keep_null else 0
        if {"maxt", "minp"}.intersection(self._adjust):
            held = max(held, len(self._sets) * len(self._combine))
        if held * count > 4 * streaming.MOST_CELLS:
            raise InputError(
                f"Keeping {held:,} null distributions of {count:,} values would take over 8 GB. "
                "Lower `permutations`, or drop keep_null, or maxt and minp across sets."
            )

    @cached_property
    def _pool(self) -> Pooled:
        assert isinstance(self._null, KernelNull)
        return Pooled(self._null, self._signed)

    def tally(self, start: int, stop: int) -> Counts:
        null, step_down = self._null, "maxt" in self._adjust
        if not len(null.order):
            return {}
        extra: Counts = {}
        if self._pooled or self._k:
            counts = np.zeros((3, len(null.order)), np.int64)
            bins = self._pool.empty_bins() if self._pooled else []
            kth = []
            for block in null.blocks(start, stop):
                null.count(block, counts)
                if self._pooled:
                    self._pool.add(block, bins)
                if self._k:
                    kth.append(kth_largest(block, min(self._k, len(block))))
            if self._pooled:
                extra["pooled"] = self._pool.reached(bins)
            if self._k:
                ordered = np.sort(np.concatenate(kth))
                reached = len(ordered) - np.searchsorted(ordered, null.limits)
                extra[f"kfwer_{self._k}"] = np.r_[reached, np.isfinite(ordered).sum()]
        else:
            counts = null.tally(start, stop, step_down)
        return {"reached": counts[0], "defined": counts[1], **extra} | (
            {"maxt": counts[2]} if step_down else {}
        )

    def _adjusted(self, name: str, counts: Counts, p: Floats, threads: int) -> Floats:
        null, drawn = self._null, self.rearrangements
        if name == "maxt":
            return monotone(np.maximum(drawn.p_values(counts["maxt"]), p), null.order)
        if name == "kfwer":
            reached, defined = np.split(counts[f"kfwer_{self._k}"], [-1])
            least = p if self._k == 1 else 1 / (drawn.count + drawn.added)
            return np.maximum(drawn.p_values(reached, np.maximum(defined, 1)), least)
        if name == "minp":
            return streaming.min_p(null, p, threads)
        return streaming.closed(null, name.removeprefix("closed_"), p, self._tested_weights)

    @property
    def _tested_weights(self) -> Floats | None:
        return None if self.weights is None else self.weights[self._null.tested]

    def finish(self, counts: Counts, threads: int) -> PermutationResult:
        null, drawn, design = self._null, self.rearrangements, self._design
        joint = [name for name in self._adjust if name in JOINT]
        columns, tables, tests = null.columns(), {}, len(null.order)
        p = drawn.p_values(counts["reached"], counts["defined"]) if tests else np.empty(0)
        columns["p"] = p
        info: dict[str, Any] = {**drawn.describe(), **self._settings, "statistic": self._name}
        if self._pooled:
            columns["p_feature"] = p
        else:
            info["smallest_p"] = self._draws.smallest_p(self._two_sided or not self._signed)
        if self._pooled and tests:
            total = int(counts["defined"].sum())
            columns["p"] = drawn.p_values(counts["pooled"][:tests], total)
            tables["pooled_null"] = pooled_null(counts["pooled"][tests:], total, self._pool.df)
            info["df"] = list(self._pool.df)
        for name in joint:
            columns[f"p_{name}"] = self._adjusted(name, counts, p, threads) if tests else p
        table = null.labels.drop(columns="note")
        table = table.assign(
            **{name: inputs.scatter(x, null.tested) for name, x in columns.items()}
        )
        if self.weights is not None:
            table["weight"] = self.weights
        table["note"] = null.labels["note"]
        if self._combine:
            across = joint if tests else []
            tables["combined"] = streaming.combined(
                null, self._sets, self._combine, self._tested_weights, across, threads
            )
        every = self._keep_null and tests <= 1000
        if tests and drawn.count <= 10**6:
            top = np.lexsort((-null.scores, columns["p"]))[: None if every else _TOP]
            tables["null_histograms"] = streaming.histograms(null, top)
        info |= {
            "k": self._k,
            "design": "pairs"
            if design.pairs is not None
            else "one sample"
            if design.flips
            else "predictor",
            "samples_used": design.size,
            "strata": design.strata.count,
            "ranked_by_t": isinstance(null, KernelNull) and null.scorers[0].studentised,
        }
        kept = None
        if self._keep_null:
            rows = np.arange(tests)
            kept = inputs.scatter(
                null.statistics(rows, null.whole(rows, signed=True))[:, 1:], null.tested
            ).T
        return PermutationResult("permutation", table, info, tables, self.warnings, kept)
