"""Least squares with an intercept for each block, for features that may have gaps."""

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Floats, Integers

_DEPENDENT = 1e-8  # what is left of a column, relative to its length


def orthonormal(columns: Floats, blocks: Blocks, after: Floats | None = None) -> Floats:
    """An orthonormal basis of what `columns` add to the blocks and to the basis `after`.

    Gram-Schmidt in order, so that each column keeps its sign, and no library picks the basis.
    """
    known = 0 if after is None else after.shape[1]
    basis = np.empty((len(columns), 0)) if after is None else after
    for column in columns.T[:, :, None]:
        whole = blocks.as_one(len(column)).centred(column)
        length = max(np.linalg.norm(whole), _DEPENDENT * np.linalg.norm(column))
        for _ in range(2):
            column = blocks.centred(column)
            column = column - basis @ (basis.T @ column)
        if np.linalg.norm(column) > _DEPENDENT * length * 10:
            basis = np.c_[basis, column / np.linalg.norm(column)]
    return basis[:, known:]


def residuals(values: Floats, present: Floats | None, blocks: Blocks, fitted: Floats) -> Floats:
    """Of each column on the blocks and the orthonormal `fitted`, using the values present.

    `present` may hold weights of 1 or more. `values` and the result are then multiplied by them.
    """
    left = blocks.centred(blocks.centred(values, present), present)  # twice, for large means
    if not fitted.shape[1]:
        return left
    if present is None:
        return left - fitted @ (fitted.T @ left)
    sizes, axes = np.linalg.eigh(_gram(present, blocks, fitted))
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-10)
    for _ in range(2):
        along = np.einsum("guk,gu->gk", axes, left.T @ fitted) * inverse
        left = left - blocks.centred(
            present * (fitted @ np.einsum("guk,gk->ug", axes, along)), present
        )
    return left


def coefficients(values: Floats, present: Floats | None, blocks: Blocks, columns: Floats) -> Floats:
    """(columns, features). Where the values present do not settle them, the smallest that fit."""
    unit = np.where(np.ptp(columns, axis=0) > 0, np.ptp(columns, axis=0), 1)
    centred, left = blocks.centred(columns / unit), blocks.centred(values, present)
    gram = (centred.T @ centred)[None] if present is None else _gram(present, blocks, centred)
    sizes, axes = np.linalg.eigh(gram)
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-10)
    along = ((left.T @ centred)[:, None] @ axes) * inverse[:, None]
    return np.asarray((along @ axes.transpose(0, 2, 1))[:, 0].T / unit[:, None])


def _gram(present: Floats, blocks: Blocks, columns: Floats) -> Floats:
    """For each feature, the cross-products of the centred columns over the samples that it has."""
    count = columns.shape[1]
    products = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    gram = (present.T @ products).reshape(-1, count, count)
    sums = np.stack([blocks.sums(present * column[:, None]) for column in columns.T])
    gram -= np.einsum("usg,vsg->guv", sums / np.maximum(blocks.sums(present), 1), sums)
    return gram


def rank(present: Floats | None, blocks: Blocks, columns: Floats) -> Integers | int:
    """How many of the orthonormal `columns` stay independent among each feature's samples."""
    if present is None or not columns.shape[1]:
        return int(columns.shape[1])
    return np.asarray((np.linalg.eigvalsh(_gram(present, blocks, columns)) > 1e-10).sum(axis=1))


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
