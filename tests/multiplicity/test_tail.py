"""P-values below the floor, against exact counts."""

from functools import cache
from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import permutation_test, survival_test
from permpipe.engine.rounds import TAIL_DRAWS
from permpipe.engine.tally import add_counts, tally
from permpipe.errors import InputError
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.multiplicity.uses import tail
from permpipe.report.paragraph import methods_paragraph
from validation.tail import SHAPES, arranged
from validation.tail_references import exact_p

pytestmark = pytest.mark.filterwarnings("ignore")
GROUP = np.arange(50) < 22
KEYS = {"tail": True, "permutations": 1000, "threads": 1}


@cache
def values(shape="normal"):
    rng = np.random.default_rng(0)
    return arranged(rng, SHAPES[shape](rng, 50), GROUP * 1.0, 12)


def assert_close(table, true, rows=3):
    estimated = (table["p_method"] == "estimated").to_numpy()
    assert estimated[true < 1e-3].all()
    assert (true < 1e-3).sum() >= rows
    assert np.abs(np.log(table["p"] / true))[estimated].max() < np.log(1.35)


def codes(result):
    return {x.code: str(x) for x in result.warnings}


@pytest.mark.parametrize("shape", SHAPES)
def test_two_groups_match_exact_counts(shape):
    x = (values(shape) - values(shape).min()).astype(int)
    table = permutation_test(values(shape), GROUP, **KEYS).table
    assert_close(table, exact_p(x[:, 0], x[GROUP].sum(axis=0), 22))
    assert table["p"].min() >= (1 - 1e-9) / comb(50, 22)


def test_each_side_of_ranks_matches_mann_and_whitney():
    y = np.argsort(np.argsort(values(), axis=0), axis=0) * 1.0
    sides = ["greater", "less"] * 6
    table = permutation_test(y, GROUP, statistic="wilcoxon", alternative=sides, **KEYS).table
    tests = zip(y.T, sides, strict=True)
    true = [stats.mannwhitneyu(x[GROUP], x[~GROUP], True, s, method="exact")[1] for x, s in tests]
    assert_close(table, np.array(true))


def test_one_sample_matches_exact_counts():
    sizes = np.abs(values("outliers")[:, 0]) + 1
    up = np.random.default_rng(1).random((50, 8)) < np.linspace(0.85, 1, 8)
    table = permutation_test(np.where(up, 1, -1) * sizes[:, None], **KEYS).table
    assert_close(table, exact_p(sizes.astype(int), sizes @ up, None))
    assert table["p"].iloc[-1] >= 2 / 2**50


def test_log_rank_matches_enumeration():
    time, event = np.arange(1.0, 41), np.arange(40) % 4 != 3
    for members in ([0, 1, 2, 4], [0, 1, 3, 5]):
        y = np.isin(np.arange(40), members)[:, None]
        exact = survival_test(y, time, event, tail=True, permutations=10**5).table
        assert exact["p_method"].tolist() == ["exact"]
        assert_close(survival_test(y, time, event, **KEYS).table, exact["p"].to_numpy(), 1)


def test_strata_match_enumeration():
    group, strata = np.arange(20) % 2 == 0, np.arange(20) % 4 < 2
    y = np.random.default_rng(2).normal(size=(20, 6)) + 2.2 * group[:, None]
    exact = permutation_test(y, group, strata=strata, permutations=10**5).table["p"]
    assert_close(permutation_test(y, group, strata=strata, **KEYS).table, exact.to_numpy())


def test_only_small_p_and_their_classical_adjustments_change():
    y = np.c_[values(), np.random.default_rng(3).normal(size=(50, 5))]
    keys = KEYS | {"adjust": ["holm", "maxt"]}
    result = permutation_test(y, GROUP, **keys)
    plain = permutation_test(y, GROUP, **keys | {"tail": False})
    counted = result.table["p_method"] == "counted"
    assert counted.any()
    assert result.table["p"][counted].equals(plain.table["p"][counted])
    assert result.table["p_maxt"].equals(plain.table["p_maxt"])
    assert result.table["p_holm"].min() == pytest.approx(17 * result.table["p"].min())
    assert "p_method" not in plain.table
    assert "`tail: true`" in codes(plain)["discoveries-on-floor"]
    assert "discoveries-on-floor" not in codes(result)
    assert "Skovgaard" in methods_paragraph("Tested.", result, {})


def test_a_row_depends_on_neither_threads_nor_the_other_rows():
    table = permutation_test(values("ties"), GROUP, **KEYS).table
    other = permutation_test(values("ties")[:, :3:-1], GROUP, **KEYS | {"threads": 2}).table
    assert other["p"].tolist() == table["p"].tolist()[:3:-1]


def test_rounds_stop_sooner_however_they_are_cut():
    options = PermutationOptions(tail=True, permutations={"auto": True, "most": 70_000})
    problem, counts = PermutationProblem(values(), GROUP, options), {}
    for spans in ([(0, 16_000)], [(16_000, 30_000), (30_000, 64_000)], [(64_000, 70_000)]):
        counts = add_counts([counts, *(tally(problem, *span, 1, counts) for span in spans)])
    table = problem.finish(counts, 1).table
    pd.testing.assert_frame_equal(table, problem.finish(tally(problem, 0, 70_000, 1), 1).table)
    assert set(table.query("p_method == 'estimated'")["permutations"]) == {TAIL_DRAWS}


def test_an_estimate_that_the_counts_refute_leaves_the_rounds_as_they_were(monkeypatch):
    monkeypatch.setattr(tail, "_estimates", lambda _, __, rows, ___: (0.2, False))
    rounds = {"permutations": {"auto": True, "most": 70_000}}
    table = permutation_test(values(), GROUP, **KEYS | rounds).table
    plain = permutation_test(values(), GROUP, **rounds).table
    pd.testing.assert_frame_equal(table.drop(columns="p_method"), plain)
    assert table["p_method"].iloc[-1] == "floor"


def test_a_score_past_the_tilts_gets_an_upper_bound():
    x = np.arange(60.0)
    row = permutation_test(x[:, None], x, statistic="pearson", **KEYS).table.iloc[0]
    assert row["p_method"] == "upper_bound"
    assert 1e-81 < row["p"] < 1e-20  # 2 / 60! is the truth


def test_a_statistic_without_an_estimate_keeps_its_floor_and_says_so():
    result = permutation_test(values(), GROUP, statistic=lambda y, x: y[:22].mean(0), **KEYS)
    assert "tail-unavailable" in codes(result)
    assert set(result.table["p_method"]) <= {"counted", "floor"}
    assert "tail" not in codes(result).get("discoveries-on-floor", "")


def test_rotation_has_the_normal_theory_p():
    table = permutation_test(values(), GROUP, resampling="rotation", **KEYS).table
    assert_close(table, stats.ttest_ind(values()[GROUP], values()[~GROUP]).pvalue)


def test_a_pool_is_refused():
    with pytest.raises(InputError, match=r"`tail`.*`pooled`"):
        permutation_test(values(), GROUP, pooled=True, **KEYS)


def test_welch_keeps_its_floor_where_values_are_missing():
    y = np.random.default_rng(0).normal(size=(50, 2)) + 1.5 * GROUP[:, None]
    y[:3, 1] = np.nan
    result = permutation_test(y, GROUP, statistic="welch", **KEYS)
    assert result.table["p_method"].tolist() == ["estimated", "floor"]
    assert "tail-unavailable" in codes(result)
