"""Numbers and categories in one analysis, each feature by a statistic that fits it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.design.features import text_columns, with_numbers_read
from permpipe.engine.arrays import Integers
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import as_frame
from permpipe.engine.rearrangements import Derived, Rearrangements, Shuffles, SignFlips
from permpipe.errors import InputError, listing, require_choice
from permpipe.info import Info
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation import at_margin
from permpipe.methods.permutation.named_null import NamedNull, TermNull
from permpipe.methods.permutation.odds_ratios import comparison
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.prepared_input import prepared_input
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.of_categories import ChiSquared
from permpipe.methods.permutation.subproblem import Subproblem, of_one_statistic, with_risks
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.rows import Rows
from permpipe.multiplicity.stack import MixedNull
from permpipe.notices import note
from permpipe.result import text_column


def is_mixed(y: Any, statistic: Any) -> bool:
    """Whether one statistic does not serve all features."""
    if isinstance(statistic, Mapping):
        return True
    named = STATISTICS.get(str(statistic))
    if callable(statistic) or (named and named.of_any_feature):
        return False
    y = as_pandas(y, "y")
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
                f"{apart}",
                key,
            )
    if options.ordered:
        raise InputError(
            f"`ordered` needs one statistic with a direction for all. {apart}", "ordered"
        )
    closed = [x.removeprefix("closed_") for x in options.adjust if x.startswith("closed_")]
    for name in (*options.combine, *closed):
        if name not in COMBINERS or not COMBINERS[name].free_of_scale:
            free = ", ".join(key for key, x in COMBINERS.items() if x.free_of_scale)
            raise InputError(
                f"{name} takes the statistics as they are, but these features have different "
                f"ones, such as t and χ². These combine them fairly: {free}."
            )


def of_several_statistics(
    y: Any, predictor: Any, options: PermutationOptions, given: FurtherData
) -> Subproblem:
    """The features of each statistic are prepared on their own, and then share rearrangements."""
    y = as_frame(y)
    _refuse_what_compares(options)
    if options.has_margin():
        at_margin.check_keys(options)
        risks = at_margin.risks_among(prepared_input(y, predictor, options, given), options)[0]
        if risks.any():
            return with_risks(of_several_statistics, risks, y, predictor, options, given)
    names = _statistics(y, at_margin.by_feature(y.columns), options.statistic)
    margins = at_margin.margins_of(y, options)
    kinds = []
    for name in dict.fromkeys(names):
        own = np.flatnonzero([x == name for x in names])
        keys = at_margin.of_some(options, margins, y.columns, own)
        keys = keys.model_copy(update={"statistic": name})
        subproblem, part = _alone(y.iloc[:, own], predictor, keys, given)
        kinds.append((subproblem, part, own))
    # Differences in pairs lead: their sign flips can stand for shuffles, but not the reverse.
    kinds.sort(key=lambda kind: not isinstance(kind[1].drawn, SignFlips))
    alone, lead = [kind[0] for kind in kinds], kinds[0][0]
    parts = [_beside_others(part, features, lead) for _, part, features in kinds]
    titles = {x.statistic.name: x.statistic.title for x in parts}
    info = Info(statistic="mixed", titles=titles, ranked_by_t=False, null_scale="")
    for part in parts:
        info |= comparison(part.fit)
    notes = list(dict.fromkeys(text for x in alone for text in x.inputs.notes))
    which = "; ".join(f"{listing(y.columns[own], 8)} by {x.statistic.name}" for _, x, own in kinds)
    notes.append(note("mixed-statistics", f"Tested as one family: {which}.", "statistic"))
    return replace(
        lead,
        null=MixedNull(parts),
        inputs=replace(lead.inputs, notes=notes, given=with_numbers_read(y)),
        ties=min(x.ties for x in alone),
        warnings=lambda: [text for x in alone for text in x.warnings()],
        past_enumeration=None,
        of_statistic=info,
    )


def _beside_others(part: TermNull, features: Integers, lead: Subproblem) -> TermNull:
    part.among_other_statistics = True  # for the advice too, which has the part as it was
    part = part.over(_shared(part, lead))
    labels = part.rows.labels.copy()
    labels["statistic_name"] = text_column([part.statistic.name] * len(labels))
    if (x := lead.resampling.design.frame.single) and len(x.levels or ()) == 2:
        labels["term"] = text_column([x.contrast(1)] * len(labels))  # which χ² leaves unsaid
    part.rows = Rows(labels, features)
    return part


def _shared(part: TermNull, lead: Subproblem) -> Rearrangements:
    """The rearrangements of `lead`, in the form that `part` takes."""
    own, shared, pairs = part.drawn, lead.null.drawn, lead.resampling.design.pairs
    if type(own) is type(shared) and own.size == shared.size:
        return shared
    if pairs is not None and isinstance(own, Shuffles) and not lead.resampling.projected:
        return Derived(shared, own.size, partial(_swaps_in_pairs, pairs, own.size))
    raise InputError(
        f"in this design {part.statistic.name} does not share its rearrangements with "
        "the other statistics. Test its features in an analysis of their own."
    )


def _swaps_in_pairs(pairs: Integers, samples: int, signs: NDArray) -> NDArray[np.int32]:
    """Sign flips of differences, as the shuffles of samples that they stand for."""
    swapped, (low, high) = signs < 0, pairs
    out = np.tile(np.arange(samples, dtype=np.int32), (len(signs), 1))
    out[:, low], out[:, high] = np.where(swapped, high, low), np.where(swapped, low, high)
    return out


def _alone(
    y: pd.DataFrame, predictor: Any, options: PermutationOptions, given: FurtherData
) -> tuple[Subproblem, TermNull]:
    which = listing(y.columns, 4)
    try:
        alone = of_one_statistic(y, predictor, options, given)
    except InputError as error:
        raise type(error)(f"for {which}, {error}", error.key) from None
    null = alone.null
    if not isinstance(null, NamedNull):  # they passed for measurements among all the features
        raise InputError(f"at a `margin`, {which} must have an analysis of their own.", "margin")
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
    return alone, null.terms[0]
