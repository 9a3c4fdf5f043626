"""The covariance of a subject's rows by restricted maximum likelihood, for many features at once.

Newton's steps use the average information (Gilmour, Thompson and Cullis 1995). The parameters are
Cholesky factors (Pinheiro and Bates 1996), so that every step gives a covariance, and a variance
of 0 is no edge. Arrays of rows are (feature, subject, place), with empty places counted as missing.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.jit import kernel
from permpipe.methods.permutation.scores.glm import least_squares
from permpipe.methods.permutation.scores.whitened import Fitted, null_space, transposed

BY_GROUP = "a covariance for each group"
_MOST_STEPS = 200
_CONVERGED, _NEARLY = 1e-9, 1e-2  # the fall in −2 log likelihood that a further step promises
_NUGGET = 1e-8  # of a variance of 1, for a visit at which all values are equal


class Grid:
    """The rows, subject by subject."""

    def __init__(self, subjects: Blocks) -> None:
        assert subjects.codes is not None
        self.shape, self._codes = (subjects.count, int(subjects.sizes.max())), subjects.codes
        self._places = np.argsort(subjects.members) - subjects.edges[self._codes]

    def padded(self, x: NDArray) -> NDArray:
        """From (row, ...) to (subject, place, ...), with 0 in empty places."""
        out = np.zeros((*self.shape, *x.shape[1:]), x.dtype)
        out[self._codes, self._places] = x
        return out

    def padded_columns(self, x: Floats) -> Floats:
        """From (row, column), perhaps by feature, to (feature or 1, subject, place, column)."""
        out = np.zeros((len(x) if x.ndim == 3 else 1, *self.shape, x.shape[-1]))
        out[:, self._codes, self._places] = x
        return out

    def rows(self, x: Floats) -> Floats:
        """From (feature, subject, place, ...) to (feature, row, ...)."""
        return x[:, self._codes, self._places]


class Structure:
    """Z G Zᵀ for random effects Z with any covariance G, plus a multiple of each of `further`.

    `further` have two axes of places. `start` is G to begin from.
    """

    fewest = 0  # the subjects that a feature needs in each column of Z
    fixed: Floats | float = 0.0  # a further part with no parameter, of a variance of 1

    def __init__(
        self, name: str, effects: Floats, start: Floats, further: Sequence[Floats]
    ) -> None:
        self.name, self.effects, self._further = name, effects, further
        self._pairs = np.tril_indices(effects.shape[2])
        self.start = np.r_[np.linalg.cholesky(start)[self._pairs], np.full(len(further), 0.5)]

    @cached_property
    def basis(self) -> Floats:
        """(variance or covariance, subject, place, place)."""
        z = np.moveaxis(self.effects, 2, 0)
        products = (z[i, :, :, None] * z[j, :, None] for i, j in zip(*self._pairs, strict=True))
        both = zip(products, np.not_equal(*self._pairs), strict=True)
        return np.stack([*(x + transposed(x) * apart for x, apart in both), *self._further])

    @cached_property
    def forms(self) -> Floats:
        """The multiple of `basis[j]` is φᵀ forms[j] φ, for the parameters φ."""
        (rows, columns), count = self._pairs, len(self.start)
        forms, size = np.zeros((count,) * 3), len(rows)
        first, second = (x[:, None] == rows for x in (rows, columns))
        forms[:size, :size, :size] = (
            first[:, :, None] & second[:, None] & (columns[:, None] == columns)
        )
        forms[(np.arange(size, count),) * 3] = 1
        return (forms + transposed(forms)) / 2


class ByGroup(Structure):
    """The same with parameters of their own for each group. `inside` is (group, subject)."""

    def __init__(self, shared: Structure, inside: Flags, fewest: int) -> None:
        self.name, self.fewest, self.fixed = BY_GROUP, fewest, shared.fixed
        self.effects = np.concatenate([shared.effects * x[:, None, None] for x in inside], axis=2)
        self.start, self._shared, self.inside = np.tile(shared.start, len(inside)), shared, inside

    @cached_property
    def basis(self) -> Floats:
        return np.concatenate([self._shared.basis * x[:, None, None] for x in self.inside])

    @cached_property
    def forms(self) -> Floats:
        forms, size = np.zeros((len(self.start),) * 3), len(self._shared.start)
        for own in (slice(first, first + size) for first in range(0, len(forms), size)):
            forms[own, own, own] = self._shared.forms
        return forms


@kernel
def _inverse_roots(covariances: Floats, present: Flags) -> Floats:
    """Turn each into the inverse of its Cholesky factor, over the places present and 0 elsewhere.

    Returns their log determinants.
    """
    logs, size = np.zeros(len(covariances)), covariances.shape[1]
    row = np.empty(size)
    for s in range(len(covariances)):
        v, product = covariances[s], 1.0
        for i in range(size):
            left = v[i, i] + _NUGGET
            for j in range(i):
                total = 0.0
                for k in range(j + 1):
                    total += v[j, k] * v[i, k]
                row[j], left = total, left - total * total
            left = max(left, _NUGGET)
            scale = 1 / np.sqrt(left) if present[s, i] else 0.0
            product *= left if present[s, i] else 1.0
            if not 1e-100 < product < 1e100:
                logs[s], product = logs[s] + np.log(product), 1.0
            for k in range(size):
                total = 0.0
                for j in range(k, i):
                    total += row[j] * v[j, k]
                v[i, k] = scale if k == i else -scale * total
        logs[s] += np.log(product)
    return logs


class _State(NamedTuple):
    """Generalised least squares at some parameters."""

    objective: Floats  # −2 log restricted likelihood
    roots: Floats  # which whiten a subject's rows
    basis: Floats  # of the whitened columns, (feature, subject × place, column)
    errors: Floats  # whitened
    coefficients: Floats


class _Likelihood:
    def __init__(self, structure: Structure, y: Floats, present: Flags, columns: Floats) -> None:
        self._structure, self._y, self._present, self._columns = structure, y, present, columns
        flat = columns.reshape(len(columns), present[0].size, -1)
        self._fixed = null_space(present.reshape(len(y), -1), flat if len(flat) > 1 else flat[0])

    def at(self, rows: Integers, parameters: Floats) -> _State:
        basis, count = self._structure.basis, len(rows)
        multiples = np.tensordot(parameters, self._structure.forms, (1, 2)) @ parameters[..., None]
        roots, size = np.tensordot(multiples[:, :, 0], basis, 1), basis.shape[2]
        roots += self._structure.fixed
        logs = _inverse_roots(roots.reshape(-1, size, size), self._present[rows].reshape(-1, size))
        y = (roots @ self._y[rows, :, :, None]).reshape(count, -1, 1)
        x = self._columns[rows] if len(self._columns) > 1 else self._columns
        x = (roots @ x).reshape(count, y.shape[1], -1)
        sizes, axes = np.linalg.eigh(transposed(x) @ x + self._fixed[rows])
        axes /= np.sqrt(sizes := np.maximum(sizes, 1e-300))[:, None]
        along = transposed(x := x @ axes) @ y
        errors = (y - x @ along)[:, :, 0]
        objective = logs.reshape(count, -1).sum(1) + np.log(sizes).sum(1) + (errors**2).sum(1)
        return _State(objective, roots, x, errors, (axes @ along)[:, :, 0])

    def step(self, state: _State, parameters: Floats) -> tuple[Floats, Floats]:
        """Newton's, and the fall in the objective that it promises."""
        basis, forms, roots = self._structure.basis, self._structure.forms, state.roots
        count, subjects, size = roots.shape[:3]
        both = np.concatenate([state.basis, state.errors[:, :, None]], axis=2)
        both = transposed(roots) @ both.reshape(count, subjects, size, -1)
        unexplained = transposed(roots) @ roots - both @ transposed(both)
        gradient = unexplained.reshape(count, -1) @ basis.reshape(len(basis), -1).T
        moved = basis.transpose(1, 2, 0, 3).reshape(subjects, -1, size) @ both[..., -1].transpose(
            1, 2, 0
        )
        moved = np.ascontiguousarray(moved.transpose(2, 0, 1)).reshape(count, subjects, size, -1)
        moved = (roots @ moved).reshape(count, subjects * size, -1)
        fitted = transposed(state.basis) @ moved
        information = transposed(moved) @ moved - transposed(fitted) @ fitted
        slopes = 2 * np.tensordot(parameters, forms, (1, 2))
        curvature = transposed(slopes) @ information @ slopes + 2 * np.tensordot(gradient, forms, 1)
        gradient = (gradient[:, None] @ slopes)[:, 0]
        unit = np.sqrt(np.maximum(np.abs(np.diagonal(curvature, 0, 1, 2)), 1e-6))
        sizes, axes = np.linalg.eigh(curvature / unit[:, :, None] / unit[:, None])
        along = ((gradient / unit)[:, None] @ axes)[:, 0] / np.maximum(np.abs(sizes), 1e-7)
        step = -(axes @ along[:, :, None])[:, :, 0] / unit
        return step, -(step * gradient).sum(axis=1)

    def maximised(self) -> tuple[_State, Flags]:
        """With whether each feature got there."""
        going = np.arange(len(self._y))
        parameters = np.tile(self._structure.start, (len(going), 1))
        best = self.at(going, parameters)
        steps, promised = self.step(best, parameters)
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1)
        for _ in range(_MOST_STEPS):
            moving = np.abs(steps[going]).max(axis=1) > 1e-12
            if not len(going := going[(promised[going] > _CONVERGED) & moving]):
                break
            tried = self.at(going, parameters[going] + steps[going])
            better = tried.objective < best.objective[going]
            steps[going[~better]] /= 3
            if len(taken := going[better]):
                tried = tried if better.all() else _State(*(x[better] for x in tried))
                parameters[taken] += steps[taken]
                for kept, new in zip(best, tried, strict=True):
                    kept[taken] = new
                step, promised[taken] = self.step(tried, parameters[taken])
                steps[taken] = step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        return best, promised < _NEARLY


def reml(
    grid: Grid, structures: Sequence[Structure], y: Floats, columns: Floats, offset: Floats
) -> Fitted:
    """Each feature gets the first of `structures` that its values support, or else the last."""
    plain, present = (
        least_squares(y, columns, offset),
        grid.padded(~np.isnan(y.T)).transpose(2, 0, 1),
    )
    unit = np.sqrt((plain.errors**2).sum(axis=1) / present.sum(axis=(1, 2)))
    unit = np.where(unit > 0, unit, 1)[:, None]
    values, present = grid.padded((plain.errors / unit).T).transpose(2, 0, 1), present.copy()
    roots, errors = np.zeros((*values.shape, grid.shape[1])), np.zeros(values.shape)
    coefficients, used = plain.coefficients, np.full(len(y), -1)
    for number, structure in enumerate(structures):
        last = structure is structures[-1]
        counts = ((present[:, :, None] * 1.0 @ (structure.effects != 0))[:, :, 0] > 0).sum(axis=1)
        enough = ((counts >= structure.fewest) | (counts == 0)).all(axis=1)
        if not len(rows := np.flatnonzero((used < 0) & (enough | last))):
            continue
        own = grid.padded_columns(columns[rows] if columns.ndim == 3 else columns)
        likelihood = _Likelihood(structure, values[rows], present[rows], own)
        state, converged = likelihood.maximised()
        kept = converged | last
        rows = rows[kept]
        roots[rows] = state.roots[kept] / unit[rows, None, None]
        errors[rows], used[rows] = state.errors[kept].reshape(-1, *grid.shape), number
        coefficients[rows] += state.coefficients[kept] * unit[rows]
    names = [structures[x].name for x in used]
    return Fitted(
        lambda x: grid.rows(roots @ grid.padded_columns(x)),
        grid.rows(errors),
        coefficients,
        covariances=names,
    )
