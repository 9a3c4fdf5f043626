"""What is advised when an enumeration is too coarse must run, and help. Simulated data."""

import re

import numpy as np
import pandas as pd
import pytest

from permpipe import permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")

SIX = pd.DataFrame({"arm": list("aaabbb"), "sex": list("fmfmfm"), "site": list("uvwuvw")})
VISITS = pd.DataFrame(
    {"arm": list("aaabbb") * 2, "visit": list("xyz") * 4, "age": np.repeat([1, 2, 4, 7], 3)}
)
REPEATED = {"predictor": VISITS, "subject": np.repeat(range(4), 3)}
ROTATE, POOL = {"resampling": "rotation"}, {"pooled": True, "moderate": True}
DESIGNS = {
    "two groups": (6, {"predictor": SIX["arm"]}, [ROTATE, POOL]),
    "two predictors": (6, {"predictor": SIX[["arm", "sex"]]}, [ROTATE]),
    "ordered": (6, {"predictor": SIX["site"], "ordered": list("uvw")}, [ROTATE]),
    "unequal terms": (
        6,
        {"predictor": SIX, "formula": "~ arm + site", "test": ["arm", "site"]},
        [ROTATE],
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
        [POOL],
    ),
    "per subject": (
        12,
        REPEATED | {"formula": "~ age + visit", "test": ["age", "visit"], "per_subject": True},
        [POOL],
    ),
}


def advised(remedy):
    ways = {"`resampling: rotation`": ROTATE, "`pooled: true`": POOL}
    ways["t or f can be rotated"] = ROTATE | {"statistic": "t"}
    return [ways[x] for x in re.findall("|".join(ways), remedy)]


@pytest.mark.parametrize("design", DESIGNS)
def test_each_remedy_runs_and_lowers_the_floor(design):
    samples, options, expected = DESIGNS[design]
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(samples, 60))).add_prefix("g")
    info = permutation_test(y, **options).info
    assert info["exact"]
    assert advised(info["remedy"]) == expected
    for way in expected:
        assert permutation_test(y, **options | way).info["smallest_p"] < info["smallest_p"]


def test_a_yes_or_no_outcome_is_not_sent_to_rotation():
    """Rotation would turn the exact p of 0.1 into 0.0001."""
    result = permutation_test(pd.DataFrame({"cured": [False] * 3 + [True] * 3}), SIX["arm"])
    assert result.table["p"].tolist() == [0.1]
    assert result.info["remedy"] == "Only more samples can help."
