"""Simulated studies in which no tested term has an effect."""

import numpy as np
import pandas as pd
from scipy.special import expit

UNEQUAL, HIGH, CLOSE = {"leave": (0.5, 0.1), "curve": 3}, {"after_high": (0.7, 0.2)}, {"close": 3}


def trial(seed, features=1, leave=(0, 0), after_high=(0, 0), curve=0, close=0, late=0, empty=False):
    """Two arms of 30 with five visits. `late` scatters the times, and `empty` keeps the rows of
    missed visits. The pairs are each arm's chance."""
    rng, ids, visit = np.random.default_rng(seed), np.repeat(range(60), 5), np.tile(range(5), 60)
    arm, early = ids // 30, ids % 30 < close
    week = np.where(
        early & (visit == 1), 0.3, 4 * visit + late * rng.normal(size=300) * (visit > 0)
    )
    y = rng.normal(size=(60, features))[ids] + rng.normal(size=(300, features))
    leaves = (y > 1.2) & (rng.random(y.shape) < np.array(after_high)[arm, None])
    leaves = leaves.reshape(60, 5, -1)
    y[(np.cumsum(leaves, axis=1) > leaves).reshape(y.shape)] = np.nan
    last = np.where(rng.random(60)[ids] < np.array(leave)[arm], rng.choice([1, 2], 60)[ids], 4)
    y[visit > np.where(early, 1, last)] = np.nan
    y += curve * (1 - np.exp(-week[:, None] / 4))
    sheet = pd.DataFrame({"id": ids, "arm": np.array(["drug", "placebo"])[arm], "week": week})
    sheet["visit"] = [f"week {4 * x}" for x in visit]
    kept = empty | ~np.isnan(y).all(axis=1)
    return y[kept], sheet[kept].reset_index(drop=True)


def dose(seed, rise, features=1):
    doses = np.repeat([0, 1, 3, 10, 30, 100.0], 10)
    noise = np.random.default_rng(seed).normal(size=(60, features))
    return noise * (1 + rise * doses / 100)[:, None], doses


def confounded(seed, family, features=1):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=200)
    exposed, line = rng.random(200) < expit(1.5 * z - 1.5), np.tile(z[:, None], features)
    if family == "poisson":
        return 1.0 * rng.poisson(np.exp(line)), exposed, z
    return 1.0 * (rng.random(line.shape) < expit(1.5 * line - 2)), exposed, z
