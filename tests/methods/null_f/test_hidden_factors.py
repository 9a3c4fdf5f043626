"""`hidden_factors`, on simulated data whose factors and effects are known."""

import numpy as np
import pandas as pd
import pytest

from permpipe import null_f_test
from permpipe.design.diagnostics.factors import matching_column
from permpipe.errors import InputError, Unsupported
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.hidden.advice import advised
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.schemes import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.warnings.PermpipeWarning")

GENES = 1000
GROUP = np.repeat(["a", "b"], 12)
TREATED = (GROUP == "b").astype(float)
BATCH = np.r_[np.arange(12) < 3, np.arange(12) < 9].astype(float)
BALANCED = np.arange(24) % 2.0


def simulated(batch=BATCH, size=2.0, strength=TREATED, changed=100, seed=0):
    """The first genes are changed."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(len(batch), GENES)) * np.sqrt(8 / rng.chisquare(8, GENES))
    y += np.outer(batch, rng.normal(0, size, GENES))
    y[:, :changed] += np.outer(strength, rng.choice([-2.0, 2.0], changed))
    return y


def run(y, groups=GROUP, **keys):
    usual = {"hidden_factors": "auto", "moderate": True, "permutations": 20, "threads": 1}
    return null_f_test(y, groups, **usual | keys)


def codes(result):
    return {x.code for x in (*result.info["notes"], *result.warnings)}


def scores(result):
    table = result.tables["hidden_factors"].query("used")
    return table["score"].to_numpy().reshape(table["factor"].max(), -1).T


@pytest.mark.parametrize("missing", [0, 0.1])
def test_a_confounded_batch_is_removed(missing):
    y = simulated()
    y[np.random.default_rng(1).random(y.shape) < missing] = np.nan
    result = run(y)
    table = result.table
    assert result.info["hidden_factors"] == 1
    assert abs(np.corrcoef(scores(result)[:, 0], BATCH)[0, 1]) > 0.99
    assert (table["p"][100:] < 0.05).mean() == pytest.approx(0.05, abs=0.025)
    assert (table["p_without_factors"][100:] < 0.05).mean() > 0.15
    assert (table["p_bh"][:100] <= 0.05).sum() > 60


@pytest.mark.parametrize("groups", [GROUP, np.tile(["a", "b", "c"], 8)])
@pytest.mark.parametrize("moderate", [False, True])
def test_the_fit_is_that_with_the_scores_as_covariates(groups, moderate):
    y, keys = simulated(), {"moderate": moderate, "strata": np.arange(24) // 2 % 2}
    y[0, :5] = np.nan
    result = run(y, groups, hidden_factors=2, **keys)
    known = run(y, groups, hidden_factors=0, covariates=scores(result), **keys)
    for name in ("effect", "effect_lower", "statistic", "p_parametric"):
        np.testing.assert_allclose(result.table[name], known.table[name], rtol=1e-7)
    plain = run(y, groups, hidden_factors=0, **keys).table
    for name in ("effect", "p"):
        np.testing.assert_array_equal(result.table[f"{name}_without_factors"], plain[name])


@pytest.mark.parametrize("groups", [GROUP, np.tile(["a", "b", "c"], 8), np.tile(["a", "b"], 45)])
def test_the_null_follows_theory_where_the_model_holds(groups):
    batch = np.random.default_rng(2).normal(size=len(groups))
    y = simulated(batch, strength=0 * batch)
    null = run(y, groups, hidden_factors=1).tables["pooled_null"].set_index("tail_f")
    assert null.loc[[0.5, 0.05], "tail_pooled"].tolist() == pytest.approx([0.5, 0.05], rel=0.12)


@pytest.mark.parametrize(
    ("y", "groups"),
    [
        (simulated(size=0), GROUP),
        (simulated()[9:15], GROUP[9:15]),
        (simulated()[:, :20], GROUP),
    ],
    ids=["independent noise", "3 against 3", "few features"],
)
def test_auto_takes_none_and_changes_nothing(y, groups):
    result, plain = run(y, groups), run(y, groups, hidden_factors=0, scheme="signs")
    assert result.info["hidden_factors"] == 0
    assert "hidden-factors" in codes(result)
    assert result.tables["hidden_factors"].empty
    pd.testing.assert_frame_equal(result.table[plain.table.columns], plain.table)
    assert result.table["p_without_factors"].equals(plain.table["p"])
    assert not any(x.startswith("residual-factor") for x in codes(plain))


@pytest.mark.parametrize("varying", [0.3, 1])
@pytest.mark.parametrize("batch", [0, 4])
def test_an_effect_that_is_a_factor_is_left_in(varying, batch):
    strength = TREATED * np.random.default_rng(3).gamma(varying**-2, varying**2, 24)
    y = simulated(BALANCED, batch, strength, changed=500)
    result = run(y)
    assert result.info["hidden_factors"] == bool(batch)
    assert not result.tables["hidden_factors"]["used"].all()
    assert "hidden-factor-goes-with-term" in codes(result)
    assert "hidden-factor-goes-with-term" in codes(run(y, hidden_factors=2))


@pytest.mark.parametrize(
    "strength",
    [
        TREATED + np.random.default_rng(0).normal(0, 0.3, 24),
        np.r_[1, TREATED[1:-1], 0],
    ],
    ids=["varying in both groups", "two labels swapped"],
)
def test_so_is_one_that_the_controls_show_too(strength):
    result = run(simulated(size=0, strength=strength, changed=400))
    assert result.info["hidden_factors"] == 0
    assert (result.table["p_bh"] <= 0.05).sum() > 250


def test_and_one_beside_two_controls():
    groups = np.arange(14) > 1
    strength = groups * np.random.default_rng(0).normal(1.5, 0.7, 14)
    assert run(simulated(0 * strength, 0, strength, 400), groups).info["hidden_factors"] == 0


def test_a_loss_of_discoveries_is_told():
    y = simulated(size=0, strength=TREATED + 0.3 * BALANCED * TREATED, changed=400)
    assert "hidden-factors-remove-discoveries" in codes(run(simulated(size=4)))
    assert "hidden-factors-remove-discoveries" not in codes(run(simulated(BALANCED)))
    assert "hidden-factors-remove-discoveries" not in codes(run(y))


@pytest.mark.parametrize("wanted", [0, "auto"])
def test_a_small_groups_noise_is_no_factor(wanted):
    groups = np.arange(20) < 4
    y = simulated(np.zeros(20), 0, np.zeros(20)) * (1 + groups)[:, None]
    result = run(y, groups, hidden_factors=wanted, scheme="signs")
    assert not result.info.get("hidden_factors") and "residual-factor" not in codes(result)


def test_empty_arrays_are_not_the_features_gaps():
    y = simulated(BALANCED)
    y[:5] = np.nan
    assert run(y).info["hidden_factors"] == 1


def test_half_the_genes_raised_are_not_taken_for_the_factor():
    y = simulated(size=0, changed=0) + np.outer(BALANCED, np.linspace(0, 3, GENES)[::-1])
    y[:, ::2] += 4 * TREATED[:, None]
    assert run(y).table["effect"][1::2].mean() == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("wanted", [0, "auto"])
def test_a_sample_without_values(wanted):
    y = simulated(BALANCED)
    y[0] = np.nan
    p = run(y, hidden_factors=wanted).table["p"]
    assert p.notna().all()
    assert (p[100:] < 0.05).mean() < 0.08


def test_order_threads_and_ranges_change_nothing():
    y, order = simulated(), np.random.default_rng(4).permutation(GENES)
    p = run(y).table["p"].to_numpy()
    np.testing.assert_allclose(run(y[:, order], threads=3).table["p"], p[order], rtol=1e-9)


def test_chosen_features_take_their_factors_from_all():
    y, options = simulated(), NullFOptions(hidden_factors=1, moderate=True, permutations=20)
    problem = problem_of(y[:, :30], GROUP, options, FurtherData(background=y))
    table = problem.finish(problem.tally(0, 20), 1).table
    np.testing.assert_allclose(table["statistic"], run(y).table["statistic"][:30])


def test_each_term_and_sample_is_listed():
    y = pd.DataFrame(simulated(np.repeat(BALANCED, 2), strength=np.zeros(48))).rename("s{}".format)
    groups = np.repeat(["a", "b", "c"], 16)
    result = run(y, groups, subject=np.arange(48) // 2, contrasts="pairwise", least_effect=0.1)
    table = result.tables["hidden_factors"]
    assert table["term"].unique().tolist() == result.table["term"].unique().tolist()
    assert table["sample"].tolist() == 3 * y.index.tolist()
    np.testing.assert_array_equal(table["score"][::2], table["score"][1::2])


@pytest.mark.parametrize(
    ("features", "keys", "error"),
    [
        (GENES, {"hidden_factors": 20}, Unsupported),
        (20, {"hidden_factors": 1}, Unsupported),
        (GENES, {"hidden_factors": -1}, InputError),
        (GENES, {"hidden_factors": True}, InputError),
    ],
)
def test_refusals(features, keys, error):
    with pytest.raises(error, match="hidden_factors"):
        run(simulated()[:, :features], **keys)


def test_the_note_of_a_factor_is_not_taken_for_that_of_subjects():
    result = run(simulated(BALANCED), hidden_factors=0)
    assert "residual-factor" in codes(result) and "by_subject" not in result.info


@pytest.mark.parametrize("scheme", ["within", "signs"])
def test_without_the_key_a_notice_names_the_column(scheme):
    options, data = NullFOptions(scheme=scheme, moderate=True), FurtherData()
    strong = np.r_[np.arange(12) < 2, np.arange(12) < 10].astype(float)
    for batch, code in ((BALANCED, "residual-factor"), (strong, "residual-factor-goes-with-term")):
        y, sheet = simulated(batch), pd.DataFrame({"arm": GROUP, "day": batch.astype(str)})
        problem = advised(problem_of(y, GROUP, options, data), y, GROUP, options, data, sheet)
        (notice,) = (x for x in (*problem.notes, *problem.warnings) if x.key == "hidden_factors")
        assert notice.code == code
        assert "column day" in notice


def test_a_column_matches_only_beyond_chance():
    rng = np.random.default_rng(5)
    sheet = pd.DataFrame(rng.normal(size=(24, 30))).astype(str).rename(columns=str)

    def match(factor):
        factor = (factor - factor.mean()) / factor.std() / np.sqrt(24)
        return matching_column(sheet, factor[:, None], 23, lambda x: x - x.mean(axis=0))

    assert match(rng.normal(size=24)) is None
    found = match(sheet["7"].to_numpy(float) + rng.normal(0, 0.3, 24))
    assert (found.column, found.is_number) == ("7", True)
