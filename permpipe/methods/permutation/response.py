"""The features as the numbers that a statistic works on: values, ranks, signs or indicators."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.features import text_columns
from permpipe.design.linear_fit import unit_of
from permpipe.design.terms import Design
from permpipe.engine import inputs
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.precision import coarseness, rounding_apart
from permpipe.engine.ranks import mid_ranks
from permpipe.engine.screening import Reasons, add_reason, magnitude, untestable_reasons
from permpipe.errors import InputError

_LAST_BITS = 16 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Response:
    """A column is a feature, or one level of a categorical feature."""

    features: list[str]
    owner: Integers  # the feature of each column
    labels: list[str]  # what a column adds to its term's name
    values: Floats  # (layers, samples, columns); NaN for missing. The layers' statistics add
    measured: Floats | None  # (samples, columns), in the user's units, if there is an effect
    size: Floats  # of the numbers that were rounded to make each column; see `tie_tolerance`
    reasons: Reasons
    means: Floats | None = None  # of measured values, before any differences are taken
    coarseness: Floats | float = 1.0  # of the precision that they arrived in
    codes: Floats | None = None  # of categories: (samples, features), numbers into `levels`
    levels: list[list[str]] | None = None
    offset: Floats | float = 0.0  # the effect under the null, which `values` no longer hold
    size_before_ranks: Floats | None = None

    @property
    def measured_size(self) -> Floats:
        return self.size if self.size_before_ranks is None else self.size_before_ranks


def level_codes(y: Any) -> tuple[Floats, list[str], list[list[str]]]:
    frame = inputs.as_frame(y)
    codes, levels = np.full(frame.shape, np.nan), []
    for j, (_, column) in enumerate(frame.items()):
        found, names = pd.factorize(inputs.trimmed(column), sort=True)
        codes[:, j] = np.where(found < 0, np.nan, found)
        levels.append([f"{x:.15g}" if isinstance(x, float) else str(x) for x in names])
    return codes, [str(name) for name in frame.columns], levels


def categories(y: Any, limit: int, statistic: str, fix: str) -> tuple[Response, list[list[str]]]:
    """Each feature as the codes of its levels, and the levels: one only if it cannot be tested."""
    codes, features, levels = level_codes(y)
    codes = np.asfortranarray(codes)  # the order in memory decides the last bit of the sums
    counts, reasons = np.array([len(names) for names in levels]), untestable_reasons(codes)
    if (counts > limit).all():
        raise InputError(
            f"{statistic} takes features with at most {limit} levels, but {features[0]} has "
            f"{counts[0]:,}. {fix}"
        )
    add_reason(reasons, counts > limit, f"more than {limit} levels")
    levels = [x if pd.isna(y) else (x or [""])[:1] for x, y in zip(levels, reasons, strict=True)]
    response = _by_feature(features, codes, None, np.ones(len(features)), reasons)
    return replace(response, codes=codes, levels=levels), levels


def indicators(codes: Floats, wanted: Any) -> Floats:
    return np.where(np.isnan(codes), np.nan, codes == wanted)


def _by_feature(
    features: list[str], values: Floats, measured: Floats | None, size: Floats, reasons: Reasons
) -> Response:
    owner, labels = np.arange(len(features)), [""] * len(features)
    return Response(features, owner, labels, values[None], measured, size, reasons)


def numbers(y: Any, design: Design, *, may_be_constant: bool = False) -> Response:
    """The values, or their differences within pairs. Levels of text count in their sorted order."""
    values, features = level_codes(y)[:2] if text_columns(y)[0] else inputs.as_matrix(y)
    reasons = untestable_reasons(values, constant=not may_be_constant)
    values = np.where(np.isinf(values), 0.0, values)
    size, coarse = np.nan_to_num(magnitude(values)), coarseness(values)
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    means = np.nansum(values / unit_of(size), axis=0) / counts * unit_of(size)
    if design.pairs is not None:
        slack = rounding(size * coarse, design)
        values = values[design.pairs[1]] - values[design.pairs[0]]
        values[np.abs(values) <= slack] = 0
        add_reason(reasons, np.isnan(values).all(axis=0), "no complete pair")
        spread = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
        add_reason(reasons, (spread <= slack) & (not may_be_constant), "constant differences")
    if design.flips:
        values[rounding_apart(values, np.zeros(1), size)] = 0
        add_reason(reasons, magnitude(values) == 0, "all values are zero")
    return replace(
        _by_feature(features, values, values, size, reasons), means=means, coarseness=coarse
    )


def rounding(size: Floats, design: Design) -> Floats:
    """How far subtracting within a pair, or summarising a subject, can move a value."""
    if design.frame.summarised:
        return 1e-12 * size
    return _LAST_BITS * size * (design.pairs is not None)


def shifted(response: Response, column: Floats, offset: Floats) -> Response:
    """The measured values, less an effect of `offset` along a `column` of the design."""
    assert response.measured is not None
    size = response.measured_size + np.abs(column).max() * np.abs(offset)
    values = response.measured - column * offset
    values[(np.abs(values) <= _LAST_BITS * size) & (offset != 0)] = 0
    return replace(response, values=values[None], size=size, offset=offset)


def signs(response: Response) -> Response:
    return _exact(response, np.sign(response.values[0]))


def ranks(response: Response, design: Design) -> Response:
    """Mid-ranks; where signs are flipped, signed ranks without the zeros."""
    values, least = response.values[0], _LAST_BITS * response.size * (response.offset != 0)
    if design.flips:
        sizes = np.where(values == 0, np.nan, np.abs(values))
        slack = np.maximum(rounding(response.size * response.coarseness, design), least)
        values = np.sign(values) * np.nan_to_num(mid_ranks(sizes, slack))
    else:
        values = mid_ranks(values, np.maximum(rounding(response.size, design), least))
    return _exact(response, values)


def _exact(response: Response, values: Floats) -> Response:
    """With values in place of the measured ones, which no rounding has touched."""
    size = response.size
    response = replace(response, size=np.ones(len(size)), size_before_ranks=size)
    return replace(response, values=values[None], coarseness=1.0)
