"""Least squares with an intercept for each stratum, for features that may have gaps."""

import numpy as np
from numpy.typing import NDArray

from permpipe.methods.inputs import Floats

_DEPENDENT = 1e-8  # what is left of a column, relative to its length


class Strata:
    """`codes` numbers the strata from 0. None means a model without any intercept."""

    def __init__(self, codes: NDArray[np.int64] | None) -> None:
        self.codes = codes
        sizes = np.bincount(codes) if codes is not None else np.zeros(0, int)
        self.count = len(sizes)
        self.edges = np.r_[0, np.cumsum(sizes)]
        self.members = np.argsort(codes if codes is not None else [], kind="stable")

    def sums(self, values: Floats) -> Floats:
        if self.count <= 1:
            return values.sum(axis=0, keepdims=True)[: self.count]
        return np.add.reduceat(values[self.members], self.edges[:-1], axis=0)

    def centred(self, values: Floats, present: Floats | None = None) -> Floats:
        """`values` is 0 where `present` is, and so is the result."""
        if self.codes is None:
            return values
        sizes = np.diff(self.edges)[:, None] if present is None else self.sums(present)
        means = self.sums(values) / np.maximum(sizes, 1)
        means = means if self.count == 1 else means[self.codes]
        return values - (means if present is None else means * present)

    def indicators(self, samples: int) -> Floats:
        return np.eye(self.count)[self.codes] if self.codes is not None else np.empty((samples, 0))


def orthonormal(columns: Floats, strata: Strata, after: Floats | None = None) -> Floats:
    """An orthonormal basis of what `columns` add to the strata and to the basis `after`.

    Gram-Schmidt in order, so that each column keeps its sign, and no library picks the basis.
    """
    known = 0 if after is None else after.shape[1]
    basis = np.empty((len(columns), 0)) if after is None else after
    for column in columns.T[:, :, None]:
        whole = Strata(np.zeros(len(column), int) if strata.count else None).centred(column)
        length = max(np.linalg.norm(whole), _DEPENDENT * np.linalg.norm(column))
        for _ in range(2):
            column = strata.centred(column)
            column = column - basis @ (basis.T @ column)
        if np.linalg.norm(column) > _DEPENDENT * length * 10:
            basis = np.c_[basis, column / np.linalg.norm(column)]
    return basis[:, known:]


def residuals(values: Floats, present: Floats | None, strata: Strata, fitted: Floats) -> Floats:
    """Of each column on the strata and the orthonormal `fitted`, using the values present."""
    left = strata.centred(strata.centred(values, present), present)  # twice, for large means
    if not fitted.shape[1]:
        return left
    if present is None:
        return left - fitted @ (fitted.T @ left)
    count = fitted.shape[1]
    gram = (present.T @ (fitted[:, :, None] * fitted[:, None]).reshape(len(fitted), -1)).reshape(
        -1, count, count
    )
    sums = np.stack([strata.sums(present * column[:, None]) for column in fitted.T])
    gram -= np.einsum("usg,vsg->guv", sums / np.maximum(strata.sums(present), 1), sums)
    sizes, axes = np.linalg.eigh(gram)
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-10)
    for _ in range(2):
        along = np.einsum("guk,gu->gk", axes, left.T @ fitted) * inverse
        left = left - strata.centred(
            present * (fitted @ np.einsum("guk,gk->ug", axes, along)), present
        )
    return left


class Complement:
    """Coordinates in the space orthogonal to some independent columns, by Householder's
    reflections: no N × N matrix, and the same basis on every machine."""

    def __init__(self, columns: Floats) -> None:
        rows = columns.T.copy()
        self._mirrors = []
        for j, row in enumerate(rows):
            mirror = np.r_[np.zeros(j), row[j:]]
            length = np.linalg.norm(mirror)
            mirror[j] += length if mirror[j] > -1e-6 * length else -length
            mirror *= np.sqrt(2) / np.linalg.norm(mirror)
            rows -= np.outer(rows @ mirror, mirror)
            self._mirrors.append(mirror)
        self.size = len(columns) - len(self._mirrors)

    def coordinates(self, vectors: Floats) -> Floats:
        """Samples are the last axis, here and in `vectors`."""
        for mirror in self._mirrors:
            vectors = vectors - (vectors @ mirror)[..., None] * mirror
        return vectors[..., len(self._mirrors) :]

    def vectors(self, coordinates: Floats) -> Floats:
        padding = [(0, 0)] * (coordinates.ndim - 1) + [(len(self._mirrors), 0)]
        vectors = np.pad(coordinates, padding)
        for mirror in reversed(self._mirrors):
            vectors -= (vectors @ mirror)[..., None] * mirror
        return vectors
