"""Measures that show an odd array. Each takes samples in rows and ignores what is not finite."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import fdtrc

from permpipe.engine.arrays import Floats

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_BLOCK_CELLS = 2_000_000
# With more samples than this, nothing is computed for every two of them.
_ALL_PAIRS = 1000
_SPARE_DIRECTIONS, _MOST_PASSES = 15, 12


def sample_quantiles(values: pd.DataFrame) -> pd.DataFrame:
    rows = np.full((len(values), len(QUANTILES)), np.nan)
    for row, sample in zip(rows, values.to_numpy(float), strict=True):
        seen = np.sort(sample[np.isfinite(sample)])
        if len(seen):
            at = np.multiply(list(QUANTILES.values()), len(seen) - 1)
            row[:] = np.interp(at, np.arange(len(seen)), seen)
    return pd.DataFrame(rows, values.index, list(QUANTILES))


def _filled_blocks(values: pd.DataFrame) -> Iterator[Floats]:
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


def feature_means(values: pd.DataFrame, samples: pd.Index) -> pd.Series:
    """Over some of the samples, without a copy of their values."""
    array = values.to_numpy(float)
    sums, counts = np.zeros((2, array.shape[1]))
    for row in values.index.get_indexer(samples):
        seen = np.abs(array[row]) < 1e100
        sums += np.where(seen, array[row], 0)
        counts += seen
    return pd.Series(sums / np.where(counts > 0, counts, np.nan), values.columns)


def _centred_blocks(values: pd.DataFrame) -> Iterator[Floats]:
    for block in _filled_blocks(values):
        centred = block - block[0]  # exactly zero for a constant feature
        centred -= centred.mean(0)
        yield centred


def _all_directions(values: pd.DataFrame) -> tuple[NDArray, NDArray, float]:
    """Sums of squares along each direction, rising; the directions; and the total."""
    products = np.zeros((len(values), len(values)))
    for block in _centred_blocks(values):
        products += block @ block.T
    return *np.linalg.eigh(products), products.trace()


def _leading_directions(values: pd.DataFrame, count: int) -> tuple[NDArray, NDArray, float]:
    """The same for the largest few, by subspace iteration (Halko, Martinsson and Tropp 2011)."""
    images = np.random.default_rng(0).normal(size=(len(values), count + _SPARE_DIRECTIONS))
    before = np.zeros(count)
    for _ in range(_MOST_PASSES):
        basis = np.linalg.qr(images)[0]
        images, total = np.zeros_like(basis), 0.0
        for block in _centred_blocks(values):
            images += block @ (block.T @ basis)
            total += np.einsum("ij,ij->", block, block)
        squares, vectors = np.linalg.eigh(basis.T @ images)
        if np.abs(squares[-count:] - before).max() <= 1e-5 * total:
            break
        before = squares[-count:]
    return squares, basis @ vectors, total


def principal_components(values: pd.DataFrame, count: int = 3) -> tuple[pd.DataFrame, Floats]:
    """Scores in `PC1`, `PC2`, ..., and the share of the variance that each explains.

    Features are centred, not scaled. A component that the data lack has scores and share zero.
    """
    variances, vectors, total = (
        _all_directions(values) if len(values) <= _ALL_PAIRS else _leading_directions(values, count)
    )
    scores, shares = np.zeros((len(values), count)), np.zeros(count)
    for at, (variance, vector) in enumerate(
        zip(variances[::-1][:count], vectors.T[::-1], strict=False)
    ):
        if variance > 1e-12 * variances[-1] > 0:
            scores[:, at] = vector * np.sqrt(variance) * np.sign(vector[np.abs(vector).argmax()])
            shares[at] = variance / total
    return pd.DataFrame(scores, values.index, [f"PC{at + 1}" for at in range(count)]), shares


def explained_by(column: NDArray, scores: NDArray, groups: bool) -> tuple[NDArray, NDArray] | None:
    """The share of each score's variance that a column explains, and the p of its F test.

    The column holds numbers or the codes of `groups`. None if it is constant or names each row.
    """
    known = np.abs(column) < 1e100
    x, y = column[known], scores[known]
    levels, codes, sizes = np.unique(x, return_inverse=True, return_counts=True)
    terms = len(levels) - 1 if groups else 1
    if len(levels) < 2 or (left := len(x) - terms - 1) < 1:
        return None
    y = y - y.mean(0)
    if groups:
        explained = np.array([(np.bincount(codes, own) ** 2 / sizes).sum() for own in y.T])
    else:
        x = (x - x.mean()) / np.ptp(x)
        explained = (x @ y) ** 2 / (x @ x)
    shares = np.minimum(explained / np.maximum(np.square(y).sum(0), 1e-300), 1)
    return shares, fdtrc(terms, left, shares / terms / (np.maximum(1 - shares, 1e-15) / left))


def sample_correlation(values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Pearson's r between samples, and the samples that are unlike the rest.

    Of over 1,000 samples, the columns are an evenly spaced 250.

    A sample's distance is 1 − r, as the median over the others. An outlier's is over twice the
    usual distance, and over 3.5 robust standard deviations above it. A sample with no spread
    has null correlations and is an outlier too. Fewer than four samples have no outliers.
    """
    size = len(values)
    spaced = np.linspace(0, size - 1, size if size <= _ALL_PAIRS else _ALL_PAIRS // 4)
    others = spaced.round().astype(int)
    products, (sums, squares), features = np.zeros((size, len(others))), np.zeros((2, size)), 0
    origin = None
    for block in _filled_blocks(values):
        if block.shape[1]:
            origin = block[:, :1] if origin is None else origin
            shifted = block - origin
            products += shifted @ (shifted if size == len(others) else shifted[others]).T
            sums += shifted.sum(1)
            squares += np.einsum("ij,ij->i", shifted, shifted)
            features += block.shape[1]
    products -= np.outer(sums, sums[others]) / max(features, 1)
    squares -= sums**2 / max(features, 1)
    measured = np.array([np.isfinite(sample).sum() > 1 for sample in values.to_numpy(float)])
    varies = (squares > 0) & measured
    spread = np.sqrt(np.where(varies, squares, np.nan))
    correlation = pd.DataFrame(
        np.clip(products / spread[others] / spread[:, None], -1, 1),
        values.index,
        values.index[others],
    )

    odd = np.zeros(size, bool)
    if varies[others].sum() >= 4:
        distance = 1 - usual_correlation(correlation).to_numpy()[varies]
        usual = np.median(distance)
        deviation = 1.4826 * np.median(np.abs(distance - usual))
        odd[~varies] = True
        odd[varies] = distance > max(2 * usual, usual + 3.5 * deviation, 1e-9)
    return correlation, values.index[odd].tolist()


def usual_correlation(correlation: pd.DataFrame) -> pd.Series:
    """Each sample's median correlation with the others."""
    array = correlation.to_numpy(copy=True)
    array[correlation.index.get_indexer(correlation.columns), np.arange(array.shape[1])] = np.nan
    known = ~np.isnan(array).all(1)
    medians = np.full(len(array), np.nan)
    medians[known] = np.nanmedian(array[known], axis=1)
    return pd.Series(medians, correlation.index)
