"""Read counts, with samples in rows: telling them, filtering them and putting them on one scale."""

import numpy as np
from scipy.special import chdtr

from permpipe.engine.arrays import Flags, Floats

_PRIOR_COUNT = 2
_TRIM_RATIOS, _TRIM_ABUNDANCES = 0.3, 0.05  # at each end
_LEAST_COUNT, _LEAST_TOTAL = 10, 15
_SLACK = 1e-14
_WHOLE = 0.25  # of estimated counts; with one decimal, a tenth of any numbers are whole
_ENOUGH_FEATURES = 50  # to judge by their noise
_UNEVEN = 0.07  # a standard deviation of log depth, below which normalised arrays stay
_LEAST_NOISE = 0.5  # of weak features, against what counting would give; real counts go down to 0.7
_USUAL_FILTER = 500  # reads, past which only their noise can speak for counts
_HIGHEST_FILTER = 5000  # reads; a mass spectrometer's weakest intensities are far above it


def are_counts(values: Floats, quantity: str | None) -> bool:
    """As the format says, or else by the marks that sequencing leaves on the values.

    Salmon, kallisto and RSEM share some reads among genes, which leaves only a part of them whole.
    """
    stated = quantity == "counts"
    if not stated and (quantity or values.shape[1] < 10):
        return False
    if not all(np.isfinite(x).all() and x.min() >= 0 for x in values):
        return False
    if stated or (top := values.max()) <= 10:
        return stated
    zeros, low, whole = np.mean(
        [[(x == 0).mean(), (x < 10).mean(), (x % 1 == 0).mean()] for x in values], 0
    )
    integers = whole - zeros > _WHOLE * (1 - zeros)
    if integers and top > 100 and zeros > (0.02 if whole == 1 else 0.05):
        # Zeros far below all other values stand for intensities that were not measured.
        return bool(np.mean([(x < 50).mean() for x in values]) - zeros > 0.005 * (1 - zeros))
    some = values[:, :: max(1, values.shape[1] // 2000)]
    some = some[some.any(1)][:, some.any(0)]
    if len(some) < 3 or some.shape[1] < _ENOUGH_FEATURES:
        return bool(whole == 1 and top > 100 and low > 0.005)
    return _like_reads(some, integers=integers, zeros=zeros > 0.001)


def are_counts_with_gaps(values: Floats, quantity: str | None) -> bool:
    """Whether they would be counts, but for a few features with missing values."""
    complete = np.flatnonzero(~np.isnan(values.sum(0)))
    if not 0.9 * values.shape[1] <= len(complete) < values.shape[1]:
        return False
    return are_counts(values[:, complete[:: max(1, len(complete) // 5000)]], quantity)


def _like_reads(values: Floats, *, integers: bool, zeros: bool) -> bool:
    """Counting leaves Poisson's noise at the least, which intensities, FPKM and scores do not keep
    to. And libraries differ in depth, in weak and strong features alike.

    Counts of one depth that have no zeros pass for intensities, and need no correction either.
    """
    values = values[:, np.argsort(values.mean(0))]
    means, quarter = values.mean(0), values.shape[1] // 4
    expected = np.outer(values.sum(1), means / means.sum())
    quiet = chdtr(len(values) - 1, ((values - expected) ** 2 / expected).sum(0)) < 0.05
    if max(quiet[:quarter].mean(), quiet[-quarter:].mean()) > 0.25:
        return False
    weak, strong = means[quarter // 2], means[-quarter // 2]
    halves = [np.log1p(x.sum(1)) for x in np.array_split(values, 2, axis=1)]
    uneven = np.cov(halves)[0, 1] > max(_UNEVEN**2, np.var(halves[0] - halves[1], ddof=1) / 2)
    if not integers:
        return bool(uneven and zeros and weak < 10 and strong > 100)
    if strong < 100 and strong < 2 * weak:  # as on a scale of scores
        return False
    if zeros and weak < 10:
        return True
    # Counts are noisiest where they are low. Intensities are not, least of all on a background.
    noise = np.log1p(values)
    noise = (noise - np.median(noise - noise.mean(0), axis=1)[:, None]).var(0, ddof=1)
    ratio = np.median(noise[:quarter]) / (np.median(noise[-quarter:]) + 1 / weak - 1 / strong)
    chance = 5 / np.sqrt(quarter * (len(values) - 1))  # two standard errors of its logarithm
    if ratio < min(_LEAST_NOISE, np.exp(-chance)):
        return False
    limit = _HIGHEST_FILTER if ratio > np.exp(chance) else _USUAL_FILTER
    return bool((uneven or values.min() == 0) and weak < limit)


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
    return Standard(counts).factors


class Standard:
    """What TMM takes from a set of samples, so that others can be put on their scale."""

    def __init__(self, counts: Floats) -> None:
        self._profile = _typical(counts).copy()
        logs = np.array([_trimmed_mean(sample, self._profile) for sample in counts])
        self._centre = logs.mean()
        self.factors: Floats = np.exp2(logs - self._centre)
        self.mean_size = float((counts.sum(1) * self.factors).mean())

    def factor(self, sample: Floats) -> float:
        return float(np.exp2(_trimmed_mean(sample, self._profile) - self._centre))


def _typical(counts: Floats) -> Floats:
    sizes, seen = counts.sum(1), counts.any(0)
    upper = np.array([np.quantile(sample[seen], 0.75) for sample in counts]) / sizes
    if np.median(upper) > 1e-20:
        reference = np.argmin(np.abs(upper - upper.mean()))
    else:  # so sparse that the quartiles say nothing
        reference = np.argmax([np.sqrt(sample).sum() for sample in counts])
    return np.asarray(counts[reference])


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


def to_log_cpm(counts: Floats, sizes: Floats, mean_size: float | None = None) -> None:
    """In place. The prior count grows with the library, so that a zero is the same in each.

    `mean_size` is a reference's, in place of the mean of `sizes`.
    """
    unseen = ~counts.any(0)
    for sample, size in zip(counts, sizes, strict=True):
        zeros, prior = sample == 0, _PRIOR_COUNT * size / (mean_size or sizes.mean())
        sample[:] = np.log2((sample + prior) / (size + 2 * prior) * 1e6)
        if mean_size:
            sample[zeros] = np.log2(_PRIOR_COUNT / (mean_size + 2 * _PRIOR_COUNT) * 1e6)
    counts[:, unseen] = counts[0, unseen]  # or rounding alone would make them testable
