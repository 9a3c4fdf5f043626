"""Whether the rows of a subject can be taken as exchangeable."""

import numpy as np
from scipy import special

from permpipe.design.linear import residuals
from permpipe.design.terms import Design, DesignTerm
from permpipe.engine.arrays import Floats

_LEVEL = 0.01
_MANY = 20  # features, from which their share counts and not the worst of them
_MOST = 2000  # features that are looked at


def subjects_differ(design: Design, term: DesignTerm, values: Floats) -> bool:
    """Whether subjects' own effects of the term scatter more than shuffling their rows implies.

    They do when each has a slope of its own, or when visits close in time are more alike.
    """
    values = values[:, :: -(-values.shape[1] // _MOST)]
    blocks, present = design.blocks, np.isfinite(values).astype(float)
    model = np.c_[design.nuisance, term.others, term.tested]
    errors = residuals(np.nan_to_num(values), present, blocks, model)
    own = [blocks.centred(x[:, None] * present, present) for x in term.tested.T]
    effects = np.stack([blocks.sums(x * errors) for x in own], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(own) > 1:
            p = _mauchly(effects[(blocks.sums(present) == blocks.sizes.max()).all(axis=1)])
        else:
            squares = blocks.sums(own[0] ** 2)
            df = (squares > 1e-12).sum(axis=0) - 1
            left = present.sum(axis=0) - blocks.with_values(present) - model.shape[1] - df
            scatter = np.where(squares > 1e-12, effects[..., 0] ** 2 / squares, 0).sum(axis=0)
            f = scatter / df / (((errors**2).sum(axis=0) - scatter) / left)
            p = np.where(f > 1.5, special.fdtrc(df, left, f), 1)
    if len(p) > _MANY:
        return bool(np.mean(p < 0.05) > 0.05 + 3 * np.sqrt(0.05 / len(p)) + 0.1)
    return bool((p < _LEVEL / len(p)).any())


def _mauchly(effects: Floats) -> Floats:
    """Mauchly's (1940) test, for (subject, feature, column); 1 where the departure is mild."""
    subjects, features, k = effects.shape
    if subjects <= k + 2:
        return np.ones(features)
    sizes = np.linalg.eigvalsh(np.einsum("sfu,sfv->fuv", effects, effects))
    shares = np.maximum(sizes / sizes.mean(axis=1, keepdims=True), 1e-300)
    statistic = -(subjects - 1 - (2 * k * k + k + 2) / (6 * k)) * np.log(shares).sum(axis=1)
    epsilon = k / (shares**2).sum(axis=1)  # Greenhouse and Geisser's
    return np.where(epsilon < 0.85, special.chdtrc(k * (k + 1) / 2 - 1, statistic), 1)
