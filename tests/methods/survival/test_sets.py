"""Combination and enrichment of survival tests, beside their definitions and a known truth."""

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, survival_test
from permpipe.engine.rearrangements import Shuffles
from tests.methods.survival import plain

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def simulated(samples, features, seed, effect=0.0):
    """The first five genes share a factor that raises the hazard, and the next five its reverse."""
    rng = np.random.default_rng(seed)
    y, factor = rng.normal(size=(samples, features)), rng.normal(size=(samples, 1))
    y[:, :10] += factor * np.repeat([1, -1], 5)[:features]
    time = rng.exponential(np.exp(-effect * factor[:, 0]))
    return pd.DataFrame(y).rename(columns="g{}".format), time, rng.random(samples) < 0.75


SETS = {x: [f"g{i}" for i in range(5 * n, 5 * n + 5)] for n, x in enumerate(["up", "down", "idle"])}


def test_combinations_equal_their_definitions():
    y, time, event = simulated(14, 4, seed=1, effect=1)
    y.iloc[2, 1] = np.nan
    orders = [np.arange(14), *Shuffles(np.arange(14), permutations=99, seed=0).draw(0, 99)]
    chi_squared = np.array([plain.null(y[j], time, event, orders) for j in y])
    p = (chi_squared[:, None, :] >= chi_squared[:, :, None] - 1e-9).mean(axis=2)
    parts = {"fisher": -2 * np.log(p), "sum_t2": chi_squared, "sum_t": np.sqrt(chi_squared)}
    sets, weights = {"first": ["g0", "g1"], "rest": ["g1", "g2", "g3"]}, np.array([1.0, 2, 3, 4])
    keys = {"combine": [*parts], "sets": sets, "weights": weights, "permutations": 99}
    found = survival_test(y, time, event, **keys).combined.set_index(["method", "set"])["p"]
    for name, values in parts.items():
        for label, rows in (("first", [0, 1]), ("rest", [1, 2, 3])):
            assert found[name, label] == pytest.approx(
                plain.share_reaching(weights[rows] @ values[rows])
            )


def test_closed_testing_of_the_largest_is_maxt():
    y, time, event = simulated(30, 4, seed=2, effect=0.7)
    table = survival_test(y, time, event, adjust=["maxt", "closed_max_t"], permutations=499).table
    assert table["p_closed_max_t"].tolist() == pytest.approx(table["p_maxt"].tolist())


@pytest.mark.parametrize("fitted", [False, True])
def test_enrichment_is_up_where_the_hazard_is(fitted):
    y, time, event = simulated(80, 60, seed=3, effect=1)
    y.iloc[::9, 0] = np.nan
    keys = {"covariates": np.arange(80) % 7} if fitted else {}
    result = survival_test(
        y, time, event, sets=SETS, combine="enrichment", permutations=999, **keys
    )
    found = result.combined.set_index("set")
    assert found["direction"][["up", "down"]].tolist() == ["up", "down"]
    assert (found["p"] < 0.02).tolist() == [True, True, False]
    members = result.tables["set_members"].merge(result.table, on="feature")
    z = np.sign(members["effect"]) * np.sqrt(members["statistic"])
    assert members["score"].tolist() == pytest.approx(z.tolist())


def test_correlated_sets_keep_their_level():
    found = [
        survival_test(
            *simulated(30, 25, seed), sets={"up": SETS["up"]}, combine=["fisher", "enrichment"],
            permutations=49, seed=seed, threads=1,
        ).combined["p"]
        for seed in range(150)
    ]  # fmt: skip
    assert np.mean(np.array(found) <= 0.2, axis=0) == pytest.approx([0.2, 0.2], abs=0.09)


def test_enrichment_refuses_features_without_a_direction():
    y, time, event = simulated(30, 25, seed=4)
    with pytest.raises(InputError, match="Leave 'site' out of `features`"):
        survival_test(y.assign(site=list("abc") * 10), time, event, sets=SETS, combine="enrichment")


def test_shards_and_sweeps_equal_the_function(project):
    y, time, event = simulated(99, 60, seed=5, effect=1)
    y = y.round(3).set_axis([f"s{i:02}" for i in range(99)])
    y.T.rename_axis("gene").to_csv(project.folder / "matrix.tsv", sep="\t")
    sheet = pd.DataFrame({"sample": y.index, "days": time.round(4), "died": event * 1})
    sheet.to_csv(project.folder / "samples.csv", index=False)
    keys = {"sets": SETS, "combine": ["enrichment", "fisher"], "adjust": ["bh", "minp"]}
    keys |= {"permutations": 600}
    design = {"dataset": "d", "method": "survival", "time": "days", "status": "died", "event": 1}
    datasets = {"d": {"matrix": "matrix.tsv", "samples": "samples.csv"}}
    project.configure(datasets=datasets, analyses={"a": design | keys}, shard_size=200).analyse()
    expected = survival_test(y, sheet["days"].set_axis(y.index), event, **keys).combined
    pd.testing.assert_frame_equal(project.table("d", "a", "combined"), expected)
    assert "2 of 3 sets are enriched (p_bh ≤ 0.05): 1 up and 1 down" in project.report("d")


def test_python_hears_of_lost_members_and_of_sets_left_unadjusted():
    sets = {"a": ["g0", "g1", "g2", "gone"], "b": ["g3"]}
    keys = {"sets": sets, "k": 2, "permutations": 99}
    for adjust, unadjusted in (("kfwer", True), (["holm", "kfwer"], False), ((), False)):
        result = survival_test(*simulated(20, 4, seed=6), adjust=adjust, **keys)
        codes = {x.code: x for x in result.notices}
        assert "20% are not" in codes["set-members-found"]
        assert ("sets-not-adjusted" in codes) == unadjusted
