"""Permutation p-values beside enumeration and the plain twin of the kernel."""

import numpy as np
import pandas as pd
import pytest

from permpipe import survival_test
from permpipe.engine.rearrangements import Shuffles
from tests.methods.survival import plain

pytestmark = pytest.mark.filterwarnings(
    "ignore::permpipe.warnings.FewEventsWarning", "ignore::permpipe.warnings.IdleStrataWarning"
)


def table_of(*arguments, **options):
    return survival_test(*arguments, **{"threads": 1} | options).table


def simulated(samples, features, seed=0):
    rng = np.random.default_rng(seed)
    y = pd.DataFrame(rng.normal(size=(samples, features)).round(1))
    time = np.ceil(rng.exponential(np.exp(-y[0].to_numpy())) * 4)
    return y, time, rng.random(samples) < 0.75


SMALL = pd.DataFrame(
    {
        "arm": list("ababba"),
        "stage": list("xyzzyx"),
        "marker": [5.1, 5.3, 5.2, 5.2, 5.7, 5.1],
        "gapped": [0.3, np.nan, 0.1, 0.9, np.nan, 0.4],
        "gapped_stage": ["x", "y", None, "z", "z", "x"],
    }
)
TIME, EVENT = np.array([2.0, 2, 3, 1, 5, 2]), np.array([1, 1, 1, 1, 0, 0], bool)


@pytest.mark.parametrize(
    ("strata", "z"),
    [([0] * 6, None), ([0, 0, 1, 1, 1, 0], None), ([0, 0, 1, 1, 1, 0], [1.0, 0, 1, 0, 1, 1])],
)
def test_small_p_values_equal_enumeration(strata, z):
    strata, z = np.array(strata), z and np.array(z)[:, None]
    names = list(SMALL)[: 3 if z is not None else None]
    orders = plain.every_order(strata)
    nulls = [plain.null(SMALL[name], TIME, EVENT, orders, strata, z) for name in names]
    expected = dict(zip(names, map(plain.share_reaching, nulls), strict=True))
    # Alone, without gaps and with them, each takes another way to enumerate.
    for chosen in (*([name] for name in names), names[:3], names):
        result = survival_test(SMALL[chosen], TIME, EVENT, strata=strata, covariates=z, threads=1)
        assert result.info["exact"]
        assert result.table["p"].tolist() == pytest.approx([expected[x] for x in chosen])


def test_two_arms_are_enumerated_by_who_is_in_which():
    result = survival_test(np.arange(14) % 2, np.arange(14.0), np.ones(14, bool))
    assert (result.info["exact"], result.info["permutations"]) == (True, 3432)


@pytest.mark.parametrize("fitted", [False, True])
def test_drawn_p_values_equal_the_plain_version(fitted):
    y, time, event = simulated(24, 70)
    y = y.mask(np.random.default_rng(1).random(y.shape) < 0.2 * (np.arange(70) % 2))
    strata, z = np.arange(24) % 2, np.sin(np.arange(24))[:, None] if fitted else None
    drawn = Shuffles(np.arange(24), strata, permutations=39, seed=3).draw(0, 39)
    table = table_of(y, time, event, strata=strata, covariates=z, permutations=39, seed=3)
    for j in (0, 1, 68, 69):
        null = plain.null(y[j], time, event, [np.arange(24), *drawn], strata, z)
        assert table.loc[j, ["statistic", "p"]].tolist() == pytest.approx(
            [null[0], plain.share_reaching(null)]
        )


def test_joint_adjustments_equal_their_definitions():
    y, time, event = simulated(12, 4, seed=2)
    orders = [np.arange(12), *Shuffles(np.arange(12), permutations=99, seed=0).draw(0, 99)]
    null = np.array([plain.null(y[j], time, event, orders) for j in y])
    table = table_of(y, time, event, permutations=99, adjust=["maxt", "minp", "kfwer"], k=2)
    as_p = (null[:, None, :] >= null[:, :, None] - 1e-9).mean(axis=2)
    for name, scores in (("p_maxt", null), ("p_minp", -as_p)):
        order = np.argsort(-scores[:, 0], kind="stable")
        steps = [plain.share_reaching(scores[order[i:]].max(axis=0)) for i in range(4)]
        assert table[name][order].tolist() == pytest.approx(np.maximum.accumulate(steps))
    second = np.sort(null[:, 1:], axis=0)[-2]
    assert table["p_kfwer"].tolist() == [(1 + np.sum(second >= x - 1e-9)) / 100 for x in null[:, 0]]


def test_maxt_compares_groups_and_measurements_by_their_tails():
    y, time, event = simulated(80, 1)
    y = (y + np.random.default_rng(5).normal(0, 3, y.shape)).assign(site=list("abcdefghij") * 8)
    table = table_of(y, time, event, adjust="maxt", permutations=999)
    assert table["df"].tolist() == [1, 9]
    assert table["p"][0] < table["p_maxt"][0] < 3 * table["p"][0]


def test_rounds_are_the_first_of_the_same_draws():
    y, time, event = simulated(40, 5)
    auto = table_of(y, time, event, permutations={"auto": True, "most": 16_000}, adjust="maxt")
    assert {1000, 16_000} <= set(auto["permutations"])
    for count, rows in auto.groupby("permutations"):
        assert table_of(y, time, event, permutations=count)["p"][rows.index].equals(rows["p"])
    assert auto["p_maxt"].equals(table_of(y, time, event, adjust="maxt")["p_maxt"])


def test_threads_units_and_precision_change_no_p_value():
    y, time, event = simulated(10, 40)
    y.iloc[3, ::3] = np.nan
    expected = table_of(y, time, event, permutations=500)
    assert table_of(y, time, event, permutations=500, threads=3).equals(expected)
    for values in (y + 1e6, y * 1e200, y * -1e-200, (y / 3).astype("float32")):
        assert table_of(values, time, event, permutations=500)["p"].equals(expected["p"])
    # As the difference of two dates in years, equal times are equal only but for rounding.
    entry = np.linspace(1990, 2020, 10)
    subtracted = table_of(y, (entry + time / 365.25) - entry, event, permutations=500)
    assert subtracted.equals(expected)


def test_what_the_covariates_explain_changes_nothing():
    y, time, event = simulated(40, 6)
    age = y.pop(0)
    first, second = (
        table_of(x, time, event, covariates=age, permutations=300)
        for x in (y, y.add(9 * age, axis=0))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-8)
