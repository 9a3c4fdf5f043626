"""The weighted sum of the studies' z-scores (Stouffer's method), and its null distribution."""

import numpy as np
from scipy import special

from permpipe.engine.arrays import Floats
from permpipe.methods.meta.studies import Studies

# Quadrature over the genes' true variances, by their normal deviates.
_DEVIATES, _CHANCES = np.polynomial.hermite_e.hermegauss(9)
_CHANCES = _CHANCES / _CHANCES.sum()
_GRID = (np.arange(60) + 0.5) / 60


def added(studies: Studies, side: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's z and p, and its p without each study."""
    terms, squares = studies.weights * np.nan_to_num(studies.z), studies.weights**2
    total, variance = terms.sum(axis=1, keepdims=True), squares.sum(axis=1, keepdims=True)
    variance[variance == 0] = np.nan
    others = (total - terms) / np.sqrt(np.where(studies.shared, variance - squares, np.nan))
    z = np.hstack([total / np.sqrt(variance), others])
    toward = np.where(side[:, None] == 0, np.abs(z), side[:, None] * z)
    excess = np.array([_variances(studies, x) for x in range(len(studies.names))]) - 1
    if excess.any():
        # The root gives the sum its true kurtosis: for one study, that of a normal.
        shares = squares / variance
        scales = 1 + np.sqrt(np.maximum(1 - (shares**2).sum(axis=1), 0)) * (shares @ excess).T
        tail = sum(
            chance * special.ndtr(-toward / np.sqrt(scale)[:, None])
            for chance, scale in zip(_CHANCES, scales, strict=True)
        )
    else:
        tail = special.ndtr(-toward)
    p = np.clip(tail * np.where(side == 0, 2, 1)[:, None], 1e-300, 1)
    alone = studies.present.sum(axis=1) == 1
    return z[:, 0], np.where(alone, np.fmax.reduce(studies.p, axis=1), p[:, 0]), p[:, 1:]


def _variances(studies: Studies, column: int) -> Floats:
    """Of a study's z under the null, for a gene at each of `_DEVIATES`.

    A moderated p from a pooled null is uniform over all genes, but not for each: a gene that varies
    more than the prior expects has a wide z. It has in every batch, so that does not average out,
    and the sum is a mixture of normals with heavier tails than one.
    """
    info = studies.results[studies.names[column]].info
    prior, own = info.get("df_prior", np.inf), studies.df[studies.present[:, column], column]
    if not (info.get("pool") and prior < 1e3 and len(own)):
        return np.ones(len(_DEVIATES))
    df = max(float(np.median(own)) - prior, 1)
    ratio = (prior / special.chdtri(prior, special.ndtr(_DEVIATES)))[:, None, None]
    effects, errors = special.chdtri(1, _GRID)[:, None], special.chdtri(df, _GRID)
    # z² is nearly proportional to log(1 + t² / df).
    squares = np.log1p(ratio * effects / (prior + ratio * errors)).mean(axis=(1, 2))
    return np.asarray(squares / (_CHANCES @ squares))
