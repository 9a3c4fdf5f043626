"""The columns that get signs: those that give U, and those that give V."""

import numpy as np

from permpipe.design.basis import Basis
from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Floats

_LEAST_WEIGHT = 0.5
_PRIOR_FEATURES = 100  # equal spreads count as much as so many features


class Covariance:
    """Σ: of the errors within each of `units`, averaged over features, and 1 in a usual sample.

    `errors` are residuals on a common scale, and `room` is that of their `Basis`.
    """

    def __init__(self, errors: Floats, room: Floats, units: Blocks) -> None:
        if errors.size:
            errors = errors * np.sqrt(room.mean() / max(np.mean(errors**2), 1e-300))
        roots, self._parts = np.broadcast_to(np.sqrt(room), errors.shape), []
        prior = _PRIOR_FEATURES * room.mean()
        for rows in np.split(units.members, units.edges[1:-1]):
            products = errors[rows] @ errors[rows].T + prior * np.eye(len(rows))
            self._parts.append((rows, products / (roots[rows] @ roots[rows].T + prior)))

    def times(self, values: Floats) -> Floats:
        product = np.empty_like(values)
        for rows, covariance in self._parts:
            product[rows] = covariance @ values[rows]
        return product


def sample_weights(basis: Basis) -> Floats:
    """A fit leaves the samples of a tiny group little room. A null direction then crowds on few of
    them, and feels their outliers more than the term does. So they are weighed down."""
    return np.maximum(basis.room**2, _LEAST_WEIGHT)


def to_flip(basis: Basis, covariance: Covariance) -> Floats:
    """(2, the term's columns, samples, features): W and H·Σ·W, weighted.

    Where spreads differ, a large effect by chance comes with large errors in the noisy samples,
    and the fit takes those out of the variance: along H·Σ·W. The null must lose the same. If it
    loses U, as with equal spreads, its denominator rises with its numerator, and its tail is too
    short.
    """
    spread = [covariance.times(x) * basis.present for x in basis.tested]
    absorbed = [x - basis.residuals(x) for x in spread]
    return np.stack([basis.tested, np.stack(absorbed)]) * sample_weights(basis)
