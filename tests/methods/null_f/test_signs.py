"""Null-F of linear designs: the kernel against a plain twin, and what the method promises."""

import numpy as np
import pandas as pd
import pytest

from permpipe import null_f_test
from permpipe.engine.tally import add_counts, tally
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.schemes import problem_of
from tests.methods.null_f.signs_twin import null_tails

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
AUTO = {"moderate": True, "permutations": "auto"}


def dummies(labels):
    return pd.get_dummies(np.asarray(labels)).to_numpy(float)


def noise(samples, features, seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(samples, features)) * np.sqrt(6 / rng.chisquare(6, features))
    return np.where(rng.random(y.shape) < missing, np.nan, y)


def designs():
    """The arguments, then the fitted and the tested columns, and which samples share a sign."""
    group, lane = np.repeat(list("abc"), 4), np.tile([0, 1, 1, 2], 3)
    yield group, {"strata": lane}, dummies(lane), dummies(group)[:, 1:], np.arange(12)
    contrast = {"contrasts": {"x": "c - b"}, "strata": lane}
    fitted = np.c_[dummies(lane), group == "a"]
    yield group, contrast, fitted, dummies(group)[:, 2:], np.arange(12)
    age, group = np.random.default_rng(1).normal(size=21), np.repeat(["a", "b"], [4, 17])
    yield group, {"covariates": age}, np.c_[np.ones(21), age], dummies(group)[:, 1:], np.arange(21)
    time, subject = np.tile(list("xyz"), 5), np.repeat(np.arange(5), 3)
    whole = {"subject": subject, "per_subject": True}
    yield time, whole, dummies(subject), dummies(time)[:, 1:], subject


def prepared(y, groups, **keys):
    data = {x: keys.pop(x) for x in ("strata", "covariates", "subject") if x in keys}
    return problem_of(y, groups, NullFOptions(**keys), FurtherData(**data))


@pytest.mark.parametrize("moderate", [False, True])
@pytest.mark.parametrize("missing", [0, 0.08])
@pytest.mark.parametrize("design", [*designs()])
def test_the_kernel_gives_the_counts_of_a_plain_twin(design, missing, moderate):
    groups, keys, fitted, tested, units = design
    y = noise(len(groups), 37, missing=missing) * np.linspace(1, 3, len(groups))[:, None]
    problem = prepared(y, groups, **keys, moderate=moderate, permutations=9)
    result, (term,) = problem.finish(tally(problem, 0, 9, 1), 1), problem._terms
    signs = np.zeros((term.directions.count, len(y)))
    signs[:, term.directions.rows] = np.vstack([*term.directions.signs(0, 9)])
    prior = ()
    if moderate:
        prior = min(result.info["df_prior"], 1e6), result.tables["variances"]["sd_prior"] ** 2
    null = null_tails(y, fitted, tested, signs, units, *map(np.asarray, prior))
    table = result.table.dropna(subset="p")
    reached = (null <= table["p_parametric"].to_numpy()[:, None]).sum(axis=1)
    assert len(table) > 30
    assert result.info["null_values"] == len(null)
    np.testing.assert_allclose(table["p"], (1 + reached) / (1 + len(null)))


@pytest.mark.parametrize("design", [*designs()])
def test_counts_depend_on_neither_threads_nor_shards_nor_the_number_asked_for(design):
    groups, keys = design[:2]
    y = noise(len(groups), 70, missing=0.02)
    whole = tally(prepared(y, groups, **keys, permutations=150), 0, 150, 1)
    cuts = (0, 7, 7), (7, 40, 40), (40, 41, 900), (41, 150, 150)
    parts = [tally(prepared(y, groups, **keys, permutations=n), a, b, 3) for a, b, n in cuts]
    np.testing.assert_array_equal(add_counts(parts)["term 0"], whole["term 0"])


@pytest.mark.parametrize("permutations", ["auto", 50])
def test_a_terms_p_does_not_depend_on_the_other_terms(permutations):
    sheet = pd.DataFrame({"g": np.repeat(list("abcd"), 6), "s": np.tile(list("xy"), 12)})
    y = noise(24, 60, missing=0.05) + 3 * (sheet[["g"]] == "d").to_numpy()
    keys = {"moderate": True, "adjust_within": "term"}
    keys["permutations"] = {"auto": True, "most": 400} if permutations == "auto" else permutations
    contrasts = {"one": "b - a", "other": "d - (a + b + c) / 3"}
    for groups, fixed, one, both, name in (
        (sheet["g"], {}, {"contrasts": {"one": "b - a"}}, {"contrasts": contrasts}, "one"),
        (sheet, {"formula": "~ g * s"}, {"test": "s"}, {"test": ["g:s", "g", "s"]}, "s"),
    ):
        alone, listed = (null_f_test(y, groups, **fixed, **x, **keys).table for x in (one, both))
        columns = ["effect", "statistic", "p", "p_bh"]
        np.testing.assert_allclose(listed.loc[listed["term"] == name, columns], alone[columns])


def test_true_effects_do_not_reach_the_null():
    groups, lane, y = np.repeat(list("abc"), 3), np.tile([0, 1, 2], 3), noise(9, 200)
    keys = {"strata": lane, "moderate": {"trend": False}, "contrasts": "pairwise"}
    changed = y + np.c_[dummies(groups), dummies(lane)] @ noise(6, 200, seed=1) * 5
    nulls = (null_f_test(x, groups, **keys).tables["pooled_null"] for x in (y, changed))
    pd.testing.assert_frame_equal(*nulls)


def false_share(y, groups, **keys):
    """Of true nulls with p at most 0.002, over 0.002. That far out lie a study's discoveries."""
    return (
        null_f_test(y, groups, moderate=True, permutations=20, **keys).table["p"] <= 0.002
    ).mean() / 0.002


@pytest.mark.parametrize(
    ("sizes", "spreads", "contrast"),
    [
        ((4, 4), (3, 1), "b - a"),  # 3 with the denominator that loses U
        ((3, 3, 3, 3), (3, 1, 1, 1), "b - a"),
        ((3, 3, 3, 3), (3, 1, 1, 1), "(d - c) - (b - a)"),
        ((4, 12), (2, 1), "b - a"),
        ((8, 30), (3, 1), "b - a"),
    ],
)
def test_the_level_holds_where_spreads_differ(sizes, spreads, contrast):
    y = noise(sum(sizes), 30_000)
    y = y * np.repeat(spreads, sizes)[:, None]
    groups = np.repeat(list("abcd"[: len(sizes)]), sizes)
    assert false_share(y, groups, contrasts={"x": contrast}) < 1.7
