"""What must not change a result, and incomplete pairs."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from permpipe import adjust_pvalues, concordance_test
from permpipe.engine import tally as tallying
from permpipe.methods.concordance.measurements import subject_means
from permpipe.methods.concordance.options import ConcordanceOptions
from permpipe.methods.concordance.problem import ConcordanceProblem
from permpipe.multiplicity.adjusting import adjust
from tests.methods.concordance import plain
from validation.concordance import rejected, simulate

OPTIONS = {"null_value": [0, 0.3, -0.6], "permutations": 1500, "seed": 5, "threads": 1}


@pytest.fixture(scope="module")
def data():
    """Tied values, and from no complete pair to 14."""
    rng = np.random.default_rng(0)
    x, y = np.round(simulate("exponential", 0.5, (14, 90), rng), 1)
    for values in (x, y):
        values[rng.random(values.shape) < np.linspace(0, 0.55, 90)] = np.nan
    x[:, 1], y[:, 1] = np.r_[1:8, 2, 4, 3, 1, 7, 5, 6], np.r_[2, 4, 3, 1, 7, 5, 6, 1:8]
    return x, y, concordance_test(x, y, **OPTIONS).table


def identical(found, expected):
    assert_frame_equal(found.reset_index(drop=True), expected, check_exact=True)


def test_swapping_x_and_y(data):
    x, y, expected = data
    identical(concordance_test(y, x, **OPTIONS).table, expected)


@pytest.mark.parametrize("measure", ["ccc", "pearson", "spearman"])
@pytest.mark.parametrize("alternative", ["less", "two_sided"])
def test_swapping_named_columns(data, measure, alternative):
    frame = pd.DataFrame({"new": data[0][:, 0], "gold": data[1][:, 0]})
    options = {"measure": measure, "alternative": alternative, "permutations": 500}
    expected = concordance_test(frame.new, frame.gold, **options).table
    identical(concordance_test(frame.gold, frame.new, **options).table, expected)
    assert expected.feature[0] == "gold vs new"


def test_order_of_subjects_and_threads(data):
    x, y, expected = data
    order = np.random.default_rng(1).permutation(len(x))
    identical(concordance_test(x[order], y[order], **OPTIONS | {"threads": 3}).table, expected)


def test_order_of_features(data):
    x, y, expected = data
    found = concordance_test(pd.DataFrame(x).iloc[:, ::-1], pd.DataFrame(y), **OPTIONS).table
    identical(found.sort_values("feature", key=lambda x: x.astype(int), kind="stable"), expected)


def test_a_feature_gets_what_its_complete_pairs_get_alone(data):
    x, y, together = data
    assert {4, 5, 6, 7, 14} <= set(together.n)
    for feature, rows in together.dropna(subset="estimate").groupby("feature"):
        a, b = x[:, int(feature)], y[:, int(feature)]
        keep = ~np.isnan(a + b)
        alone = concordance_test(a[keep], b[keep], **OPTIONS).table
        np.testing.assert_array_equal(rows[["n", "p", "p_naive"]], alone[["n", "p", "p_naive"]])
        np.testing.assert_allclose(rows.lower_bound, alone.lower_bound, atol=1e-9)
        assert (rows.n_incomplete == (~keep).sum()).all()


@pytest.mark.parametrize("subjects", [7, 30])
def test_few_complete_pairs_are_enumerated(subjects):
    x, y = np.round(simulate("normal", 0.6, (subjects, 4), np.random.default_rng(2)), 1)
    for feature, size in enumerate((4, 5, 6)):
        x[:-size, feature] = np.nan
    found = concordance_test(x, y, null_value=[0, 0.2], symmetric=False).table
    for feature, size in enumerate((4, 5, 6)):
        a, b = x[-size:, feature], y[-size:, feature]
        zero, other = found.iloc[2 * feature], found.iloc[2 * feature + 1]
        assert [zero.p, zero.p_naive] == plain.in_fractions(a, b, "greater")
        assert other.p_hutson_yu == plain.one_order(a, b, 0.2)


def test_level_with_incomplete_pairs():
    rng = np.random.default_rng(3)
    x, y = rng.lognormal(size=(2, 20, 6000))
    x[x > 3], y[rng.random(y.shape) < 0.2] = np.nan, np.nan
    p = concordance_test(x, y, confidence=None, permutations=999, threads=1).table.p
    assert rejected(p) == pytest.approx(0.05, abs=0.01)


def test_shards_add_and_serve_a_larger_run(data):
    """From 700 to 1,500 permutations, features with 6 pairs change to enumeration."""
    x, y, expected = data
    options = {"measure": "ccc", "alternative": "greater", "symmetric": True, "confidence": 0.95}
    options |= {"null_value": OPTIONS["null_value"], "seed": 5}
    short, full = (
        ConcordanceProblem(x, y, ConcordanceOptions(permutations=b, **options)) for b in (700, 1500)
    )
    counts = tallying.add_counts([short.tally(0, 700), full.tally(700, 701), full.tally(701, 1500)])
    identical(adjust(full.finish(counts, 1), ["bh"], 0.05).table, expected)


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_units(data, scale):
    x, y, expected = data
    found = concordance_test(x * scale, y * scale, **OPTIONS).table
    assert found.p.equals(expected.p)
    np.testing.assert_allclose(found.estimate, expected.estimate)


def test_adjustment_is_within_each_null_value(data):
    for _, rows in data[2].groupby("null_value"):
        np.testing.assert_array_equal(rows.p_bh, adjust_pvalues(rows.p, "bh"))


def test_means_of_replicates():
    rng = np.random.default_rng(4)
    values, subjects = rng.normal(size=(40, 3)), rng.integers(0, 9, 40)
    values[rng.random(values.shape) < 0.3] = np.nan
    found = subject_means(values, subjects, 10)
    np.testing.assert_allclose(
        found, pd.DataFrame(values).groupby(subjects).mean().reindex(range(10))
    )
    np.testing.assert_array_equal(subject_means(values[::-1], subjects[::-1], 10), found)
    assert subject_means(np.array([[np.inf], [-np.inf]]), np.zeros(2, int), 1) == np.inf
