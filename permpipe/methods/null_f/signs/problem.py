"""Null-F of a linear model in the three steps: prepare, tally, finish."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.diagnostics.absence import OneGroupOnly, compared_groups
from permpipe.design.groups import GroupMoments, by_group
from permpipe.design.linear_fit import unit_of
from permpipe.design.term_table import term_table
from permpipe.design.variables import Variable
from permpipe.engine.inputs import as_matrix
from permpipe.engine.pooling import pooled_floor, pooled_null
from permpipe.engine.problem import Counts, Problem
from permpipe.engine.rearrangements import Rearrangements
from permpipe.engine.rounds import budget
from permpipe.engine.screening import magnitude
from permpipe.errors import counted
from permpipe.info import Info
from permpipe.methods.advice import moderation_would_help
from permpipe.methods.model.coding import coding
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.advice import (
    MISLEADING,
    few_features,
    misleading,
    of_tiny_noisy_group,
    of_trial,
)
from permpipe.methods.null_f.hidden.allowance import Allowance
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.bounds import bound_ranks
from permpipe.methods.null_f.signs.model import FittedModel
from permpipe.methods.null_f.signs.term import TermTest
from permpipe.notices import Notice, warning
from permpipe.result import Result

_MOST_CARRIED = 0.501  # by one sample, of a term's squared length; each of two carries a half


class _Draws(Rearrangements):
    """The range that shards divide. Each term takes from it the signs that it has."""

    def __str__(self) -> str:
        return f"Up to {counted(self.count, 'set')} of signs for a term, seed {self.seed}."


class SignsProblem(Problem):
    """See `null_f_test`. `tested` holds the groups, or the columns of the formula."""

    def __init__(self, y: Any, tested: Any, options: NullFOptions, data: FurtherData) -> None:
        self._y, self._options, self._data = y, options, data
        self._values, self._features = as_matrix(y)
        apart = [] if data.subject is None else options.terms_apart()
        each = [options.model_copy(update={"test": (x,)}) for x in apart] or [options]
        self._models = [FittedModel(y, tested, x, data) for x in each]
        groups = [x for model in self._models for x in compared_groups(model.stated)]
        self._one_group_only = OneGroupOnly(y, groups)
        # By all the features and with no longer enumeration, so that no term's null depends on
        # the other terms.
        allowed = budget(options.permutations, len(self._features), pooled=True)
        allowed = replace(allowed, enumerable=allowed.draws) if options.auto else allowed
        self._terms = [
            TermTest(model, term, options, allowed.draws)
            for model in self._models
            for term in model.design.terms
        ]
        most = max(x.directions.distinct for x in self._terms)
        self.rearrangements = _Draws(len(self._values), most, allowed, options.seed, "signs")
        self._hidden = Allowance(y, self._terms, options, data) if options.hidden_factors else None
        self._terms = self._hidden.tests if self._hidden else self._terms
        self.tests_by_term = [int(x.tested.sum()) for x in self._terms]
        self.family_size = sum(self.tests_by_term)
        self.notes = list(dict.fromkeys(x for model in self._models for x in model.notes()))
        self.notes += self._hidden.notes if self._hidden else []

    @property
    def model(self) -> FittedModel:
        """That of the first term."""
        return self._models[0]

    def row_labels(self) -> Iterator[str]:
        for x in self._terms:
            yield x.term.name
            yield from np.asarray(self._features)[x.tested]

    def tally(self, start: int, stop: int) -> Counts:
        return {f"term {number}": x.tally(start, stop) for number, x in enumerate(self._terms)}

    def _resolution(self, test: TermTest, draws: int, null_values: int) -> Info:
        directions, options = test.directions, self._options
        info = pooled_floor(
            null_values, self.rearrangements, options.permutations, len(self._features)
        )
        whole = directions.draws == directions.distinct
        info |= {"permutations": draws, "exact": whole and directions.enumerated}
        return info | ({"remedy": ""} if whole else {})

    def _finest(self, each: dict[str, Info]) -> Info:
        """That of the term whose p can be smallest, and under `terms` each one's own."""
        info = min(each.values(), key=lambda x: x["smallest_p"])
        if len(each) == 1:
            return info
        terms = {name: dict(own) for name, own in each.items()}
        return info | {"exact": all(x["exact"] for x in each.values()), "terms": terms}

    def resolution(self) -> Info:
        """At best: some draws may turn out to repeat others."""
        return self._finest(
            {
                x.term.name: self._resolution(x, draws, draws * int(x.pooled.sum()))
                for x in self._terms
                for draws in [x.directions.draws]
            }
        )

    def _tables(self, counts: Counts, threads: int) -> tuple[list[pd.DataFrame], Info]:
        """Each term's, and what `info` says of their bounds."""
        tests = self._terms
        tables = [x.table(counts[f"term {i}"], self._features) for i, x in enumerate(tests)]
        if not self._options.bounds:
            return tables, {}
        ranks, info = bound_ranks(
            tests, [x["p"].to_numpy() for x in tables], self._options, threads
        )
        for table, own in zip(tables, ranks, strict=True):
            table.insert(list(table).index("note"), "bound_rank", own)
        return tables, info

    def finish(self, counts: Counts, threads: int) -> Result:
        tests, features = self._terms, self._features
        pairs = [(x, counts[f"term {number}"]) for number, x in enumerate(tests)]
        own, bounds = self._tables(counts, threads)
        table = pd.concat(own)
        table = table.sort_index(kind="stable").reset_index(drop=True)  # feature after feature
        nulls = [pooled_null(reached, x.null_df).assign(term=x.term.name) for x, reached in pairs]
        terms = [term_table(x.model.stated, [x.term.name]) for x in tests]
        tables = {"pooled_null": pd.concat(nulls, ignore_index=True)}
        tables["terms"] = pd.concat(terms, ignore_index=True)
        if self._data.may_moderate:
            model = tests[0].model
            usable = np.flatnonzero(pd.isna(model.reasons))
            tables["variances"] = model.residuals.table(features, usable)
        each = {x.term.name: self._resolution(x, x.directions.count, int(y[-1])) for x, y in pairs}
        info = self._describe() | self._finest(each) | coding(x.stated for x in self._models)
        result = Result("null_f", self._with_means(table), info | bounds, tables, (*self.warnings,))
        result = self._hidden.added_to(result) if self._hidden else result
        return self._one_group_only.added_to(result)

    @property
    def _groups(self) -> Variable | None:
        """The factor that is tested as a whole, if it is no formula's."""
        stated = self._models[0].stated
        return None if stated.by_formula or stated.contrasts else stated.tested[0].variables[0]

    def _with_means(self, table: pd.DataFrame) -> pd.DataFrame:
        """And notes on spread, as halves give them, where groups are all that the model has."""
        data, groups = self._data, self._groups
        if not groups or any(x is not None for x in (data.strata, data.covariates, data.subject)):
            return table
        values = np.where(np.isinf(self._values), np.nan, self._values)
        unit, codes = unit_of(np.nan_to_num(magnitude(values))), groups.values.astype(int)
        moments, notes = GroupMoments(by_group(values / unit, codes)), table["note"]
        if np.ptp(moments.sizes, axis=0).any():
            notes = notes.mask(table["p"].notna() & misleading(moments), MISLEADING)
        means = {f"mean_{x}": moments.means[j] * unit for j, x in enumerate(groups.levels or ())}
        return table.drop(columns="note").assign(**means, note=notes)

    def _describe(self) -> Info:
        options, first = self._options, self._terms[0].model
        design, prior = first.design, first.residuals.prior
        info: Info = {
            "seed": options.seed,
            "scheme": "signs",
            "design": design.kind,
            "samples_used": design.size,
            "strata": design.blocks.count,
            "df": list(self._terms[0].null_df),
            "confidence": options.confidence,
            **({"least_effect": options.least_effect} if options.least_effect else {}),
            **(prior.describe() if prior else {}),
        }
        if groups := self._groups:
            sizes = np.bincount(groups.values.astype(int)).tolist()
            info["groups"] = dict(zip(groups.levels or (), sizes, strict=True))
        if reduced := [(x.design.terms[0].name, x.reduced) for x in self._models if x.reduced]:
            lead = "For {}: " if reduced[1:] else ""
            info["subjects"] = max(x.subjects for _, x in reduced)
            info["by_subject"] = " ".join(lead.format(name) + x.how_fitted for name, x in reduced)
        return info

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        return tuple(dict.fromkeys(self._warnings()))

    def _warnings(self) -> Iterator[Notice]:
        for model in self._models:
            yield from (*model.design.warnings, *model.stated.warnings())
            yield from of_trial(self._y, model.stated, model.reduced, self._options, self._data)
        yield from self._one_group_only.warnings()
        yield from self._hidden.warnings if self._hidden else ()
        for test in self._terms:
            yield from of_tiny_noisy_group(
                test.model.fit(test.term), test.model.errors, test.tested
            )
            if (share := np.square(test.basis.tested).sum(axis=0).max()) > _MOST_CARRIED:
                yield warning(
                    "one-sample-carries-term",
                    f"One sample carries {share:.0%} of {test.term.name}: it is alone in its "
                    "group, or far out on a number. No replicate shows its noise, so an outlier in "
                    "it looks like an effect, and the false discovery rate can be far above "
                    "`alpha`. Check the discoveries without it, or take a skewed number's log.",
                )
        fewest = min(self._terms, key=lambda x: x.directions.distinct * x.pooled.sum())
        yield from few_features(int(fewest.pooled.sum()), fewest.directions.distinct)
        if self._data.may_moderate and not self._options.moderate:
            df = min(x.term.df[1] for x in self._terms)
            yield from moderation_would_help(df, max(self.tests_by_term), "`moderate: true`")
