"""Whatever lines a warning advises are accepted, and end that warning. All data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from permpipe import InputError
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.schemes import problem_of
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from tests.design.trials import CLOSE, HIGH, UNEQUAL, confounded, dose, trial

CODES = {"visits-differ", "dropout-follows-values", "slopes-unequally-known", "subjects-differ"}
CODES |= {"straight-line-misfits", "unequal-spread", "unequal-spread-in-features", "skewed-values"}
LINES = re.compile(r"((?:`\w+: \w+`(?: \(.*?\))?(?: and )?)+)(?: without ((?:`\w+`(?: and )?)+))?")
KEYS = [
    {},
    {"moderate": True},
    {"pooled": True, "moderate": True},
    {"resampling": "rotation"},
    {"resampling": "scores"},
    {"nuisance": "huh_jhun"},
    {"per_subject": True},
    {"tail": True},
    {"adjust": ["maxt"], "bounds": True},
    {"combine": ["fisher"]},
    {"statistic": "wilcoxon", "alternative": "greater"},
    {"statistic": "t", "margin": 0.1, "alternative": "equivalent"},
    {"statistic": "t", "margin": -0.1, "alternative": "greater"},
    *({"statistic": x} for x in ("f", "sum", "welch", "kruskal", "spearman")),
]


def repeated(setting, **keys):
    y, sheet = trial(0, features=2, empty=True, **setting)
    return y, sheet if keys else sheet["arm"], keys, {"subject": sheet["id"]}


def own_slopes():
    y, sheet, keys, data = repeated({}, formula="~ week")
    return y + np.sin(sheet[["id"]].to_numpy()) * sheet[["week"]].to_numpy(), sheet, keys, data


def bent(family):
    y, exposed, z = confounded(0, family, features=2)
    return y, exposed, {}, {"covariates": z}


def noisy_group(count, **data):
    groups = np.array(list("abc"))[np.maximum(np.arange(90) % count * (np.arange(90) > 11), 1)]
    groups[:12] = "a"
    y = np.random.default_rng(0).normal(size=(90, 2)) * np.where(groups == "a", 6, 1)[:, None]
    return y, groups, {}, data


SKEWED = np.random.default_rng(0).exponential(size=(90, 2)) ** 2
STUDIES = {
    "unequal dropout": repeated(UNEQUAL, formula="~ arm * week", test="arm:week"),
    "means": repeated(UNEQUAL),
    "profiles": repeated(HIGH, formula="~ arm * visit", test="arm:visit"),
    "close visits": repeated(CLOSE, formula="~ arm * week", test="arm:week"),
    "own slopes": own_slopes(),
    "yes or no": bent("binomial"),
    "counts": bent("poisson"),
    "dose": (*dose(0, 5, features=2), {}, {}),
    "two groups": noisy_group(2),
    "three groups": noisy_group(3),
    "strata": noisy_group(2, strata=np.arange(90) % 2),
    "one sample": (SKEWED, None, {}, {}),
}


def warned(y, predictor, keys, data):
    keys = dict(keys)
    if keys.pop("method", "permutation") == "null_f":
        return problem_of(y, predictor, NullFOptions(**keys), FurtherData(**data)).warnings
    return PermutationProblem(y, predictor, PermutationOptions(**keys), **data).warnings


def followed(notice, keys):
    """Each way that it offers."""
    for wanted, gone in LINES.findall(notice):
        new = yaml.safe_load("\n".join(re.findall(r"`(\w+: \w+)`", wanted)))
        yield {key: x for key, x in keys.items() if f"`{key}`" not in gone} | new


@pytest.mark.parametrize("study", STUDIES)
def test_over_the_keys(study):
    y, predictor, stated, data = STUDIES[study]
    null_f = {"method": "null_f", "moderate": True, "scheme": "signs"}
    tried = 0
    for keys in (stated | x for x in (*KEYS, null_f)):
        # Scores have advice of their own on skew, which holds for counts only.
        own = ["skewed-values"] * (keys.get("resampling") == "scores")
        try:
            notices = [
                x for x in warned(y, predictor, keys, data) if x.code in CODES and x.code not in own
            ]
        except (InputError, ValueError):
            continue
        for notice in notices:
            for advised in followed(notice, keys):
                again = [x for x in warned(y, predictor, advised, data) if x.code == notice.code]
                assert not any(map(LINES.search, again)), (keys, notice)
                tried += 1
    assert tried >= 5


def test_few_samples_are_not_sent_to_scores_outright():
    y, doses = dose(0, 5, features=200)
    (said,) = (x for x in warned(y[::4], pd.Series(doses[::4]), {}, {}) if x.code in CODES)
    assert "From 20 samples" in said
