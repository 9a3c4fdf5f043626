"""Numbers and categories in one analysis, each feature by a statistic that fits it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.formula import tested_names
from permpipe.design.text import text_columns, with_numbers_read
from permpipe.engine.arrays import Integers
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import as_frame
from permpipe.engine.problem import Problem
from permpipe.engine.rearrangements import Shuffles, SignFlips
from permpipe.errors import InputError, listing, require_choice
from permpipe.methods.permutation.mixed_null import MixedNull, SwapsInPairs
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.methods.permutation.question import features_in
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.of_categories import ChiSquared
from permpipe.methods.permutation.term_by_term import TermByTerm
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.rows import Rows

_OF_THE_FAMILY = {"adjust": (), "combine": (), "sets": None, "weights": None, "k": None}


def problem_for(y: Any, predictor: Any, options: PermutationOptions, **given: Any) -> Problem:
    y, predictor = features_in(y, predictor, options)
    make: Callable[..., PermutationProblem] = partial(_of_features, y, predictor, **given)
    if given.get("subject") is None or given.get("keep_null") or not options.may_go_term_by_term():
        return make(options)
    assert options.formula is not None
    tested = tested_names(options.formula, options.test)
    terms = list({frozenset(x): ":".join(f"`{name}`" for name in x) for x in tested}.values())
    return TermByTerm(terms, options, make) if len(terms) > 1 else make(options)


def _of_features(
    y: Any, predictor: Any, options: PermutationOptions, **given: Any
) -> PermutationProblem:
    """A `PermutationProblem`, or a `MixedProblem` where one statistic does not serve all."""
    statistic = options.statistic
    if not isinstance(statistic, Mapping):
        named = STATISTICS.get(str(statistic))
        for_all = named and named.of_any_feature
        if for_all or callable(statistic) or not _is_mixed(as_pandas(y, "y")):
            return PermutationProblem(y, predictor, options, **given)
    return MixedProblem(as_frame(y), predictor, options, **given)


def _is_mixed(y: Any) -> bool:
    return bool(text_columns(y)[0]) and all(text_columns(with_numbers_read(y)))


def _statistics(y: pd.DataFrame, rows: Rows, statistic: Any) -> list[str | None]:
    """The name of each feature's statistic; None for the usual one of numbers."""
    by_name = isinstance(statistic, Mapping)
    names = rows.by_feature("statistic", statistic if by_name else {}, None)
    for place, name in enumerate(names):
        if name is not None:
            require_choice("statistic", name, STATISTICS)
            continue
        column = with_numbers_read(y.iloc[:, [place]])
        category = text_columns(column)[0] or pd.api.types.is_bool_dtype(column.iloc[:, 0])
        names[place] = ChiSquared.name if category else None if by_name else statistic
    return names


def _refuse_what_compares(options: PermutationOptions) -> None:
    apart = "Remove it, or test the features of each kind in an analysis of their own."
    for key in ("pooled", "moderate"):
        if getattr(options, key):
            raise InputError(
                f"`{key}` takes all features to be alike, but these have different statistics. "
                f"{apart}"
            )
    if options.ordered:
        raise InputError(f"`ordered` needs one statistic with a direction for all. {apart}")
    closed = [x.removeprefix("closed_") for x in options.adjust if x.startswith("closed_")]
    for name in (*options.combine, *closed):
        if name not in COMBINERS or not COMBINERS[name].free_of_scale:
            free = ", ".join(key for key, x in COMBINERS.items() if x.free_of_scale)
            raise InputError(
                f"{name} takes the statistics as they are, but these features have different "
                f"ones, such as t and χ². These combine them fairly: {free}."
            )


class MixedProblem(PermutationProblem):
    """The features of each statistic make a problem of their own, whose nulls are then joined."""

    def __init__(
        self, y: pd.DataFrame, predictor: Any, options: PermutationOptions, **given: Any
    ) -> None:
        _refuse_what_compares(options)
        features = pd.DataFrame({"feature": [str(x) for x in y.columns]})
        rows = Rows(features, np.arange(len(features)))
        names, sides = _statistics(y, rows, options.statistic), rows.sides(options.alternative)
        places = [np.flatnonzero([x == name for x in names]) for name in dict.fromkeys(names)]
        parts = []
        for own in places:
            keys = {"statistic": names[own[0]], "alternative": [sides[j] for j in own]}
            alone = options.model_copy(update=_OF_THE_FAMILY | keys)
            parts.append((_part(y.iloc[:, own], predictor, alone, given), own))
        # Differences in pairs lead: their sign flips can stand for shuffles, but not the reverse.
        parts.sort(key=lambda x: not isinstance(x[0].rearrangements, SignFlips))
        self._parts = [problem for problem, _ in parts]
        vars(self).update(vars(self._parts[0]))
        self._options, self._adjust = options, options.adjust
        self._keep_null = given.get("keep_null", False)
        self._null = self._joined([own for _, own in parts])
        self._ties = min(x._ties for x in self._parts)
        self._set_family(given.get("annotation"))
        kinds = "; ".join(
            f"{listing(x.rows.labels['feature'], 8)} by {x.statistic.name}"
            for x in self._null.parts
        )
        notes = [text for problem in self._parts for text in problem.notes]
        self.notes = [*dict.fromkeys(notes), f"Tested as one family: {kinds}.", *self.notes]

    def _joined(self, features: list[Integers]) -> MixedNull:
        shared, design, nulls = self.rearrangements, self._resampling.design, []
        for problem in self._parts:
            null, own = problem._null, problem.rearrangements
            assert isinstance(null, NamedNull)
            if type(own) is type(shared) and own.size == shared.size:
                null.rearrangements = shared
            elif (
                design.pairs is not None
                and isinstance(own, Shuffles)
                and not self._resampling.projected
            ):
                null.rearrangements = SwapsInPairs(shared, design.pairs, own.size)
            else:
                raise InputError(
                    f"in this design {null.statistic.name} does not share its rearrangements with "
                    "the other statistics. Test its features in an analysis of their own."
                )
            nulls.append(null)
        return MixedNull(nulls, features)

    @cached_property
    def warnings(self) -> Sequence[str]:  # type: ignore[override]
        own = (text for problem in self._parts for text in problem.warnings)
        return list(dict.fromkeys([*own, *self._sets.warnings]))


def _part(
    y: pd.DataFrame, predictor: Any, options: PermutationOptions, given: dict[str, Any]
) -> PermutationProblem:
    which = listing(y.columns, 4)
    try:
        problem = PermutationProblem(y, predictor, options, **given | {"keep_null": False})
    except InputError as error:
        raise InputError(f"for {which}, {error}") from None
    null = problem._null
    assert isinstance(null, NamedNull)
    name = null.statistic.name
    if len(null.rows.labels) != y.shape[1] or len(null.fits) > 1:
        raise InputError(
            f"{name} gives several rows for each of {which}, but beside other statistics a "
            "feature has one. Use f, kruskal, welch or chisq, or choose two groups with `where`."
        )
    if not null.statistic.signed and set(options.alternative) != {"two_sided"}:
        raise InputError(
            f"{name} has no direction, so {which} cannot be tested one-sidedly. Give `alternative` "
            f"by feature, or for two levels write `statistic: {{{y.columns[0]}: fisher}}`."
        )
    return problem
