"""The precision that values arrived in, as their own bits show it.

A value that went through single precision, or is the difference of two larger ones, ends in zero
bits, and may be wrong by a few of its lowest bit that is set: its grain. Reading that from the
values serves arrays and files alike.
"""

from collections.abc import Iterator

import numpy as np

from permpipe.engine.arrays import Flags, Floats, Integers

_GRAINS = 4  # the error of a few additions
_FIRST = 3  # samples, which are enough to rule most features out
_DIGITS = 9  # that a short decimal has at most
_MOST = 2e-3  # of a feature's largest value: no value is moved further
_BLOCK_CELLS = 2**17
_SINGLE = float(np.finfo(np.float32).eps / np.finfo(float).eps) / 16


def grain(values: Floats) -> Floats:
    """The lowest bit that is set; 0 for 0 and for what is not finite."""
    fraction, exponent = np.frexp(np.where(np.isfinite(values), values, 0))
    bits = np.ldexp(np.abs(fraction), 53).astype(np.int64)
    return np.ldexp((bits & -bits).astype(float), exponent - 53)


def snap_to_decimals(values: Floats) -> Floats:
    """A feature whose values are all short decimals but for rounding becomes those decimals.

    So 5.4 in single precision, and 8.1 − 2.7, tie as 5.4 does.
    """
    result, step = values, max(1, _BLOCK_CELLS // len(values))
    with np.errstate(all="ignore"):
        for first in range(0, values.shape[1], step):
            for columns, decimals in _decimals(values[:, first : first + step]):
                result = values.copy() if result is values else result
                result[:, first + columns] = decimals
    return result


def _decimals(values: Floats) -> Iterator[tuple[Integers, Floats]]:
    """The features that are not yet short decimals, with the fewest digits that fit them."""
    size = np.fmax.reduce(np.abs(values), axis=0)
    places = -np.floor(np.log10(size))
    distinct, own = np.unique(places, return_inverse=True)
    scales = (10 ** np.maximum(distinct + np.arange(_DIGITS + 2)[:, None], 0)).take(own, axis=1)
    limits = np.minimum(_MOST * size, 0.02 / scales)
    fits = ~np.any(_beyond(values[:_FIRST, None], scales[:_DIGITS], limits[:_DIGITS]), axis=0)
    pending = np.flatnonzero(fits.any(axis=0) & (np.abs(places) < 12))
    some, scale = values[:, pending], scales[-1, pending]
    pending = pending[(np.abs(np.rint(some * scale) / scale - some) > 0).any(axis=0)]
    for digits in range(_DIGITS):
        tried = pending[fits[digits, pending]]
        some, scale = values[:, tried], scales[digits, tried]
        found = ~_beyond(some, scale, limits[digits, tried]).any(axis=0)
        if found.any():
            yield tried[found], np.rint(some[:, found] * scale[found]) / scale[found] + 0.0
            pending = np.setdiff1d(pending, tried[found])


def _beyond(values: Floats, scale: Floats, limit: Floats) -> Flags:
    """Whether a value is further from a multiple of 1 / `scale` than rounding explains."""
    gap = np.abs(np.rint(values * scale) / scale - values)
    return np.asarray(gap > np.minimum(_GRAINS * grain(values), limit))


def coarseness(values: Floats) -> Floats:
    """By how much each feature's rounding exceeds double precision's: 1 unless it is single."""
    factor, single = np.ones(values.shape[1]), np.arange(values.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in (values[:_FIRST], values):
            some = rows[:, single]
            single = single[~(np.abs(some.astype(np.float32) - some) > 0).any(axis=0)]
        some = values[:, single]
        # Whole numbers, halves and the like fit into single precision, and are exact.
        rounded = (grain(some) < np.minimum(2.0**-18 * np.abs(some), 2.0**-8)).any(axis=0)
    factor[single[rounded]] = _SINGLE
    return factor


def rounding_apart(first: Floats, second: Floats, spread: Floats) -> Flags:
    """Whether two values differ only by what subtraction left. `spread` is their feature's."""
    with np.errstate(invalid="ignore"):
        gap = np.abs(first - second)
        close = (gap > 0) & (gap <= np.minimum(1e-9 * spread, 1e-6))
    pairs = np.array([x[close] for x in np.broadcast_arrays(first, second)])
    # Dividing a difference, as for a percentage, keeps its error and hides its grain.
    close[close] = gap[close] <= np.maximum(_GRAINS * grain(pairs), 1e-12 * np.abs(pairs)).max(0)
    return close
