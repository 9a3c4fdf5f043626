"""Against the definition in fractions, over every labelling or over the same draws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from permpipe import contamination_test, skewness_scan
from permpipe.engine import tally as tallying
from permpipe.methods.contamination import relocation
from permpipe.methods.contamination.any_kernel import as_small_a_p
from permpipe.methods.contamination.options import ContaminationOptions
from permpipe.methods.contamination.problem import ContaminationProblem
from tests.methods.contamination import plain

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")
DIRECTIONS = ["negatives_higher", "negatives_lower", "auto", "skewness"]
PERCENTAGES = [0, 25, 50]


def prepared(y, positive, strata=None, **options):
    return ContaminationProblem(y, positive, strata, ContaminationOptions.of_call(options))


def assert_plain(y, positive, direction, alternative="one_sided", strata=None, draws=None):
    options = {"direction": direction, "alternative": alternative, "strata": strata}
    options |= {"percentages": PERCENTAGES, "permutations": draws or 10_000}
    table = contamination_test(y, positive, threads=1, **options).table
    decks = draws and prepared(y, positive, **options).rearrangements.draw(0, draws)
    for trait, rows in table.groupby("feature"):
        values = y[:, int(trait)]
        wanted = plain.contamination(
            values, positive, PERCENTAGES, direction, alternative, strata, decks
        )
        assert set(rows["direction"]) == {wanted.pop("direction")}
        for name in wanted.keys() & set(rows):
            scale = np.nanmax(values) - np.nanmin(values) if "difference" in name else 0
            np.testing.assert_allclose(rows[name], wanted[name], 1e-12, 1e-7 * scale, err_msg=name)


def tied(samples, traits, seed=0):
    return np.random.default_rng(seed).integers(0, 5, (samples, traits)) / 10


@pytest.mark.parametrize("alternative", ["one_sided", "two_sided"])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_tied_values_equal_enumeration(direction, alternative):
    y = tied(9, 4)
    y[[1, 7], 2] = y[4, 3] = np.nan
    assert_plain(y, np.arange(9) % 3 == 1, direction, alternative)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_strata_with_gaps_equal_enumeration(direction):
    strata = np.array([2, 0, 1, 0, 1, 0, 1, 1, 0, 2, 3])
    y = (tied(11, 4, 1) + strata[:, None] * 3).round(1)
    y[[0, 9], 1] = y[[1, 2], 2] = np.nan
    positive = np.isin(np.arange(11), [2, 3, 4, 9])
    assert_plain(y, positive, direction, "two_sided", strata)


@pytest.mark.parametrize("negatives", [5, 9])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_draws_equal_the_plain_version(direction, negatives):
    strata, positive = np.repeat([0, 1], 14), np.tile(np.arange(14) >= negatives, 2)
    y = tied(28, 3, 2)
    y[[0, 3, 11, 15, 27], 1] = y[[1, 2, 4, 20], 2] = np.nan
    assert_plain(y, positive, direction, strata=strata, draws=45)


def test_a_trait_with_few_values_is_enumerated_though_the_others_are_drawn():
    y, positive = tied(60, 2), np.arange(60) % 3 == 0
    y[9:, 1] = np.nan
    result = contamination_test(y, positive, percentages=PERCENTAGES, permutations=84)
    wanted = plain.contamination(y[:, 1], positive, PERCENTAGES, "auto", "one_sided")
    assert not result.info["exact"]
    for name in ("p", "p_any_percentage", "skewness_p"):
        np.testing.assert_allclose(result.table[name][3:], wanted[name])


def test_missing_values_that_depend_on_status_do_not_bias_the_draws():
    """Were they to travel with their samples, permuted groups would have other sizes."""
    y, positive = tied(40, 1, 3) + np.arange(40)[:, None] % 7, np.arange(40) >= 20
    y[8:20] = y[24:] = np.nan
    options = {"percentages": PERCENTAGES, "direction": "negatives_lower"}
    problem = prepared(y, positive, permutations=10**6, **options)
    drawn = problem.tally(0, 50_000)["relocated"][0, :3] / 50_000
    exact = contamination_test(y, positive, **options).table["p"]
    np.testing.assert_allclose(drawn, exact, atol=0.008)


@pytest.mark.parametrize("direction", ["auto", "skewness"])
@pytest.mark.parametrize(
    "values",
    [
        [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.2, 0.35, 0.5],  # equal means and equal skewness
        [1e6 + x / 10 for x in (1, 2, 2, 5, 3, 3, 1, 4, 4)],
        [0.1, 0.3, 0.2, 0.7, 0.2, 999999, 0.5, 0.1, 0.2],  # power sums lose the other group
        [0, 0, 0, 0, 0, 1, 0, 1, 0],  # most labellings leave a group constant
        [0, 0, 0, 0, 0, 0, 1, 1, 1],
    ],
)
def test_awkward_traits(values, direction):
    assert_plain(np.array(values, float)[:, None], np.arange(9) >= 6, direction)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_small_trait_equals_enumeration(data):
    negatives, positives = data.draw(st.integers(4, 5)), data.draw(st.integers(1, 4))
    size = negatives + positives
    values = st.lists(st.integers(-3, 6), min_size=size, max_size=size)
    y = np.array(data.draw(values.filter(lambda x: len(set(x)) > 1)))[:, None] / 10
    assert_plain(y, np.arange(size) >= negatives, data.draw(st.sampled_from(DIRECTIONS)))


@pytest.mark.parametrize("kind", ["normal", "ties", "heavy"])
def test_smallest_p_is_ranked_as_by_sorting(kind):
    null = np.random.default_rng(0).normal(size=(20, 3, 3000))
    null = {"normal": null, "ties": null.round(), "heavy": np.exp(20 * null)}[kind]
    fewest = stats.rankdata(-null, method="max", axis=2).min(axis=1)
    found = as_small_a_p(null, null[:, :, 0].copy(), np.zeros(20))
    np.testing.assert_array_equal(found, (fewest <= fewest[:, :1]).sum(axis=1))


@pytest.mark.parametrize("direction", ["negatives_lower", "auto", "skewness", "both"])
def test_shards_threads_blocks_and_trait_order_change_no_bit(direction, monkeypatch):
    rng = np.random.default_rng(4)
    y = pd.DataFrame(np.exp(2 * rng.normal(size=(50, 170)))).mask(rng.random((50, 170)) < 0.1)
    positive = rng.random(50) < 0.4
    options = {"direction": direction, "permutations": 300, "strata": np.arange(50) % 2}
    options["skewness_scan"] = True
    whole = contamination_test(y, positive, threads=1, adjust=None, **options)

    monkeypatch.setattr(relocation, "NULL_CELLS", 5000)
    problem = prepared(y.iloc[:, ::-1], positive, **options)
    shards = [problem.tally(*span) for span in [(0, 1), (1, 77), (77, 300)]]
    pieced = problem.finish(tallying.add_counts(shards), 2)
    alone = contamination_test(y[[41]], positive, adjust=None, **options)
    for other in (pieced, alone):
        for a, b in [
            (whole.table, other.table),
            (whole.tables["skewness"], other.tables["skewness"]),
        ]:
            a, b = (x.set_index(["feature", "percentage"]) for x in (a, b))
            pd.testing.assert_frame_equal(a.loc[b.index], b, check_exact=True)


def test_a_shard_does_not_depend_on_the_number_of_permutations():
    y, positive = tied(60, 2), np.arange(60) % 3 == 0
    y[12:, 1] = np.nan  # 495 labellings: enumerated by one, drawn by the other
    few, many = (prepared(y, positive, permutations=b) for b in (100, 1000))
    np.testing.assert_array_equal(few.tally(0, 100)["relocated"], many.tally(0, 100)["relocated"])


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_scan_equals_enumeration(direction):
    y, positive = tied(9, 3, 5), np.arange(9) >= 6
    y[[0, 8], 1], y[2, 2] = np.nan, 999999
    table = skewness_scan(y, positive, direction=direction).table
    for row in table[table["percentage"].isin([0, 10, 25, 42, 50])].itertuples():
        higher = row.direction == "negatives_higher"
        wanted = plain.scan_p(y[:, int(row.feature)], positive, row.percentage, higher)
        assert row.p == pytest.approx(wanted, nan_ok=True)


def test_scan_draws_agree_with_enumeration():
    y, positive = np.random.default_rng(6).exponential(size=(22, 2)), np.arange(22) >= 12
    y[[1, 2, 20, 21], 0] = y[[0, 5, 6, 15], 1] = np.nan
    drawn, exact = (skewness_scan(y, positive, permutations=b).table for b in (3000, 50_000))
    np.testing.assert_allclose(drawn["p"], exact["p"], atol=0.03)
    assert (drawn["p"] != exact["p"]).any()
