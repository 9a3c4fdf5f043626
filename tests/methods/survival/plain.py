"""The survival tests as the textbooks write them, risk set by risk set: the kernel's oracle."""

from itertools import permutations, product

import numpy as np


def score_and_information(x, time, event, strata, beta, log_rank=False):
    risk, score, information = np.exp(x @ beta), 0 * beta, np.zeros((len(beta), len(beta)))
    for stratum, moment in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (time >= moment)
        tied = at_risk & event & (time == moment)
        n, d = at_risk.sum(), tied.sum()
        score = score + x[tied].sum(axis=0)
        for k in range(d):
            weights = risk * (at_risk - tied * (0 if log_rank else k / d))
            weights /= weights.sum()
            centred = x - weights @ x
            score = score - weights @ x
            factor = (n - d) / max(n - 1, 1) if log_rank else 1
            information += factor * centred.T @ (weights[:, None] * centred)
    return score, information


def chi_squared(x, time, event, strata, z, log_rank):
    beta = np.zeros(z.shape[1])
    for _ in range(8 * bool(z.size)):
        score, information = score_and_information(z, time, event, strata, beta)
        beta = beta + np.linalg.solve(information, score)
    start = np.r_[np.zeros(x.shape[1]), beta]
    score, information = score_and_information(np.c_[x, z], time, event, strata, start, log_rank)
    sizes, axes = np.linalg.eigh(information)
    return float(np.sum((score @ axes)[sizes > 1e-10] ** 2 / sizes[sizes > 1e-10]))


def among(order, present):
    """The permutation of those present that is left when the others are struck from its cycles."""
    sources = []
    for source in order[present]:
        while not present[source]:
            source = order[source]
        sources.append(source)
    return (np.cumsum(present) - 1)[sources]


def null(column, time, event, orders, strata=None, z=None):
    """A feature's chi-squared under each of `orders`. `column` is a Series."""
    present = column.notna().to_numpy()
    strata = np.zeros(len(time), int) if strata is None else strata
    z = np.empty((len(time), 0)) if z is None else z
    time, event, strata, z, x = (a[present] for a in (time, event, strata, z, column.to_numpy()))
    levels, numeric = np.unique(x), column.dtype.kind in "fi"
    log_rank = not z.size and (len(levels) == 2 or not numeric)
    x = (x[:, None] if numeric else x[:, None] == levels[1:]).astype(float)
    fitted = np.c_[strata[:, None] == np.unique(strata), z]
    x = x - fitted @ np.linalg.lstsq(fitted, x, rcond=None)[0]
    return np.array(
        [
            chi_squared(x[among(order, present)], time, event, strata, z, log_rank)
            for order in orders
        ]
    )


def every_order(strata):
    """All permutations within strata, the identity first."""
    members = [np.flatnonzero(strata == x) for x in np.unique(strata)]
    orders = np.array([np.concatenate(x) for x in product(*map(permutations, members))])
    return orders[:, np.argsort(np.concatenate(members))]


def share_reaching(values):
    return np.mean(values >= values[0] - 1e-9)
