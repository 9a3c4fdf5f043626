"""Making arrays comparable. Samples are in rows, and are changed in place to spare memory."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def mean_quantiles(samples: Iterable[Values], size: int) -> Values:
    """The mean of the sorted samples, each stretched to `size` values if some are missing."""
    total, count = np.zeros(size), 0
    for sample in samples:
        ordered = np.sort(sample[~np.isnan(sample)])
        if len(ordered) == size:
            total += ordered
        elif len(ordered) > 1:
            at = np.arange(size) * (len(ordered) - 1) / (size - 1)
            total += np.interp(at, np.arange(len(ordered)), ordered)
        else:
            continue
        count += 1
    return total / max(count, 1)


def to_quantiles(sample: Values, target: Values) -> Values:
    """Each value becomes the target's quantile at its rank. Ties share their mean rank."""
    order = np.argsort(sample)[: np.count_nonzero(~np.isnan(sample))]
    result = np.full(len(sample), np.nan)
    if len(order) < 2:
        result[order] = np.median(target) if len(order) else np.nan
        return result
    ordered = sample[order]
    edges = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
    ranks = (edges[:-1] + edges[1:] - 1) / 2 * (len(target) - 1) / (len(order) - 1)
    result[order] = np.repeat(np.interp(ranks, np.arange(len(target)), target), np.diff(edges))
    return result


def normalize_quantiles(values: Values, basis: NDArray[np.bool_] | None = None) -> None:
    """Bolstad et al. (2003), with ties and missing values treated as limma treats them.

    Only the features in `basis` shape the result. The others are interpolated between them.
    """
    basis = np.ones(values.shape[1], bool) if basis is None else basis
    target = mean_quantiles((sample[basis] for sample in values), int(basis.sum()))
    for sample in values:
        before = sample[basis]
        after = to_quantiles(before, target)
        others = ~basis & np.isfinite(sample)
        seen = ~np.isnan(before)
        if others.any() and seen.any():
            sample[others] = np.interp(sample[others], np.sort(before[seen]), np.sort(after[seen]))
        sample[basis] = after


def normalize_medians(values: Values, basis: NDArray[np.bool_] | None = None) -> None:
    """Shift each sample so that its median over `basis` is the mean of all the medians."""
    basis = np.ones(values.shape[1], bool) if basis is None else basis
    seen = (sample[basis & ~np.isnan(sample)] for sample in values)
    medians = np.array([np.median(x) if len(x) else np.nan for x in seen])
    known = ~np.isnan(medians)
    if known.any():
        values += np.where(known, medians[known].mean() - medians, 0)[:, None]


METHODS: dict[str, Callable[[Values, NDArray[np.bool_]], None]] = {
    "median": normalize_medians,
    "quantile": normalize_quantiles,
}


def feature_kinds(values: Values) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which features are ordinary, and which constant. The rest are empty or infinite."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    seen = sum(~np.isnan(sample) for sample in values)
    constant = (low == high) & (seen > 1)
    return np.isfinite(low) & np.isfinite(high) & ~constant, constant


def normalize(values: Values, method: str) -> int:
    """Normalise so that an untestable feature neither changes another nor becomes testable.

    Returns the number of such features, which took no part.
    """
    ordinary, constant = feature_kinds(values)
    if ordinary.any():
        kept = values[:, constant]
        METHODS[method](values, ordinary)
        values[:, constant] = kept
    return int((~ordinary).sum())
