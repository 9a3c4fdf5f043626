"""The concordance test as prepare, tally and finish."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, require_choice
from permpipe.methods import spine
from permpipe.methods.concordance.bound import Flags, Inversion
from permpipe.methods.concordance.classical import limits_of_agreement, lin, normal_tests
from permpipe.methods.concordance.pairs import (
    complete,
    matched,
    ranked,
    screen_pairs,
    standardised,
)
from permpipe.methods.concordance.trials import SIGNS, Integers, trials
from permpipe.methods.inputs import Floats, Notes, blank_notes, scatter, text_column
from permpipe.methods.result import Result
from permpipe.multiplicity.names import adjustments
from permpipe.resampling.rearrangements import Shuffles

MEASURES = ("ccc", "pearson", "spearman")
_BLOCK = 1024  # features whose bounds are sought together


def concordance_test(
    x: Any,
    y: Any,
    *,
    measure: str = "ccc",
    null_value: float | Iterable[float] = 0,
    alternative: str = "greater",
    symmetric: bool = True,
    confidence: float | None = 0.95,
    permutations: int = 10_000,
    adjust: str | Iterable[str] | None = ("bh",),
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Test whether two measurements of the same subjects agree by more than `null_value`.

    This is the studentised permutation test of Hutson and Yu (2021) for Lin's concordance
    correlation coefficient (`ccc`), or for `pearson` or `spearman`. `x` and `y` are vectors, or
    matrices with subjects in rows and the same features; incomplete pairs are left out.

    For a null value other than 0 the test depends on which measurement is `x`, and `symmetric`
    takes the larger p of the two orders. `lower_bound` is the smallest null value that is not
    rejected at 1 − `confidence`; None skips it. The correlations have the null value 0 only, and
    no bound. The table has a row for each feature and null value, and is adjusted across
    features within a null value.
    """
    methods = adjustments(adjust)
    problem = ConcordanceProblem(
        x,
        y,
        measure=measure,
        null_value=null_value,
        alternative=alternative,
        symmetric=symmetric,
        confidence=confidence,
        permutations=permutations,
        seed=seed,
    )
    return spine.solve(problem, methods, threads)


def _null_values(given: Any, measure: str, alternative: str) -> Floats:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = np.atleast_1d(given).tolist() if isinstance(given, np.ndarray) else None
    values = values or (list(given) if several else [given])
    if not values or not all(_is_number(value) and -1 < value < 1 for value in values):
        raise InputError(
            f"`null_value` must be one or more numbers between -1 and 1, both excluded, not "
            f"{given!r}."
        )
    if any(values) and alternative != "greater":
        raise InputError(
            f"`alternative: {alternative}` is defined only for `null_value: 0`. For any other "
            "null value, use `greater`."
        )
    if any(values) and measure != "ccc":
        raise InputError(
            f"`measure: {measure}` is defined only for `null_value: 0`. For any other null value, "
            "use `ccc`."
        )
    return np.array(list(dict.fromkeys(float(value) + 0.0 for value in values)))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


class ConcordanceProblem:
    """Its arrays over features hold the testable ones only."""

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        measure: str,
        null_value: float | Iterable[float],
        alternative: str,
        symmetric: bool,
        confidence: float | None,
        permutations: int,
        seed: int,
    ) -> None:
        require_choice("measure", measure, MEASURES)
        require_choice("alternative", alternative, SIGNS)
        self.null_values = _null_values(null_value, measure, alternative)
        if confidence is not None and not (_is_number(confidence) and 0.5 <= confidence < 1):
            raise InputError(
                f"`confidence` must be at least 0.5 and below 1, such as 0.95, not {confidence!r}."
            )
        if not isinstance(symmetric, bool | np.bool_):
            raise InputError(f"`symmetric` must be true or false, not {symmetric!r}.")
        self.measure, self.alternative, self.symmetric = measure, alternative, bool(symmetric)
        self.confidence = None if confidence is None or measure != "ccc" else float(confidence)

        x, y, self.features = matched(x, y)
        x, y = complete(x, y)
        self.subjects, self.sizes = len(x), (~np.isnan(x)).sum(axis=0)
        self.notes = screen_pairs(x, y)
        self.tested = pd.isna(self.notes)
        self._x, self._y = x[:, self.tested], y[:, self.tested]
        self._values = self._pairs = pairs = standardised(self._x, self._y)
        if measure == "spearman":
            self._pairs = pairs = standardised(ranked(self._x), ranked(self._y))
        self.rearrangements = Shuffles(
            np.arange(pairs.u.shape[1]), permutations=permutations, seed=seed
        )
        self._permutations = int(permutations)

        # A test is a feature and a null value; it has one trial, or one for each order.
        each = np.arange(pairs.features)
        orders = [each, each + pairs.features] if self.symmetric else [pairs.as_given]
        layout = [
            (j, rows)
            for j, value in enumerate(self.null_values)
            for rows in (orders if value else [each])
        ]
        self._null_of = np.array([j for j, _ in layout])
        self._trials = trials(
            pairs,
            np.concatenate([rows for _, rows in layout]),
            self.null_values[self._null_of].repeat(pairs.features),
            sign=SIGNS[alternative],
        )
        self._linear = pairs.linear[each]
        self._fragile = np.logical_or.reduce(pairs.rests_on_one_pair[np.array(orders)])

    def tally(self, start: int, stop: int) -> spine.Counts:
        return {"extreme": self._trials.count(self.rearrangements, start, stop)}

    def finish(self, counts: spine.Counts, threads: int) -> Result:
        pairs, values, nulls = self._pairs, self._values, self.null_values
        first, concordance = slice(pairs.features), self.measure == "ccc"
        p, p_naive = self._p_values(counts["extreme"])
        no_surrogate = self._linear | self._fragile
        accuracy = pairs.accuracy[first] if concordance else np.ones(pairs.features)
        out_of_reach = (nulls >= accuracy[:, None]) & (nulls > 0)
        p[no_surrogate[:, None] & (nulls != 0)] = np.nan
        p[out_of_reach] = 1
        bound = self._lower_bounds(p, no_surrogate, threads)
        estimate_lin, se = lin(pairs, concordance)
        se[self._linear] = np.nan
        p_asymptotic, p_fisher_z = normal_tests(estimate_lin, se, nulls, SIGNS[self.alternative])

        def column(array: Floats) -> Floats:
            full = scatter(array, self.tested)
            return full.ravel() if full.ndim == 2 else full.repeat(len(nulls))

        notes = self.notes.repeat(len(nulls))
        notes[self.tested.repeat(len(nulls))] = self._remarks(p, bound, out_of_reach).ravel()
        table = pd.DataFrame(
            {
                "feature": text_column(np.array(self.features, object).repeat(len(nulls))),
                "null_value": np.tile(nulls, len(self.features)),
                "n": self.sizes.repeat(len(nulls)),
                "n_incomplete": self.subjects - self.sizes.repeat(len(nulls)),
                "estimate": column(pairs.pearson[first] * accuracy),
                "pearson": column(values.pearson[first]),
                "accuracy": column(values.accuracy[first]),
                "p": column(p),
                "p_naive": column(p_naive),
                "p_asymptotic": column(p_asymptotic),
                "p_fisher_z": column(p_fisher_z),
                "lower_bound": column(bound),
                "estimate_lin": column(estimate_lin if concordance else se * np.nan),
                "se_asymptotic": column(se),
                "note": text_column(notes),
            }
        )
        limits = limits_of_agreement(self._x, self._y)
        differences = pd.DataFrame(
            {"feature": text_column(self.features)}
            | {name: scatter(array, self.tested) for name, array in limits.items()}
        )
        info = {
            **self.rearrangements.describe(),
            "family": "null_value",
            "measure": self.measure,
            "null_values": nulls.tolist(),
            "alternative": self.alternative,
            "symmetric": self.symmetric,
            "confidence": self.confidence,
            "subjects": self.subjects,
            "offset_dominates": int(self._offset_dominates().any(axis=1).sum()),
        }
        return Result("concordance", table, info, {"differences": differences})

    def _references(self) -> Iterator[tuple[Shuffles, Integers]]:
        """The permutations that each feature is judged by.

        A feature with few complete pairs is enumerated even if the others are not. That is left
        to `finish`, so that what a shard counts does not depend on `permutations`.
        """
        sizes = self._pairs.sizes[: self._pairs.features]
        small = [n for n in np.unique(sizes[sizes < 20]) if math.factorial(n) <= self._permutations]
        most = 0 if self.rearrangements.exact else max(small, default=0)
        yield self.rearrangements, np.flatnonzero(sizes > most)
        if most:
            everything = Shuffles(np.arange(most), permutations=self._permutations, seed=0)
            yield everything, np.flatnonzero(sizes <= most)

    def _p_values(self, counts: Integers) -> tuple[Floats, Floats]:
        """The studentised and the naive p: (features, null values)."""
        tests, features = self._trials, self._pairs.features
        numbers = np.arange(len(tests.rows)).reshape(len(self._null_of), features)
        each = np.empty((2, len(tests.rows)))
        for shuffles, members in self._references():
            only = numbers[:, members].ravel()
            if shuffles is not self.rearrangements:
                counts = tests.count(shuffles, 0, shuffles.count, only)
            each[:, only] = tests.p_values(shuffles, counts[only].T, only)
        p = np.zeros((2, features, len(self.null_values)))
        for j, trial in zip(self._null_of, numbers, strict=True):
            p[..., j] = np.maximum(p[..., j], each[:, trial])
        return p[0], np.where(self.null_values == 0, p[1], np.nan)

    @property
    def _alpha(self) -> float:
        """Rounded, because 1 − 0.9 is less than 0.1 in binary."""
        return float(f"{1 - (self.confidence or 0):.10g}")

    def _lower_bounds(self, p: Floats, no_surrogate: Flags, threads: int) -> Floats:
        pairs = self._pairs
        bounds = np.full(pairs.features, np.nan)
        if self.confidence is None:
            return bounds
        blocks = []
        for shuffles, members in self._references():
            test = Inversion(pairs, shuffles, self._alpha, self.symmetric)
            members = members[~no_surrogate[members]]
            members = members[np.argsort(pairs.sizes[members], kind="stable")]
            blocks += [(test, members[i : i + _BLOCK]) for i in range(0, len(members), _BLOCK)]
        found = spine.in_threads(lambda block: block[0].lower_bounds(block[1]), blocks, threads)
        for (_, members), values in zip(blocks, found, strict=True):
            bounds[members] = values
        if self.alternative == "greater":
            # The scan has gaps, but the bound must never pass a value that the table accepts.
            accepted = np.where(p > self._alpha, self.null_values, np.inf)
            bounds = np.minimum(bounds, accepted.min(axis=1))
        return bounds

    def _uses_surrogate(self) -> Flags:
        """For each null value, whether its row shows anything that rests on the jackknife."""
        return (self.null_values != 0) | (self.confidence is not None)

    def _offset_dominates(self) -> Flags:
        pairs = self._pairs
        doubtful = pairs.offset_dominates[: pairs.features] & ~self._linear & ~self._fragile
        return doubtful[:, None] & self._uses_surrogate()

    def _remarks(self, p: Floats, bound: Floats, out_of_reach: Flags) -> Notes:
        """Why a tested feature lacks a value, or has one to be wary of."""
        values, linear = self._values, self._linear[:, None]
        perfect = (values.pearson * values.accuracy)[: values.features, None] > 1 - 1e-14
        what = "ranks" if self.measure == "spearman" else "pairs"
        only_zero = "so only the permutation tests of null value 0 are defined"
        rejected = (p <= self._alpha) & (self.alternative == "greater")
        reasons = {
            f"perfect agreement, {only_zero}": linear & perfect,
            f"the {what} lie exactly on a line, {only_zero}": linear & ~perfect,
            "a measurement is constant but for one pair, so there is no lower bound and no test "
            "of a null value other than 0": self._fragile[:, None] & self._uses_surrogate(),
            "accuracy does not exceed the null value, so p is 1": out_of_reach,
            "an offset outweighs the scatter, so the lower bound and the p of a null value other "
            "than 0 can be too favourable": self._offset_dominates(),
            "rejected although a smaller null value is not; the lower bound goes by that one": (
                rejected & (self.null_values > bound[:, None])
            ),
        }
        notes = blank_notes(p.size).reshape(p.shape)
        for text, condition in reasons.items():
            where = np.broadcast_to(condition, p.shape)
            notes[where] = [f"{earlier}; {text}" if earlier else text for earlier in notes[where]]
        return notes
