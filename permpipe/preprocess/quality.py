"""Measures that show an odd array. Each takes samples in rows and ignores what is not finite."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_BLOCK_CELLS = 2_000_000


def sample_quantiles(values: pd.DataFrame) -> pd.DataFrame:
    rows = np.full((len(values), len(QUANTILES)), np.nan)
    for row, sample in zip(rows, values.to_numpy(float), strict=True):
        seen = np.sort(sample[np.isfinite(sample)])
        if len(seen):
            at = np.multiply(list(QUANTILES.values()), len(seen) - 1)
            row[:] = np.interp(at, np.arange(len(seen)), seen)
    return pd.DataFrame(rows, values.index, list(QUANTILES))


def _filled_blocks(values: pd.DataFrame) -> Iterator[NDArray[np.float64]]:
    """Some features at a time, with each gap filled by its feature's mean."""
    array = values.to_numpy(float)
    step = max(1, _BLOCK_CELLS // max(1, len(array)))
    for start in range(0, array.shape[1], step):
        block = array[:, start : start + step]
        seen = np.abs(block) < 1e100  # larger values would overflow when squared
        if not seen.all():
            means = np.where(seen, block, 0).sum(0) / np.maximum(seen.sum(0), 1)
            block = np.where(seen, block, means)[:, seen.any(0)]
        yield block


def principal_components(
    values: pd.DataFrame, count: int = 3
) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """Scores in `PC1`, `PC2`, ..., and the share of the variance that each explains.

    Features are centred, not scaled. A component that the data lack has scores and share zero.
    """
    products = np.zeros((len(values), len(values)))
    for block in _filled_blocks(values):
        centred = block - block[0]  # exactly zero for a constant feature
        centred -= centred.mean(0)
        products += centred @ centred.T
    variances, vectors = np.linalg.eigh(products)
    scores, shares = np.zeros((len(values), count)), np.zeros(count)
    for at, (variance, vector) in enumerate(
        zip(variances[::-1][:count], vectors.T[::-1], strict=False)
    ):
        if variance > 1e-12 * variances[-1] > 0:
            scores[:, at] = vector * np.sqrt(variance) * np.sign(vector[np.abs(vector).argmax()])
            shares[at] = variance / products.trace()
    return pd.DataFrame(scores, values.index, [f"PC{at + 1}" for at in range(count)]), shares


def sample_correlation(values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Pearson's r between samples, and the samples that are unlike the rest.

    A sample's distance is 1 − r, as the median over the others. An outlier's is over twice the
    usual distance, and over 3.5 robust standard deviations above it. A sample with no spread
    has null correlations and is an outlier too. Fewer than four samples have no outliers.
    """
    size = len(values)
    products, sums, features = np.zeros((size, size)), np.zeros(size), 0
    origin = None
    for block in _filled_blocks(values):
        if block.shape[1]:
            origin = block[:, :1] if origin is None else origin
            shifted = block - origin
            products += shifted @ shifted.T
            sums += shifted.sum(1)
            features += block.shape[1]
    products -= np.outer(sums, sums) / max(features, 1)
    measured = np.array([np.isfinite(sample).sum() > 1 for sample in values.to_numpy(float)])
    varies = (products.diagonal() > 0) & measured
    spread = np.sqrt(np.where(varies, products.diagonal(), np.nan))
    correlation = np.clip(products / spread / spread[:, None], -1, 1)

    odd = np.zeros(size, bool)
    if varies.sum() >= 4:
        among = correlation[np.ix_(varies, varies)]
        others = among[~np.eye(len(among), dtype=bool)].reshape(len(among), -1)
        distance = 1 - np.median(others, axis=1)
        usual = np.median(distance)
        deviation = 1.4826 * np.median(np.abs(distance - usual))
        odd[~varies] = True
        odd[varies] = distance > max(2 * usual, usual + 3.5 * deviation, 1e-9)
    return pd.DataFrame(correlation, values.index, values.index), values.index[odd].tolist()
