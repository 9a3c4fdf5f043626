import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from permpipe import (
    InputError,
    PermpipeWarning,
    concordance_test,
    contamination_test,
    null_f_test,
    permutation_test,
)
from tests.inline import run_inline
from tests.support import Project

GROUPS = np.repeat(["a", "b"], 20)
Y = np.random.default_rng(0).normal(size=(40, 60)) + np.outer(GROUPS == "a", np.linspace(0, 2, 60))
AUTO = {"auto": True, "most": 20_000}


def contamination(y, groups, **options):
    return contamination_test(y, groups == "a", **{"direction": "negatives_lower"} | options)


def concordance(y, groups, **options):
    return concordance_test(y, y[:, -1:] + 0.1 * y[::-1], confidence=None, **options)


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (permutation_test, {}),
        (permutation_test, {"statistic": "welch"}),
        (permutation_test, {"resampling": "rotation"}),
        (contamination, {"percentages": [0, 10]}),
        (concordance, {}),
    ],
)
def test_each_row_has_the_p_of_the_first_fixed_run_with_a_hundred_counts(test, options):
    table = test(Y, GROUPS, permutations=AUTO, threads=2, **options).table
    p, used = np.zeros(len(table)), np.zeros(len(table), int)
    for count in (20_000, 16_000, 4000, 1000):
        fixed = test(Y, GROUPS, permutations=count, **options).table["p"]
        stops = (fixed * (count + 1) > 100.5) | (count == 20_000)
        p[stops], used[stops] = fixed[stops], count
    assert_array_equal(table["p"], p)
    assert_array_equal(table["permutations"], used)
    assert {1000, 4000, 20_000} <= set(used)


def test_null_p_values_are_uniform():
    y = np.random.default_rng(1).normal(size=(24, 40_000))
    p = permutation_test(y, GROUPS[8:32], permutations={"auto": True, "most": 64_000}).table["p"]
    for level in (0.5, 0.05, 0.005, 0.0005):
        expected = level * len(p)
        assert abs((p <= level).sum() - expected) < 3.5 * np.sqrt(expected) + 0.02 * expected


def test_the_joint_null_takes_ten_thousand():
    auto, fixed = (
        permutation_test(Y, GROUPS, adjust=["maxt", "minp"], combine="fisher", permutations=x)
        for x in (AUTO, 10_000)
    )
    assert_array_equal(auto.table[["p_maxt", "p_minp"]], fixed.table[["p_maxt", "p_minp"]])
    pd.testing.assert_frame_equal(auto.combined, fixed.combined)


def test_a_short_enumeration_is_taken_whole():
    result = permutation_test(Y[14:26], GROUPS[14:26], permutations="auto")
    assert result.info["exact"]
    assert set(result.table["permutations"]) == {924}


@pytest.mark.parametrize(
    ("test", "options"), [(null_f_test, {}), (permutation_test, {"pooled": 1})]
)
def test_a_pool_gets_ten_million_values(test, options):
    assert 0 <= test(Y, GROUPS, permutations="auto", **options).info["null_values"] - 10**7 < 60


def test_both_directions_of_contamination_go_through_their_own_rounds():
    both, lower = (
        contamination(Y, GROUPS, direction=x, permutations=AUTO).table
        for x in ("both", "negatives_lower")
    )
    assert_array_equal(both["p_negatives_lower"], lower["p"])


@pytest.mark.parametrize("test", [null_f_test, permutation_test, contamination, concordance])
def test_discoveries_on_the_floor_draw_advice_that_works(test):
    with pytest.warns(PermpipeWarning, match="The floor .* Set `permutations: auto`"):
        fixed = test(Y, GROUPS, permutations=200)
    auto = test(Y, GROUPS, permutations="auto")
    assert "floor" not in " ".join(auto.warnings)
    assert auto.table["p"].min() < fixed.table["p"].min() / 100


@pytest.mark.parametrize("given", ["automatic", {"auto": False}, {"auto": True, "most": 0}])
def test_mistakes(given):
    with pytest.raises(InputError, match="auto"):
        permutation_test(Y, GROUPS, permutations=given)


def study(folder, size, most):
    analysis = {"dataset": "d", "method": "permutation", "predictor": "group"}
    analysis |= {"adjust": ["bh", "maxt"], "permutations": {"auto": True, "most": most}}
    project = Project(folder)
    datasets = {"d": project.simulate(150, (14, 14))}
    return project.configure(datasets=datasets, analyses={"a": analysis}, shard_size=size)


def results(project):
    rules = ("ingest", "normalize", "permute", "sweep", "pool", "adjust")
    steps = run_inline(project.config, project.out, rules)
    text = (project.out / ".permpipe/steps" / steps[-1].id / "results.tsv").read_text()
    return text, [(x.detail["start"], x.detail["stop"]) for x in steps if x.rule == "permute"]


@pytest.mark.parametrize(
    ("size", "before"), [(700, None), (5000, 2500), (10**6, 4000), (10**6, 9000), (3000, 40_000)]
)
def test_any_shards_and_any_earlier_limit_give_the_same_results(tmp_path, size, before):
    if before:
        results(study(tmp_path / "x", size, before))
    text, ranges = results(study(tmp_path / "x", size, 20_000))
    assert text == results(study(tmp_path / "y", 10**6, 20_000))[0]
    if before in (4000, 40_000):  # a limit inside a round leaves a shard that cannot be extended
        assert sum(stop - start for start, stop in ranges) <= 20_000 - min(before or 0, 17_000)


@pytest.mark.slow
def test_a_lost_shard_is_made_again_through_snakemake(tmp_path):
    project = study(tmp_path, 8000, 20_000)
    table = project.analyse().table("d", "a")
    shards = sorted(project.out.glob("d/a/shards/*"))
    shards[1].write_text("damaged")
    project.run()
    pd.testing.assert_frame_equal(project.table("d", "a"), table)
    project.command("verify")
