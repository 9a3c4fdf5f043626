"""Robust multi-array average (Irizarry et al. 2003), with the conventions of R's `affy`."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx

from permpipe.cores import in_threads
from permpipe.data.normalization import mean_quantiles, to_quantiles
from permpipe.engine.arrays import Floats

_GRID = 16_384
_POLISH_ROUNDS, _POLISH_TOLERANCE = 10, 0.01
_BLOCK_CELLS = 100_000  # stays in the cache


def density_mode(ordered: Floats) -> float:
    """The peak of an Epanechnikov density estimate of sorted values.

    The grids are those of R's classic `density`, to which RMA's last digits are tied.
    """
    size = len(ordered)
    if size < 2 or ordered[0] == ordered[-1]:
        raise ValueError("the intensities hardly vary")
    lower, upper = np.quantile(ordered, [0.25, 0.75])
    deviation = ordered.std(ddof=1)
    bandwidth = 0.9 * (min(deviation, (upper - lower) / 1.34) or deviation) * size**-0.2
    low, high = ordered[0] - 7 * bandwidth, ordered[-1] + 7 * bandwidth

    position = (ordered - low) / ((high - low) / (_GRID - 1))
    below = position.astype(np.intp)
    share = position - below
    mass = np.bincount(below, 1 - share, _GRID + 1) + np.bincount(below + 1, share, _GRID + 1)
    step = 2 * (high - low) / (2 * _GRID - 1) / (bandwidth * np.sqrt(5))
    reach = int(1 / step)
    kernel = 1 - (np.arange(-reach, reach + 1) * step) ** 2
    density = np.convolve(mass[:_GRID], kernel, "same")
    points = np.linspace(low + 4 * bandwidth, high - 4 * bandwidth, _GRID)
    return float(points[np.interp(points, np.linspace(low, high, _GRID), density).argmax()])


def correct_background(intensities: Floats) -> Floats:
    """The expected signal, where intensity is exponential signal plus normal background."""
    ordered = np.sort(intensities)
    mean = density_mode(ordered[ordered < density_mode(ordered)])
    background = ordered[ordered < mean] - mean
    if len(background) < 2:
        raise ValueError("the intensities show no background")
    deviation = np.sqrt(2 * (background**2).sum() / (len(background) - 1))
    scale = density_mode(ordered[ordered > mean] - mean)
    if scale <= 0:
        raise ValueError("the intensities show no signal")
    z = (intensities - mean - deviation**2 / scale) / deviation
    # φ(z) / Φ(z), in a form that does not underflow.
    signal = deviation * (z + np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2)))
    return np.asarray(np.maximum(signal, np.finfo(float).tiny))


def _medians(values: Floats, axis: int) -> Floats:
    ordered = np.moveaxis(values, axis, -1).copy()
    ordered.sort()  # vectorised, and so quicker than selection
    size = ordered.shape[-1]
    return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2


def median_polish(residuals: Floats) -> Floats:
    """Overall plus array effect, for tables stacked as sets × probes × arrays. Overwrites them.

    Each table stops when its sum of absolute residuals changes by under 1%, or after ten rounds.
    """
    sets, probes, arrays = residuals.shape
    result = np.empty((sets, arrays))
    running, before = np.arange(sets), np.zeros(sets)
    probe_effects, levels = np.zeros((sets, probes)), np.zeros((sets, arrays))
    for _ in range(_POLISH_ROUNDS):
        change = _medians(residuals, 2)
        residuals -= change[:, :, None]
        probe_effects += change
        change = _medians(residuals, 1)
        residuals -= change[:, None, :]
        centre = _medians(probe_effects, 1)[:, None]
        probe_effects -= centre
        levels += change + centre
        result[running] = levels
        total = np.abs(residuals).sum((1, 2))
        going = (total > 0) & (np.abs(total - before) >= _POLISH_TOLERANCE * total)
        if not going.any():
            break
        running, before = running[going], total[going]
        residuals, probe_effects, levels = residuals[going], probe_effects[going], levels[going]
    return result


def summarize(corrected: Floats, sizes: NDArray[np.intp], threads: int = 1) -> Floats:
    """Quantile normalisation, log2 and median polish: arrays × probe sets.

    `corrected` is arrays × probes, set after set with `sizes` probes each, and is overwritten.
    """
    target = mean_quantiles(corrected, corrected.shape[1])
    starts = np.cumsum(sizes) - sizes
    result = np.empty((len(corrected), len(sizes)))

    def normalize(array: Floats) -> None:
        np.log2(to_quantiles(array, target), out=array)

    def polish(sets: NDArray[np.intp]) -> None:
        probes = starts[sets, None] + np.arange(sizes[sets[0]])
        result[:, sets] = median_polish(corrected[:, probes].transpose(1, 2, 0).copy()).T

    blocks = []
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        step = max(1, _BLOCK_CELLS // (size * len(corrected)))
        blocks += [alike[at : at + step] for at in range(0, len(alike), step)]
    list(in_threads(normalize, corrected, threads))
    list(in_threads(polish, blocks, threads))
    return result
