"""Tests against a margin: each feature's effect under the null, and its side.

Equivalence is two one-sided tests (Schuirmann 1987), and holds only if both reject. So a row is
the weaker of the two, and every use of the null can take it as it takes any one-sided test.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, listing
from permpipe.methods.joint.options import JointOptions
from permpipe.multiplicity.rows import EQUIVALENT, Rows
from permpipe.notices import Notice, warning
from permpipe.result import text_column


class NullValues(NamedTuple):
    offset: Floats  # each feature's effect under the null
    sides: list[str]  # none is `equivalent`


@dataclass(frozen=True, eq=False)
class Margins:
    """By feature, on the scale of `effect`. A feature without a margin has NaN."""

    values: Floats
    sides: list[str]
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def of(
        cls, options: JointOptions, features: Sequence[str], ratio: str | None = None
    ) -> "Margins":
        """`ratio` names what `effect` is the logarithm of, if it is one, as in "odds ratio"."""
        rows = Rows(pd.DataFrame({"feature": features}), np.arange(len(features)))
        sides, key = rows.sides(options.alternative, EQUIVALENT), options.margin_key()
        values = _by_feature(rows, key, getattr(options, key))
        if key == "margin_ratio":
            if ratio is None:
                raise InputError(
                    "`margin_ratio` is for odds, rate and hazard ratios, but this effect is a "
                    "difference. Give `margin`, in the feature's own units.",
                    key,
                )
            if (values <= 0).any():
                raise InputError("`margin_ratio` must be above 0, such as 1.3.", key)
            values = np.log(values)
        names, asked = np.array(features, object), np.array(sides)
        if (lacking := (asked == EQUIVALENT) & ~(np.abs(values) > 0)).any():
            raise InputError(
                f"`alternative: equivalent` needs a `margin` for {listing(names[lacking])}: the "
                "largest effect, other than none, that would not matter.",
                "alternative",
            )
        if (open_ended := (asked == "two_sided") & ~np.isnan(values)).any():
            raise InputError(
                f"`{key}` needs an `alternative` for {listing(names[open_ended])}: `greater` to "
                "show that the effect lies above it, `less` for below, or `equivalent` for within "
                "it on both sides.",
                key,
            )
        if EQUIVALENT in sides:
            refuse_sums(
                options, f"`alternative: {EQUIVALENT}` takes each test's side from the data"
            )
        values = np.where(asked == EQUIVALENT, np.abs(values), values)
        doubts = _like_a_ratio(values, ratio) if ratio and key == "margin" else ()
        return cls(values, sides, tuple(doubts))

    def __bool__(self) -> bool:
        return not np.isnan(self.values).all()

    def null_values(self, z_at: Callable[[Floats], Floats]) -> NullValues:
        """`z_at` gives each feature's signed statistic against any null values."""
        offset, both = np.nan_to_num(self.values), np.array(self.sides) == EQUIVALENT
        if not both.any():
            return NullValues(offset, self.sides)
        lower = both & (z_at(-offset) < -z_at(offset))
        sides = np.where(both, np.where(lower, "greater", "less"), self.sides)
        return NullValues(np.where(lower, -offset, offset), sides.tolist())

    def columns(self) -> dict[str, Any]:
        """For the results, if any feature has a margin."""
        return {"margin": self.values, "alternative": text_column(self.sides)} if self else {}


def require_plain_unit(name: str, values: Floats) -> None:
    """For a number that is tested against a margin: arms coded 0 and 50 have two effects."""
    if len(own := np.unique(values[~np.isnan(values)])) == 2 and own[1] - own[0] != 1:
        raise InputError(
            f"{name} has only the values {own[0]:g} and {own[1]:g}, so a margin could be for one "
            f"unit, or between the two groups. For the groups write `categorical: [{name}]`, or in "
            "Python give it as text, and state the margin between them.",
            "margin",
        )


def refuse_sums(options: JointOptions, why: str) -> None:
    """Of the uses of a joint null, only the largest statistic is safe from a wrong correlation."""
    names = [x for x in options.uses() if x not in ("maxt", "minp")]
    names += ["combine" if options.combine else "sets"] if options.combiners() else []
    if names:
        raise InputError(
            f"{why}, so the null lacks the correlation on which `{names[0]}` rests. Remove "
            f"`{names[0]}`. The classical adjustments, `maxt` and `minp` hold.",
            names[0] if hasattr(options, names[0]) else "adjust",
        )


def _by_feature(rows: Rows, key: str, given: Any) -> Floats:
    if given is None:
        return np.full(len(rows.owner), np.nan)
    several = hasattr(given, "items") or np.ndim(given) > 0
    values = rows.by_feature(key, given, None) if several else [given] * len(rows.owner)
    for x in values:
        number = np.ndim(x) == 0 and np.asarray(x).dtype.kind in "iuf"
        if x is not None and not (number and math.isfinite(x)):
            raise InputError(f"`{key}` must be a number, or one for each feature, not {x!r}.", key)
    return np.array([np.nan if x is None else x for x in values], float)


def _like_a_ratio(values: Floats, ratio: str) -> Iterable[Notice]:
    """Protocols state such margins as ratios, and few logarithms are round numbers."""
    for x in np.unique(values[(values >= 0.5) & (values == values.round(2))])[:1]:
        with np.errstate(over="ignore"):
            text = (
                f"`margin: {x:g}` is on the scale of `effect`, a logarithm, so it stands for the "
                f"{ratio} {np.exp(x):.3g}. If you mean the {ratio} {x:g}, write "
                f"`margin_ratio: {x:g}` in its place."
            )
        yield warning("margin-scale", text, "margin")
