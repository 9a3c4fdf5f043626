"""What is advised when an enumeration is too coarse must run, and help. Simulated data."""

import re

import numpy as np
import pandas as pd
import pytest

from permpipe import null_f_test, permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")

SIX = pd.DataFrame({"arm": list("aaabbb"), "sex": list("fmfmfm"), "site": list("uvwuvw")})
VISITS = pd.DataFrame(
    {"arm": list("aaabbb") * 2, "visit": list("xyz") * 4, "age": np.repeat([1, 2, 4, 7], 3)}
)
REPEATED = {"predictor": VISITS, "subject": np.repeat(range(4), 3)}
ROTATE, POOL = {"resampling": "rotation"}, {"pooled": True, "moderate": True}
NULL_F = {"method": null_f_test, "moderate": True, "scheme": "signs"}
DESIGNS = {
    "two groups": (6, {"predictor": SIX["arm"]}, [ROTATE, NULL_F]),
    "a joint null": (6, {"predictor": SIX["arm"], "adjust": "maxt"}, [ROTATE, POOL]),
    "a group of one": (6, {"predictor": list("abbbbb")}, [ROTATE, POOL]),
    "one sample": (5, {}, [ROTATE, POOL]),
    "two predictors": (6, {"predictor": SIX[["arm", "sex"]]}, [ROTATE]),
    "ordered": (6, {"predictor": SIX["site"], "ordered": list("uvw")}, [ROTATE]),
    "unequal terms": (
        6,
        {"predictor": SIX, "formula": "~ arm + site", "test": ["arm", "site"]},
        [ROTATE, NULL_F],
    ),
    "differences": (4, {"differences": {f"d{i}": ["g0", f"g{i}"] for i in range(1, 31)}}, [ROTATE]),
    "ranks in three groups": (
        6,
        {"predictor": SIX["site"], "statistic": "wilcoxon"},
        [ROTATE | {"statistic": "t"}],
    ),
    "one term moves whole subjects": (
        12,
        REPEATED | {"formula": "~ arm * visit", "test": ["visit", "arm:visit"]},
        [NULL_F],
    ),
    "per subject": (
        12,
        REPEATED | {"formula": "~ age + visit", "test": ["age", "visit"], "per_subject": True},
        [NULL_F],
    ),
}


def advised(remedy):
    ways = {"`resampling: rotation`": ROTATE, "`pooled: true`": POOL, "`method: null_f`": NULL_F}
    ways["t or f can be rotated"] = ROTATE | {"statistic": "t"}
    return [ways[x] for x in re.findall("|".join(ways), remedy)]


def run(y, predictor=None, method=permutation_test, **options):
    return method(y, predictor, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_each_remedy_runs_and_lowers_the_floor(design):
    samples, options, expected = DESIGNS[design]
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(samples, 200))).add_prefix("g")
    info = permutation_test(y, **options).info
    assert info["exact"]
    assert advised(info["remedy"]) == expected
    for way in expected:
        assert run(y, **options | way).info["smallest_p"] < info["smallest_p"]


def test_a_yes_or_no_outcome_is_not_sent_to_rotation():
    """Rotation would turn the exact p of 0.1 into 0.0001."""
    result = permutation_test(pd.DataFrame({"cured": [False] * 3 + [True] * 3}), SIX["arm"])
    assert result.table["p"].tolist() == [0.1]
    assert result.info["remedy"] == "Only more samples can help."


def codes(result):
    return {x.code for x in result.warnings}


@pytest.mark.parametrize("resampling", ["rotation", "permutation"])
def test_moderation_is_not_advised_alone_where_it_changes_no_p(resampling):
    y = np.random.default_rng(0).normal(size=(6, 200))
    plain, moderated, pooled = (
        permutation_test(y, SIX["arm"], resampling=resampling, permutations=99, **keys)
        for keys in ({}, {"moderate": True}, POOL)
    )
    assert moderated.table["p"].tolist() == plain.table["p"].tolist()
    assert all("null_f" in x for x in plain.warnings if "`moderate: true`" in x)
    assert "moderation-idle" in codes(moderated) - codes(pooled)


@pytest.mark.parametrize("effect", [0, 4])
def test_a_pool_that_effects_widen_names_null_f(effect):
    rng, group = np.random.default_rng(0), np.repeat(list("abc"), 3)
    y = rng.normal(size=(9, 600)) * np.sqrt(4 / rng.chisquare(4, 600))
    y[6:, :200] += effect
    keys = {"strata": list("xyz") * 3, "moderate": True, "threads": 1}
    pooled = permutation_test(y, group, pooled=True, **keys)
    said = [x for x in pooled.warnings if x.code == "pooled-null-wide" and "null_f" in x]
    found = [(x.table["p_bh"] <= 0.05).sum() for x in (pooled, null_f_test(y, group, **keys))]
    assert bool(said) == (found[1] > found[0] + 20) == bool(effect)
