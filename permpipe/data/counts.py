"""Read counts, with samples in rows: telling them, filtering them and putting them on one scale."""

import numpy as np

from permpipe.engine.arrays import Flags, Floats

_PRIOR_COUNT = 2
_TRIM_RATIOS, _TRIM_ABUNDANCES = 0.3, 0.05  # at each end
_LEAST_COUNT, _LEAST_TOTAL = 10, 15
_SLACK = 1e-14
_WHOLE = 0.25  # of estimated counts; with one decimal, a tenth of any numbers are whole


def are_counts(values: Floats, quantity: str | None) -> bool:
    """As the format says, or else whole numbers that reach from nearly nothing to large.

    Salmon, kallisto and RSEM share some reads among genes, which leaves only a part of them whole.
    """
    stated = quantity == "counts"
    if not stated and (quantity or values.shape[1] < 10):
        return False
    if not all(np.isfinite(x).all() and x.min() >= 0 for x in values):
        return False
    if stated or values.max() <= 100:
        return stated
    zeros, low, whole = np.sum(
        [[(x == 0).sum(), (x < 10).sum(), (x % 1 == 0).sum()] for x in values], 0
    )
    if whole == values.size:
        return bool(low * 200 > values.size)  # rounded intensities stay above their background
    return bool(zeros * 20 > values.size and whole - zeros > _WHOLE * (values.size - zeros))


def expressed(counts: Floats, smallest_group: int | None) -> Flags:
    """Chen, Lun and Smyth (2016): 10 reads at the median depth, in as many samples as a group has.

    Past 10 samples, 70% of the further ones must have them.
    """
    sizes = counts.sum(1)
    needed: float = min(smallest_group or len(counts), len(counts))
    needed = min(needed, 10 + (needed - 10) * 0.7)
    least = _LEAST_COUNT / np.median(sizes) * 1e6
    enough = sum(sample * 1e6 / size >= least for sample, size in zip(counts, sizes, strict=True))
    return (enough >= needed - _SLACK) & (counts.sum(0) >= _LEAST_TOTAL - _SLACK)


def tmm_factors(counts: Floats) -> Floats:
    """Robinson and Oshlack's (2010) trimmed mean of M-values. The factors multiply to 1."""
    sizes, seen = counts.sum(1), counts.any(0)
    upper = np.array([np.quantile(sample[seen], 0.75) for sample in counts]) / sizes
    if np.median(upper) > 1e-20:
        reference = np.argmin(np.abs(upper - upper.mean()))
    else:  # so sparse that the quartiles say nothing
        reference = np.argmax([np.sqrt(sample).sum() for sample in counts])
    logs = np.array([_trimmed_mean(sample, counts[reference]) for sample in counts])
    return np.exp2(logs - logs.mean())


def _trimmed_mean(sample: Floats, reference: Floats) -> float:
    n, m, both = sample.sum(), reference.sum(), (sample > 0) & (reference > 0)
    y, r = sample[both], reference[both]
    ratios = np.log2((y / n) / (r / m))
    if not len(ratios) or np.abs(ratios).max() < 1e-6:
        return 0.0
    abundances = (np.log2(y / n) + np.log2(r / m)) / 2
    kept = _central(ratios, _TRIM_RATIOS) & _central(abundances, _TRIM_ABUNDANCES)
    weights = 1 / ((n - y) / n / y + (m - r) / m / r)[kept]
    return float(weights @ ratios[kept] / weights.sum()) if kept.any() else 0.0


def _central(values: Floats, trim: float) -> Flags:
    """By rank, with ties sharing their mean rank."""
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks, cut = (np.cumsum(ties) - (ties - 1) / 2)[which], np.floor(len(values) * trim)
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)


def to_log_cpm(counts: Floats, sizes: Floats) -> None:
    """In place. The prior count grows with the library, so that a zero is the same in each."""
    unseen = ~counts.any(0)
    for sample, size in zip(counts, sizes, strict=True):
        prior = _PRIOR_COUNT * size / sizes.mean()
        sample[:] = np.log2((sample + prior) / (size + 2 * prior) * 1e6)
    counts[:, unseen] = counts[0, unseen]  # or rounding alone would make them testable
