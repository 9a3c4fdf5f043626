"""Whether factors may be the term's own effect, whose strength varies between samples.

The factors take a pattern over the features out of the effects, and each sample has a score on it.
A batch's scores vary on both sides of the term, and the sides overlap. An effect's scores hardly
vary among the controls, from which the others stand apart.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from permpipe.engine.arrays import Floats
from permpipe.methods.null_f.hidden.factors import Estimator

# In SDs of the quieter side. A batch of 3:1 against 1:3 gives 1.2, and of 5:1 against 1:5 1.8.
APART = 2.75
APART_BESIDE_EFFECT = 1.8  # for the stronger factors, over which an effect's own is smeared
_LEAST_T = 1.5  # one outlying sample gives 1, however far out it lies
_ONE_SIDED_T = 2  # a batch has little reason to shift the differences within subjects
_CHANCE = 0.01
_FEWEST_ON_A_SIDE, _FEWEST_WITH_A_STRAY = 1.5, 6.5
_LEAST_SIGNAL = 0.4  # the share of a factor's eigenvalue that is taken not to be noise


class Overlap(NamedTuple):
    first: int  # the factor, from 0, that has most of the pattern
    apart: float  # the distance of the term's two sides, in SDs of the quieter
    t: float  # of the term, with the scores as a feature
    beyond_chance: bool
    one_sided: bool  # the term is a mean of differences, which has no controls
    like_the_effect: bool


def overlap(estimator: Estimator, tested: Floats, limit: float = APART) -> Overlap:
    """That of the pattern which is most like the effect, or else goes most with the term."""
    return max(_each(estimator, tested, limit), key=lambda x: (x.like_the_effect, x.t))


def _each(estimator: Estimator, tested: Floats, limit: float) -> Iterator[Overlap]:
    """An effect may be smeared over several factors, and a stronger batch may mask it. So the
    patterns are those of all factors, of all but the first, and so on."""
    spectrum, df = estimator.spectrum, estimator.spectrum.df
    # The wide regression is the one that an effect's factor draws to itself.
    axes, along = estimator.rough(tested)
    # Noise in a weak factor's loadings flattens that regression, which would hide how far it goes.
    noise = np.median(spectrum.sizes[estimator.count :]) / spectrum.sizes[: estimator.count]
    along = along / np.maximum(1 - noise, _LEAST_SIGNAL)[:, None]
    products = (
        spectrum.values
        @ (spectrum.errors.T @ axes)
        * (spectrum.features / spectrum.values.shape[1])
    )
    chance = -special.stdtrit(df, _CHANCE / 2 / len(tested) / estimator.count)
    for first in range(estimator.count):
        own, sizes = along[first:], spectrum.sizes[first : estimator.count]
        for mix in np.linalg.eigh(own.T * sizes @ own)[1].T:
            slopes, column = own @ mix, mix @ tested
            shift, scores = float(sizes @ slopes**2), axes[:, first:] @ (sizes * slopes)
            if not shift > 1e-12 * sizes[0]:
                continue
            # Within pairs both sides have the same residuals, so the values are looked at too.
            quiet = min(_quieter(x, column) for x in (scores, products[:, first:] @ slopes))
            sd = float(np.linalg.norm(scores)) / np.sqrt(df)
            t, quiet = shift / sd, quiet if np.isfinite(quiet) else sd
            apart = 2 * shift / np.abs(column).sum() / max(quiet, 1e-12 * shift)
            largest = first + int(np.argmax(sizes * slopes**2))
            one_sided = abs(column.sum()) > 1e-6
            alike = (apart > limit and t > _LEAST_T) or (one_sided and t > _ONE_SIDED_T)
            yield Overlap(largest, apart, t, t > chance, one_sided, alike)
    yield Overlap(0, 0, 0, False, False, False)


def _quieter(scores: Floats, column: Floats) -> float:
    """The least SD of the scores about a line, on a side of the term that has enough samples."""
    line = np.c_[np.ones(len(column)), column]
    left, found = scores - line @ np.linalg.lstsq(line, scores, rcond=1e-9)[0], [np.inf]
    for side in (column > 1e-9, column < -1e-9):
        own, weights = left[side], np.abs(column[side])
        if (size := weights.sum() ** 2 / max(weights @ weights, 1e-300)) > _FEWEST_ON_A_SIDE:
            found.append(sd := _sd(own, weights))
        if size > _FEWEST_WITH_A_STRAY:  # such as a sample with the other side's label
            others = np.arange(len(own)) != np.argmax(np.abs(own - np.median(own)))
            found += [x for x in [_sd(own[others], weights[others])] if x < sd / 4]
    return float(min(found))


def _sd(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.cov(values, aweights=weights)))
