"""Null-F with signs as docs/null-f.md states it: one feature and one draw at a time."""

import numpy as np
from scipy import linalg


def _span(columns):
    u, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return u[:, sizes > 1e-4]


def _geometry(nuisance, tested):
    others = linalg.orth(nuisance) if nuisance.size else nuisance
    w = _span(tested - others @ (others.T @ tested))
    return w, np.eye(len(w)) - others @ others.T - w @ w.T


def null_values(y, nuisance, tested, signs, units, prior_df=0.0, prior_variance=None):
    """Every F− with its feature, and by feature its residual degrees of freedom and its share of
    the squares. `signs` has a column for each sample."""
    samples, q = tested.shape
    prior = np.zeros(y.shape[1]) if prior_variance is None else prior_df * prior_variance
    errors, room, models = np.zeros(y.shape), np.zeros(y.shape), []
    for g, values in enumerate(y.T):
        own = ~np.isnan(values)
        w, p = _geometry(nuisance[own], tested[own])
        errors[own, g] = p @ values[own] / np.sqrt(values[own] @ p @ values[own] + prior[g])
        room[own, g] = np.where(np.diag(p) > 1e-9, np.diag(p), 0)
        models.append((own, w, p))
    scaled, added = errors * np.sqrt(room.mean() / np.mean(errors**2)), 100 * room.mean()
    sigma = (scaled @ scaled.T + added * np.eye(samples)) / (
        np.sqrt(room) @ np.sqrt(room).T + added
    )
    sigma *= np.equal.outer(units, units)
    values = []
    for g, (own, w, p) in enumerate(models):
        df = prior_df + round(np.trace(p)) - q
        if w.shape[1] < q or round(np.trace(p)) <= q:
            continue
        absorbed = (np.eye(own.sum()) - p) @ sigma[np.ix_(own, own)] @ w
        for s in signs[:, own] * np.maximum(room[own, g] ** 2, 0.5):
            u, v = _span(p @ (s[:, None] * w)), _span(p @ (s[:, None] * absorbed))
            if u.shape[1] == q:
                between, lost = (np.sum((x.T @ errors[own, g]) ** 2) for x in (u, v))
                values.append((between / q / ((1 - lost) / df), g))
    f, owner = np.transpose(values)
    return f, owner.astype(int), room.sum(axis=0).round(), np.square(errors).sum(axis=0)
