"""The concordance test as prepare, tally and finish."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.cores import in_threads
from permpipe.design.diagnostics.assumptions import skewness_p, standing_out
from permpipe.engine.arrays import Flags, Floats, Integers, scatter
from permpipe.engine.problem import ROUNDS, Counts, Problem, RoundCounts, RowCounter
from permpipe.engine.rearrangements import Shuffles
from permpipe.engine.rounds import budget
from permpipe.engine.screening import Reasons, no_reasons
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import in_pieces
from permpipe.errors import counted, listing
from permpipe.info import Info
from permpipe.methods.concordance.bootstrap import Bootstrap
from permpipe.methods.concordance.bound import JUST_ABOVE_ZERO, Inversion
from permpipe.methods.concordance.classical import lin, normal_tests
from permpipe.methods.concordance.differences import Replicates, differences
from permpipe.methods.concordance.normality import normality
from permpipe.methods.concordance.options import ConcordanceOptions
from permpipe.methods.concordance.pairs import complete, matched, ranked, screen_pairs, standardised
from permpipe.methods.concordance.trials import SIGNS, trials
from permpipe.notices import Notice, note, warning
from permpipe.result import Result, text_column

_BLOCK = 1024  # features whose bounds are sought together


class ConcordanceProblem(Problem):
    """Its arrays over features hold the testable ones only."""

    rearrangements: Shuffles

    def __init__(
        self, x: Any, y: Any, options: ConcordanceOptions, replicates: Replicates | None = None
    ) -> None:
        self.options, self._permutations = options, options.shared_permutations
        self.confidence = options.confidence if options.measure == "ccc" else None
        self.null_values = np.array(list(dict.fromkeys(x + 0.0 for x in options.null_value)))

        x, y, self.features = matched(x, y)
        x, y = complete(x, y)
        self.subjects, self.sizes = len(x), (~np.isnan(x)).sum(axis=0)
        self.reasons = screen_pairs(x, y)
        none = np.zeros(x.shape[1])
        self._replicates = replicates or Replicates(averaged=none > 0, variance=none)
        self.tested = pd.isna(self.reasons)
        self._names = np.array(self.features, object)[self.tested]
        self._x, self._y = x[:, self.tested], y[:, self.tested]
        self._values = self._pairs = pairs = standardised(self._x, self._y)
        if options.measure == "spearman":
            self._pairs = pairs = standardised(ranked(self._x), ranked(self._y))
        allowed = budget(options.permutations, pairs.u.size)
        self.rearrangements = Shuffles(
            np.arange(pairs.u.shape[1]), permutations=allowed, seed=options.seed
        )
        self._joint = self.rearrangements.joint()
        incomplete = self.subjects - self.sizes
        if incomplete.any():
            features = counted((incomplete > 0).sum(), "feature")
            among = f" from {features}" if len(incomplete) > 1 else ""
            text = f"Left out {counted(incomplete.sum(), 'incomplete pair')}{among}."
            self.notes = [note("incomplete-pairs", text)]

        # A test is a feature and a null value; it has one trial, or one for each order.
        each = np.arange(pairs.features)
        orders = [each, each + pairs.features] if options.symmetric else [pairs.as_given]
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
            sign=SIGNS[options.alternative],
        )
        self.tests, self.family_size = len(self._trials.rows), pairs.features
        self._linear = pairs.linear[each]
        self._fragile = np.logical_or.reduce(pairs.rests_on_one_pair[np.array(orders)])
        self._no_surrogate = self._linear | self._fragile
        # For each null value, whether its row shows anything that rests on the jackknife.
        self._uses_surrogate = (self.null_values != 0) | (self.confidence is not None)
        self._bootstraps = options.test == "combined" and bool(self._uses_surrogate.any())
        # Rounded, because 1 − 0.9 is less than 0.1 in binary.
        self._alpha = float(f"{1 - (self.confidence or 0):.10g}")

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        return [*self._offset_warning(), *self._skew_warning()]

    def row_labels(self) -> list[Any]:
        return [*np.asarray(self.features)[self.tested], *self.null_values[self._null_of]]

    def tally(self, start: int, stop: int) -> Counts:
        return {"extreme": self._trials.count(self.rearrangements, start, stop)}

    def counter(self, tests: Integers) -> RowCounter:
        def count(start: int, stop: int) -> Integers:
            reached = self._trials.count(self.rearrangements, start, stop, tests)[tests, 0]
            return np.stack([reached, np.full(len(tests), stop - start)])

        return count

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        features = self._pairs.features
        return Sweep("bootstrap", features, self._bootstrap), Sweep("bound", features, self._invert)

    def finish(self, counts: Counts, threads: int) -> Result:
        pairs, values, nulls = self._pairs, self._values, self.null_values
        first, concordance = slice(pairs.features), self.options.measure == "ccc"
        if self.rearrangements.rounds:  # they give the studentised p alone
            counts = counts | in_pieces(self.tally, 0, self._joint.count, threads)
        p_paper, p_naive, used = self._p_values(counts)
        accuracy = pairs.accuracy[first] if concordance else np.ones(pairs.features)
        out_of_reach = (nulls >= accuracy[:, None]) & (nulls > 0)
        p_paper[self._no_surrogate[:, None] & (nulls != 0)] = np.nan
        p_paper[out_of_reach] = 1
        resampled, inverted = (x.result(counts, threads) for x in self.sweeps(counts))
        p_bootstrap = np.where(nulls == 0, np.nan, resampled[:, 1:])
        p = np.fmax(p_paper, p_bootstrap)
        bound = self._lower_bounds(p, inverted, resampled[:, 0])
        estimate_lin, se = lin(pairs, concordance)
        se[self._linear] = np.nan
        p_asymptotic, p_fisher_z = normal_tests(estimate_lin, se, nulls, self._trials.sign)

        def column(array: Floats) -> Floats:
            full = scatter(array, self.tested)
            return full.ravel() if full.ndim == 2 else full.repeat(len(nulls))

        reasons = self.reasons.repeat(len(nulls))
        reasons[self.tested.repeat(len(nulls))] = self._row_notes(p, bound, out_of_reach).ravel()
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
                "p_hutson_yu": column(p_paper),
                "p_bootstrap": column(p_bootstrap),
                "p_naive": column(p_naive),
                "p_asymptotic": column(p_asymptotic),
                "p_fisher_z": column(p_fisher_z),
                "lower_bound": column(bound),
                "estimate_lin": column(estimate_lin if concordance else se * np.nan),
                "se_asymptotic": column(se),
                "note": text_column(reasons),
            }
        )
        if self.options.auto:
            used = np.nan_to_num(column(used)).astype(int)
            table.insert(list(table).index("note"), "permutations", used)
        info: Info = {
            **self.rearrangements.describe(),
            **self.resolution(),
            "family": "null_value",
            "measure": self.options.measure,
            "null_values": nulls.tolist(),
            "alternative": self.options.alternative,
            "test": self.options.test,
            "resamples": self._permutations if self._bootstraps else 0,
            "symmetric": self.options.symmetric,
            "confidence": self.confidence,
            "subjects": self.subjects,
            "replicates_averaged": bool(self._replicates.averaged.any()),
            "offset_dominates": int(self._offset_dominates().any(axis=1).sum()),
        }
        return Result("concordance", table, info, self._tables(), tuple(self.warnings))

    def resolution(self) -> Info:
        info = self.rearrangements.resolution(self.options.auto)
        if self._bootstraps and self.null_values.any() and not self.rearrangements.exact:
            info["remedy"] = "Set `permutations` to a larger number, for the bootstrap too."
        return info

    def _tables(self) -> dict[str, pd.DataFrame]:
        def frame(columns: dict[str, Floats]) -> pd.DataFrame:
            spread = {name: scatter(array, self.tested) for name, array in columns.items()}
            return pd.DataFrame({"feature": text_column(self.features)} | spread)

        averaged, variance = self._replicates
        limits = frame(differences(self._x, self._y, variance[self.tested]))
        kind = np.where(averaged, "means of replicates", "single measurements").astype(object)
        kind[~self.tested] = None
        limits.insert(list(limits).index("sd_single"), "limits_of", text_column(kind))
        checks = {"normality": frame(normality(self._values))} if self.options.normality else {}
        return {"differences": limits} | checks

    def _references(self) -> Iterator[tuple[Shuffles, Integers]]:
        """The permutations that each feature is judged by.

        A feature with few complete pairs is enumerated even if the others are not. That is left
        to `finish`, so that what a shard counts does not depend on `permutations`.
        """
        sizes = self._pairs.sizes[: self._pairs.features]
        small = [n for n in np.unique(sizes[sizes < 20]) if math.factorial(n) <= self._permutations]
        most = 0 if self.rearrangements.exact else max(small, default=0)
        yield self._joint, np.flatnonzero(sizes > most)
        if most:
            everything = Shuffles(np.arange(most), permutations=self._permutations, seed=0)
            yield everything, np.flatnonzero(sizes <= most)

    def _p_values(self, tallied: Counts) -> tuple[Floats, Floats, Floats]:
        """The studentised p, the naive p and their permutations: (features, null values)."""
        tests, features = self._trials, self._pairs.features
        numbers = np.arange(len(tests.rows)).reshape(len(self._null_of), features)
        each, counts = np.empty((3, len(tests.rows))), tallied["extreme"]
        for shuffles, members in self._references():
            only = numbers[:, members].ravel()
            if shuffles is not self._joint:
                counts = tests.count(shuffles, 0, shuffles.count, only)
            each[:2, only] = tests.p_values(shuffles, counts[only].T, only)
            each[2, only] = shuffles.count
            if shuffles is self._joint and ROUNDS in tallied:
                own = RoundCounts(*tallied[ROUNDS][:, only])
                each[0, only], each[2, only] = shuffles.p_values(own.reached, own.drawn), own.drawn
        p = np.zeros((3, features, len(self.null_values)))
        for j, trial in zip(self._null_of, numbers, strict=True):
            p[..., j] = np.maximum(p[..., j], each[:, trial])
        return p[0], np.where(self.null_values == 0, p[1], np.nan), p[2]

    def _bootstrap(self, start: int, stop: int, threads: int) -> Floats:
        """For some features the bound and then the p-values; NaN where the paper's test stands
        alone. The bound needs a feature's whole null, so the resamples are not tallied in shards.
        """
        seed = self.options.seed
        bootstrap = Bootstrap(self._pairs, self._permutations, seed, self.null_values, self._alpha)
        features = start + np.flatnonzero(~self._no_surrogate[start:stop] & self._bootstraps)
        return bootstrap.infer(features, threads)[start:stop]

    def _invert(self, start: int, stop: int, threads: int) -> Floats:
        """For some features, the bound of the paper's test."""
        pairs, blocks = self._pairs, []
        bounds = np.full(pairs.features, np.nan)
        for shuffles, members in self._references() if self.confidence is not None else ():
            test = Inversion(pairs, shuffles, self._alpha, self.options.symmetric)
            members = members[~self._no_surrogate[members] & (start <= members) & (members < stop)]
            members = members[np.argsort(pairs.sizes[members], kind="stable")]
            blocks += [(test, members[i : i + _BLOCK]) for i in range(0, len(members), _BLOCK)]
        found = in_threads(lambda block: block[0].lower_bounds(block[1]), blocks, threads)
        for (_, members), values in zip(blocks, found, strict=True):
            bounds[members] = values
        return bounds[start:stop]

    def _lower_bounds(self, p: Floats, bounds: Floats, bootstrap: Floats) -> Floats:
        pairs = self._pairs
        if self.confidence is None:
            return bounds
        # Rejecting 0, which has a test of its own, rejects every negative value too.
        floor = np.where(bounds > 0, JUST_ABOVE_ZERO * pairs.accuracy[: pairs.features], -1)
        bounds = np.fmin(bounds, np.maximum(bootstrap, floor))
        if self.options.alternative == "greater":
            # The scan has gaps, but the bound must never pass a value that the table accepts.
            accepted = np.where(p > self._alpha, self.null_values, np.inf)
            bounds = np.minimum(bounds, accepted.min(axis=1))
        return bounds

    def _offset_dominates(self) -> Flags:
        """Where the paper's test is reported alone, and is known to reject too often."""
        pairs = self._pairs
        doubtful = pairs.offset_dominates[: pairs.features] & ~self._no_surrogate
        return doubtful[:, None] & self._uses_surrogate & (self.options.test == "hutson_yu")

    def _offset_warning(self) -> list[Notice]:
        names = self._names[self._offset_dominates().any(axis=1)]
        if not len(names):
            return []
        where = f"In {counted(len(names), 'feature')} ({listing(sorted(names), 5)}), a"
        text = (
            f"{where if len(self.features) > 1 else 'A'} constant offset between the measurements "
            "outweighs their scatter. There `test: hutson_yu` rejects a null value other than 0 "
            "too often, and its lower bound can be too high. Use `test: combined`."
        )
        return [warning("constant-offset", text)]

    def _skew_warning(self) -> list[Notice]:
        """The correlations take any units, in which the differences mean nothing."""
        if self.options.measure != "ccc":
            return []
        with np.errstate(over="ignore"):
            p = np.where(self._linear, 1, skewness_p(self._y - self._x))
        if not (which := standing_out(p, list(self._names))):
            return []
        where = f" of {which}" if len(self.features) > 1 else ""
        text = (
            f"The differences{where} are skewed. With few pairs, `p_bias` and the p of a null "
            "value other than 0 can then be somewhat too small, and the lower bound too high. The "
            "limits of agreement do not suit such differences at any size. Try logarithms."
        )
        return [warning("skewed-differences", text)]

    def _row_notes(self, p: Floats, bound: Floats, out_of_reach: Flags) -> Reasons:
        """Why a tested feature lacks a value, or has one to be wary of."""
        values, linear = self._values, self._linear[:, None]
        perfect = (values.pearson * values.accuracy)[: values.features, None] > 1 - 1e-14
        what = "ranks" if self.options.measure == "spearman" else "pairs"
        only_zero = "so only the permutation tests of null value 0 are defined"
        rejected = (p <= self._alpha) & (self.options.alternative == "greater")
        conditions = {
            f"perfect agreement, {only_zero}": linear & perfect,
            f"the {what} lie exactly on a line, {only_zero}": linear & ~perfect,
            "a measurement is constant but for one pair, so there is no lower bound and no test "
            "of a null value other than 0": self._fragile[:, None] & self._uses_surrogate,
            "accuracy does not exceed the null value, so p is 1": out_of_reach,
            "an offset outweighs the scatter, so the lower bound and the p of a null value other "
            "than 0 can be too favourable": self._offset_dominates(),
            "rejected although a smaller null value is not; the lower bound goes by that one": (
                rejected & (self.null_values > bound[:, None])
            ),
        }
        reasons = no_reasons(p.size).reshape(p.shape)
        for text, condition in conditions.items():
            where = np.broadcast_to(condition, p.shape)
            reasons[where] = [f"{x}; {text}" if x else text for x in reasons[where]]
        return reasons
