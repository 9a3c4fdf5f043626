"""A term's model as orthonormal columns, among the samples that each feature has."""

from functools import cached_property

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Floats

_DEPENDENT = 1e-5  # what is left of a column of length 1; the limit of `design.linear.rank`
# A fit leaves a sample of high leverage little room, so a null direction crowds on few of them and
# feels their outliers more than the term does. Such samples are weighed down, by at most half.
_LEAST_WEIGHT = 0.5
_PRIOR_FEATURES = 100  # equal spreads count as much as so many features


class Basis:
    """Arrays are (samples, features). With no gaps, one column stands for all features."""

    def __init__(self, design: Design, term: DesignTerm, present: Floats | None = None) -> None:
        self.blocks, self._term_df = design.blocks, term.df[0]
        self.present = np.ones((design.size, 1)) if present is None else present
        self.columns: list[Floats] = []  # beside the blocks; the term's come last
        for column in np.c_[design.nuisance, term.others, term.tested].T:
            left = self.residuals(self.residuals(column[:, None] * self.present))
            length = np.linalg.norm(left, axis=0)
            self.columns.append(left / np.where(length > _DEPENDENT, length, np.inf))

    def residuals(self, values: Floats) -> Floats:
        values = self.blocks.centred(values, self.present)
        for column in self.columns:
            values = values - column * (column * values).sum(axis=0)
        return values

    @property
    def tested(self) -> Floats:
        """W: (the term's columns, samples, features)."""
        return np.stack(self.columns[-self._term_df :])

    @cached_property
    def of_blocks(self) -> Floats:
        """Each block's own column, at that block's samples."""
        if self.blocks.codes is None:
            return 0 * self.present
        sizes = np.maximum(self.blocks.sums(self.present), 1)
        return np.asarray(self.present / np.sqrt(sizes)[self.blocks.codes])

    @cached_property
    def room(self) -> Floats:
        """1 − leverage: the share of a sample's error that stays in its residual."""
        left = self.present - sum(x * x for x in (self.of_blocks, *self.columns))
        return np.where(left > 1e-9, left, 0.0)

    @property
    def weights(self) -> Floats:
        return np.maximum(self.room**2, _LEAST_WEIGHT)

    def to_flip(self, covariance: "Covariance") -> Floats:
        """(2, the term's columns, samples, features): the columns that give U, and those for V.

        Where spreads differ, a large effect by chance comes with large errors in the noisy
        samples, and the fit takes those out of the variance: along H·Σ·W. The null must lose the
        same. If it loses U, as with equal spreads, its denominator rises with its numerator, and
        its tail is too short.
        """
        spread = [covariance.times(x) * self.present for x in self.tested]
        absorbed = [x - self.residuals(x) for x in spread]
        return np.stack([self.tested, np.stack(absorbed)]) * self.weights


class Covariance:
    """Σ: of the errors within each of `units`, averaged over features, and 1 in a usual sample.

    `errors` are residuals on a common scale, and `room` is that of their `Basis`.
    """

    def __init__(self, errors: Floats, room: Floats, units: Blocks) -> None:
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
