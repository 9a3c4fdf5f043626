"""Null-F of one-way groups, by their halves, in the three steps: prepare, tally, finish."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from permpipe.design.diagnostics.absence import OneGroupOnly
from permpipe.design.formula import ModelTerm
from permpipe.design.groups import GroupMoments, by_group
from permpipe.design.model import ModelSpec
from permpipe.design.subjects import Means, Subjects
from permpipe.design.variables import Variable, factor
from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.engine.moderation import fit_prior
from permpipe.engine.p_values import p_values
from permpipe.engine.pooling import TAILS, Pool, pooled_floor, pooled_null
from permpipe.engine.problem import Counts, Problem
from permpipe.engine.rearrangements import Shuffles
from permpipe.engine.rounds import budget
from permpipe.engine.screening import tie_tolerance, untestable_reasons
from permpipe.engine.tally import tally
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.info import Info
from permpipe.methods.advice import moderation_would_help
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.advice import (
    MISLEADING,
    few_features,
    misleading,
    of_narrow_null,
    of_spread,
    of_trial,
)
from permpipe.methods.null_f.halves import Halves, half_shuffles
from permpipe.methods.null_f.observed import OneWay, f_plus, untestable
from permpipe.methods.null_f.options import NullFOptions
from permpipe.notices import Notice, note
from permpipe.result import Result, text_column

_NOTHING_FURTHER = FurtherData()


class NullFProblem(Problem):
    """See `null_f_test`. `order` ranks the samples for `split="ordered"`, else their rows do.

    `for_bounds` makes the problem of the same rows whose bounds the result takes.
    """

    rearrangements: Shuffles

    def __init__(
        self,
        y: Any,
        groups: Any,
        options: NullFOptions,
        data: FurtherData = _NOTHING_FURTHER,
        order: NDArray | None = None,
        for_bounds: Callable[[], Problem] | None = None,
    ) -> None:
        self._for_bounds = for_bounds
        self._options, self._order, self._may_moderate = options, order, data.may_moderate
        subject, background = data.subject, data.background
        self._values, self._features = as_matrix(y)
        labels = factor(y, groups, "groups")
        self._one_group_only = OneGroupOnly(y, [labels])
        self._by_subject: Notice | None = None
        self._given = y, replace(labels, name="the group"), data
        if subject is not None:
            rows = Subjects.of(y, subject).rows
            labels, self._values = labels.at(rows.first), Means(rows).of_numbers(self._values)
            background = None if background is None else Means(rows)(background)
            self._order = None if order is None else order[rows.first]
            samples, subjects = counted(rows.sizes.sum(), "sample"), counted(rows.count, "subject")
            text = f"The {samples} were averaged for each of {subjects}."
            self._by_subject = note("by-subject", text)
            self.notes = [self._by_subject]
        self._levels, codes = labels.levels or [], labels.values.astype(int)
        _check_groups(np.bincount(codes), self._levels, options)
        reference = options.reference
        if isinstance(reference, Mapping):
            reference = reference.get(as_frame(groups).columns[0], reference)
        self._reference = (labels.as_factor(reference).levels or [])[0]
        # Groups go by their first sample, so that renaming one changes no result.
        self._codes, first_seen = pd.factorize(codes)
        self._names = [self._levels[code] for code in first_seen]
        moments = GroupMoments(by_group(self._values, self._codes))
        self._group_means, self._n = moments.means, moments.sizes.sum(axis=0)
        self._reasons = untestable(self._values, moments, bool(options.moderate))
        self._tested = pd.isna(self._reasons)
        self._tested_names = np.array(self._features, object)[self._tested].tolist()
        self._model = OneWay(self._values[:, self._tested], self._codes)
        self.family_size = int(self._tested.sum())
        self._budget = budget(options.permutations, self.family_size, pooled=True)
        self.rearrangements = half_shuffles(self._codes, options.scheme, self._budget, options.seed)
        self._residuals, groups = self._model.residuals, len(self._levels)
        # The null statistic spends k degrees of freedom on the halves, or moderated k − 1.
        self._spent = float(groups)
        if options.moderate and self._tested.any():
            values = self._values if background is None else as_matrix(background)[0]
            everything = OneWay(values[:, pd.isna(untestable_reasons(values))], self._codes)
            prior = fit_prior(everything.residuals, options.trend)
            self._residuals = replace(self._residuals, prior=prior)
            self._spent = groups - 1 - prior.kernel_df

    @cached_property
    def _observed(self) -> tuple[Floats, Floats]:
        """The statistic and its tail probability."""
        model, term_df = self._model, len(self._levels) - 1
        if self._options.moderate:
            return self._residuals.f_test(model.between, term_df)
        if self._options.split == "ordered":
            order = None if self._order is None else np.argsort(self._order, kind="stable")
        else:
            seed, places = self._options.seed, np.arange(len(self._codes))
            split = Shuffles(places, self._codes, permutations=1, seed=seed, stream="split")
            order = split.draw(0, 1)[0]
        statistic = f_plus(by_group(model.values, self._codes, order))
        return statistic, special.fdtrc(term_df, self._residuals.df - self._spent, statistic)

    @cached_property
    def _kinds(self) -> list[Halves]:
        """The features, parted by their degrees of freedom and the splits that they allow."""
        model, residuals = self._model, self._residuals
        values, squares = model.values, np.ones(len(residuals.df))
        if self._options.scheme == "within":
            squares = residuals.squares
            if residuals.prior is not None:
                squares = squares + residuals.prior.kernel_df * residuals.prior_variance
            values = model.deviations / np.sqrt(squares)
        tolerance = tie_tolerance(model.coarseness, model.spread * np.sqrt(squares / len(values)))
        kinds = []
        for df in np.unique(residuals.df):
            own = residuals.df == df
            # A moderated statistic never has the null's degrees of freedom, so it goes by its tail.
            same = own & (residuals.prior is None)
            null_df = len(self._levels) - 1, df - self._spent
            pool = Pool(*self._observed, tolerance, same, null_df, own.sum())
            for part in self._parts(values[:, own], model.sizes[:, own]):
                kinds.append(Halves(*part, pool, self._options))
        return kinds

    def _parts(self, values: Floats, sizes: NDArray) -> Iterator[tuple[Floats, NDArray, Shuffles]]:
        """Drawn rearrangements serve all features. In an enumeration each has its own."""
        if not self.rearrangements.exact:
            yield values, self._codes, self.rearrangements
            return
        whole = (sizes[:, 0] == sizes.T).all()
        for pattern in sizes.T[:1] if whole else np.unique(sizes, axis=1).T:
            alike = np.vstack(by_group(values[:, (pattern == sizes.T).all(axis=1)], self._codes)).T
            packed = alike[~np.isnan(alike)].reshape(len(alike), -1).T
            codes = np.repeat(np.arange(len(pattern)), pattern)
            yield packed, codes, half_shuffles(codes, self._options.scheme, self._budget, 0)

    def row_labels(self) -> NDArray:
        return np.asarray(self._features)[self._tested]

    def tally(self, start: int, stop: int) -> Counts:
        reached, computed = np.zeros(self.family_size + len(TAILS) + 1, np.int64), 0
        for halves in self._kinds:
            own_stop = max(start, min(stop, halves.shuffles.count))
            reached += halves.tally(start, own_stop)
            computed += (own_stop - start) * halves.features
        return {"reached": reached, "computed": np.array([computed])}

    def resolution(self) -> Info:
        values = sum(halves.shuffles.count * halves.features for halves in self._kinds)
        return pooled_floor(
            values, self.rearrangements, self._options.permutations, self.family_size
        )

    def finish(self, counts: Counts, threads: int) -> Result:
        options, drawn, prior = self._options, self.rearrangements, self._residuals.prior
        kept, testable = int(counts["reached"][-1]), self.family_size
        removed = int(counts["computed"][0]) - kept
        if removed and not kept:
            raise Unsupported(
                "`homogeneity_alpha` removed every null value. Lower it.", "homogeneity_alpha"
            )
        groups = len(self._levels)
        df2 = len(self._codes) - groups - self._spent
        df = groups - 1, df2 if prior else int(df2)
        sizes = dict(zip(self._names, np.bincount(self._codes).tolist(), strict=True))
        info: Info = {
            **drawn.describe(),
            **pooled_floor(kept, drawn, options.permutations, testable),
            "scheme": options.scheme,
            "split": options.split,
            "groups": {level: sizes[level] for level in self._levels},
            **({"by_subject": self._by_subject} if self._by_subject else {}),
            "df": list(df),
            "share_removed": removed / max(kept + removed, 1),
            "confidence": options.confidence,
            **({"reference": self._reference} if groups == 2 else {}),
            **(prior.describe() if prior else {}),
        }
        table = self._table(p_values(counts["reached"][:testable], kept, holds_observed=False))
        if self._for_bounds:
            other = self._for_bounds()
            bounded = other.finish(tally(other, 0, other.rearrangements.count, threads), threads)
            ranks = bounded.table["bound_rank"].where(self._tested)
            table.insert(list(table).index("note"), "bound_rank", ranks)
            info["bounds"] = bounded.info["bounds"]
        tables = {"pooled_null": pooled_null(counts["reached"], df)}
        if self._may_moderate:
            tables["variances"] = self._residuals.table(self._tested_names, np.arange(testable))
        own_df = len(self._codes) - 2 * groups + 1
        narrow = of_narrow_null(tables["pooled_null"], own_df) if prior and kept >= 5000 else []
        result = Result("null_f", table, info, tables, (*self.warnings, *narrow))
        return self._one_group_only.added_to(result)

    def _table(self, p: Floats) -> pd.DataFrame:
        tested, model = self._tested, self._model
        means = dict(zip(self._names, self._group_means, strict=True))
        columns = {}
        if len(means) == 2:
            (other,) = set(means) - {self._reference}
            effect = means[other][tested] - means[self._reference][tested]
            margin = self._residuals.margin((1 / model.sizes).sum(axis=0), self._options.confidence)
            lower, upper = effect - margin, effect + margin
            columns = {"effect": effect, "effect_lower": lower, "effect_upper": upper}
        columns |= {"statistic": self._observed[0], "p": p, "p_parametric": self._observed[1]}
        columns["f_anova"] = f_anova = model.moments.f()
        columns["p_anova"] = special.fdtrc(len(means) - 1, model.residuals.df, f_anova)
        table = {"feature": self._features, "n": self._n}
        table |= {name: scatter(values, tested) for name, values in columns.items()}
        if self._options.auto:
            table["permutations"] = np.where(tested, self.rearrangements.count, 0)
        table |= {f"mean_{level}": means[level] for level in self._levels}
        notes = self._reasons.copy()
        if np.ptp(model.sizes, axis=0).any():
            notes[np.flatnonzero(tested)[misleading(model.moments)]] = MISLEADING
        return pd.DataFrame(table | {"note": text_column(notes)})

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        return tuple(self._warnings())

    def _warnings(self) -> Iterator[Notice]:
        testable, options = self.family_size, self._options
        splits = half_shuffles(self._codes, "within", 1, 0).distinct
        if options.scheme == "within":
            yield from few_features(testable, splits)
        if self._may_moderate and not options.moderate:
            fix = "`moderate: true`"
            if options.scheme == "across":
                fix += " without `scheme: across`"
            yield from moderation_would_help(len(self._codes) - len(self._levels), testable, fix)
        groups = Variable("the group", self._codes.astype(float), self._names)
        yield from of_spread(self._model.values, groups, self._tested_names, options)
        yield from self._one_group_only.warnings()
        y, groups, data = self._given
        model = ModelSpec(len(groups.values), [ModelTerm.of(groups)], [], [])
        yield from of_trial(y, model, data.by_subject(y, model, False), options, data)


def _check_groups(sizes: Integers, levels: list[str], options: NullFOptions) -> None:
    if len(levels) < 2:
        raise Unsupported(
            f"null-F needs at least two groups, but all samples are {listing(levels)}."
        )
    if (sizes < 2).any():
        raise Unsupported(
            f"group {listing(np.array(levels)[sizes < 2])} has only 1 sample, too few to split "
            "in halves. Each group needs at least 2: leave it out with `where`, or merge it.",
            "group",
        )
    if (sizes < 3).all() and not options.moderate:
        raise Unsupported(
            "every group has only 2 samples, too few to split in halves and still estimate a "
            "variance. Set `moderate: true`, which borrows the variance from the other features."
        )
    if options.reference is not None and len(levels) > 2:
        raise InputError(
            f"`reference` gives the direction of an effect between two groups, but here are "
            f"{len(levels)}. Remove it; or for an effect of each group, name `contrasts`.",
            "reference",
        )
