"""Seeded calls that combine subjects, terms, mixed tables, pooling, rounds and adjustments.

It runs under the earlier commit too, so it imports nothing else from the tests.
"""

import pickle
import random
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import permpipe

CALLS = 500


def _simulated(pick, rng):
    subjects, visits = pick.choice([6, 8, 12, 24]), pick.choice([1, 2, 2, 3])
    ids = np.arange(subjects).repeat(visits)
    sheet = pd.DataFrame({"id": ids, "arm": np.where(ids % 2, "new", "old")})
    sheet["sex"], sheet["dose"] = np.where(ids // 2 % 2, "f", "m"), np.array([*"abc"])[ids % 3]
    sheet["visit"], sheet["age"] = [*"uvw"][:visits] * subjects, rng.normal(size=subjects)[ids]
    values = rng.normal(5, 1, (len(ids), pick.choice([3, 5, 30]))).round(pick.choice([1, 3]))
    y = pd.DataFrame(values).rename(columns="g{}".format)
    y["g0"] += 2 * (ids % 2)
    if pick.random() < 0.4:
        y.iloc[rng.integers(len(ids), size=3), 1] = np.nan
    if pick.random() < 0.3:  # which no term within subjects can test
        y["g2"] = rng.normal(size=subjects)[ids]
    return y, sheet


def _survival(pick, rng, y, sheet, keys):
    ids = sheet["id"].to_numpy()
    time, event = np.ceil(rng.exponential(5, len(ids)))[ids], (rng.random(len(ids)) < 0.8)[ids]
    for key, column in (("covariates", "age"), ("strata", "sex")):
        if pick.random() < 0.3:
            keys[key] = sheet[column]
    return permpipe.survival_test(y.assign(dose=sheet["dose"]), time, event, subject=ids, **keys)


def _permutation(pick, rng, y, sheet, keys):
    predictor = sheet[pick.choice(["arm", "dose"])]
    if pick.random() < 0.5:
        formula = pick.choice(["arm + sex", "dose + age", "arm + visit", "arm + visit + arm:visit"])
        keys |= {"formula": f"~ {formula}", "test": formula.split(" + "), "subject": sheet["id"]}
        predictor = sheet
    elif pick.random() < 0.3:
        predictor, keys["strata"] = sheet["visit"], sheet["id"]
    if (kind := pick.random()) < 0.35:
        keys |= {"pooled": pick.random() < 0.8, "moderate": pick.random() < 0.6}
    elif kind < 0.55:
        y["answer"] = rng.choice(["yes", "no"], len(y))[sheet["id"]]
        if pick.random() < 0.3:  # one statistic, with unequal degrees of freedom
            y["site"] = rng.choice([*"vwxyz"], len(y))[sheet["id"]]
            y, keys["statistic"] = y[["answer", "site"]], {"answer": "chisq"}
    else:
        keys["statistic"] = pick.choice(["t", "wilcoxon", "welch", "sum", "spearman"])
    sets = {"a": ["g0", "g1", "g2", "g3"], "b": ["g5", "g6", "g9"]}
    rare = [{"combine": "fisher"}, {"combine": "enrichment", "sets": sets}, {"weights": {"g0": 2}}]
    for extra in [*rare, {"adjust": "closed_fisher"}, {"alternative": {"g0": "less"}}]:
        keys |= extra if pick.random() < 0.08 else {}
    return permpipe.permutation_test(y, predictor, **keys)


def results():
    """Those that the commit can compute."""
    found = {}
    for seed in range(CALLS):
        pick, rng = random.Random(seed), np.random.default_rng(seed)
        keys = {"permutations": pick.choice([150, 700, {"auto": True, "most": 12_000}])}
        if pick.random() < 0.4:
            keys |= {"adjust": pick.sample(["bh", "maxt", "minp", "kfwer"], 2), "k": 2}
        test = _survival if pick.random() < 0.2 else _permutation
        try:
            with warnings.catch_warnings(action="ignore"):
                result = test(pick, rng, *_simulated(pick, rng), keys)
        except (permpipe.InputError, AttributeError, KeyError, TypeError):
            continue
        tables = {"results": result.table, **result.tables}
        found[f"random call {seed}"] = tables, dict(result.info), result.warnings
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(results()))
