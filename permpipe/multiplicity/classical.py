"""Adjustments that need the p-values alone."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from permpipe.engine.arrays import Floats
from permpipe.engine.containers import as_pandas, has_ids
from permpipe.errors import InputError, require_choice
from permpipe.info import Info
from permpipe.multiplicity.names import CLASSICAL, WEIGHTED
from permpipe.notices import warning
from permpipe.warnings import warn

_STATSMODELS = {
    "bonferroni": "bonferroni",
    "holm": "holm",
    "hochberg": "simes-hochberg",
    "hommel": "hommel",
    "by": "fdr_by",
}
# Rounded as R rounds this grid, which decides where tied p-values fall.
_LAMBDAS = np.minimum(0.05 + 0.05 * np.arange(19), 0.95)
_FEWEST_FOR_PI0 = 100
FILTERED = warning(
    "filtered-p-values",
    "The p-values stop short of 1, so they look filtered. `storey` cannot estimate the share of "
    "true nulls from them, and equals `bh`. If they were selected for being small, no adjustment "
    "holds: adjust the whole list first.",
)


def adjust_pvalues(p: ArrayLike, method: str, *, weights: ArrayLike | None = None) -> Floats:
    """Adjust p-values for multiplicity. A NaN stays NaN and does not count as a test.

    `method` is `bonferroni`, `holm`, `hochberg`, `hommel`, `bh`, `by` or `storey`. `weights`,
    one for each p-value and on any scale, are for `bonferroni`, `holm` (Holm 1979), `bh` and
    `by` (Genovese, Roeder, Wasserman 2006); they must not depend on the p-values.
    """
    require_choice("method", method, CLASSICAL)
    given = as_pandas(p, "p")
    if weights is not None:
        by_name, weights = isinstance(weights, Mapping), as_pandas(weights, "weights")
        if has_ids(weights) and has_ids(given):
            weights = pd.Series(weights).reindex(given.index)  # one that is absent is refused
        elif by_name:
            raise InputError(
                "`weights` by name need `p` as a Series. Otherwise give them in order."
            )
    values = _numbers(given, "p")
    if method == "storey" and looks_filtered(values[~np.isnan(values)]):
        warn(FILTERED, stacklevel=2)
    return _adjusted(values, method, weights)


def _numbers(given: Any, argument: str) -> Floats:
    array = np.asarray(given)
    try:
        return np.where(pd.isna(array), np.nan, array).astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"`{argument}` must hold numbers only.") from None


def _adjusted(values: Floats, method: str, weights: ArrayLike | None) -> Floats:
    tested = ~np.isnan(values)
    if ((values < 0) | (values > 1)).any():
        raise InputError("`p` must lie between 0 and 1.")
    out = np.full(values.shape, np.nan)
    if weights is not None:
        if method not in WEIGHTED:
            raise InputError(f"{method!r} has no weighted form. Use {', '.join(WEIGHTED)}.")
        weights = checked_weights(weights, values.shape)[tested]
    if tested.any():
        given = values[tested]
        out[tested] = (
            _plain(given, method) if weights is None else _weighted(given, method, weights)
        )
    return out


def checked_weights(weights: ArrayLike, shape: tuple[int, ...]) -> Floats:
    values = _numbers(weights, "weights")
    if values.shape != shape or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError(
            f"`weights` must be {np.prod(shape):,} finite numbers, none negative and not all 0."
        )
    return values


def _plain(p: Floats, method: str) -> Floats:
    if method == "storey":
        return null_share(p) * _plain(p, "bh")
    if method == "bh":  # the default, which is not worth the second that statsmodels takes to load
        order, out = np.argsort(p), np.empty(len(p))
        steps = p[order] / (np.arange(1, len(p) + 1) / len(p))
        out[order] = np.minimum.accumulate(steps[::-1])[::-1]
        return out
    from statsmodels.stats.multitest import multipletests

    with np.errstate(divide="ignore"):
        return np.asarray(multipletests(p, method=_STATSMODELS[method])[1])


def _weighted(p: Floats, method: str, weights: Floats) -> Floats:
    if not weights.any():
        return np.ones(len(p))
    weights = weights / weights.mean()
    ratio = np.divide(p, weights, out=np.full(len(p), np.inf), where=weights > 0)
    if method != "holm":
        return _plain(np.minimum(ratio, 1), method)
    order = np.argsort(ratio, kind="stable")
    remaining = np.cumsum(weights[order][::-1])[::-1]
    steps = np.multiply(ratio[order], remaining, out=np.ones(len(p)), where=remaining > 0)
    out = np.empty(len(p))
    out[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return out


def looks_filtered(p: Floats) -> bool:
    """Whether the p-values stop short of 1, where true nulls would have gone on."""
    if not len(p) or not (top := p.max()):
        return len(p) >= 20
    below = (p > top / 2).sum()
    expected_above = below / (top / 2) * (1 - top)
    return bool((below >= 5 and expected_above >= 10) or (len(p) >= 20 and top <= 0.1))


def null_share(p: Floats) -> float:
    """π0 by Storey and Tibshirani's (2003) smoother, a cubic spline with 3 degrees of freedom.

    With few p-values, or none near 1, that estimate is wild or even negative. Then this takes
    the conservative estimate at λ = 0.5 of Storey, Taylor and Siegmund (2004).
    """
    if looks_filtered(p):
        return 1.0
    above = len(p) - np.searchsorted(np.sort(p), _LAMBDAS)
    if len(p) >= _FEWEST_FOR_PI0 and above[-1] > 0:
        smooth = _smoother()[-1] @ (above / (len(p) * (1 - _LAMBDAS)))
        if smooth > 0:
            return min(float(smooth), 1.0)
    return min(float((p > 0.5).sum() + 1) / (0.5 * len(p)), 1.0)


def _smoother() -> Floats:
    """The smoothing spline's hat matrix on the λ grid (Green and Silverman 1994, section 2.1)."""
    from scipy.optimize import brentq

    n = len(_LAMBDAS)
    second = np.diff(np.eye(n), 2, axis=0)
    band = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    roughness, basis = np.linalg.eigh(second.T @ np.linalg.solve(band, second))
    penalty = brentq(lambda size: (1 / (1 + size * roughness)).sum() - 3, 1e-3, 1e6)
    return np.asarray((basis / (1 + penalty * roughness)) @ basis.T)


def adjusted(
    table: pd.DataFrame,
    methods: Iterable[str],
    *,
    by: str | list[str] | None = None,
    weights: ArrayLike | None = None,
) -> tuple[pd.DataFrame, Info]:
    """`table` with `p_<method>` for each classical method, within each value of column `by`.

    Also returns π0 where `storey` estimated it. `weights` reach the methods that take them.
    """
    table = table.copy()
    info: Info = {}
    methods = list(methods)
    families: Any = {None: np.arange(len(table))}
    if by:
        families = table.groupby(by, sort=False, dropna=False).indices
    for method in (name for name in methods if name in CLASSICAL):
        p = table["p"].to_numpy(dtype=np.float64)
        out = np.full(len(table), np.nan)
        shares = {}
        for family, rows in families.items():
            share = None if weights is None or method not in WEIGHTED else np.asarray(weights)[rows]
            out[rows] = _adjusted(p[rows], method, share)
            if method == "storey" and not np.isnan(p[rows]).all():
                shares[str(family)] = null_share(own := p[rows][~np.isnan(p[rows])])
                info |= {"filtered": True} if looks_filtered(own) else {}
        table[f"p_{method}"] = out
        if shares:
            info["pi0"] = shares if by else shares["None"]
    # The adjusted columns follow `p`, in the order asked for.
    added = [f"p_{method}" for method in methods if f"p_{method}" in table]
    others = [name for name in table.columns if name not in added]
    after = others.index("p") + 1 if added else 0
    return table[[*others[:after], *added, *others[after:]]], info
