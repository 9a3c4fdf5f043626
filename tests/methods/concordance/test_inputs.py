import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permpipe import InputError, concordance_test

X = np.array([1.2, 3.4, 2.2, 5.1, 4.4, 6.3, 7.5, 6.9])
Y = np.array([1.9, 2.8, 2.9, 4.2, 5.3, 5.6, 8.4, 6.1])
COLUMNS = ["estimate", "p", "p_asymptotic", "p_fisher_z", "lower_bound"]


def table(x, y, **options):
    return concordance_test(x, y, **{"permutations": 500, "threads": 1} | options).table


@pytest.mark.parametrize(
    ("x", "note"),
    [
        (np.r_[X[:3], [np.nan] * 5], "fewer than 4 complete pairs"),
        (X * np.nan, "fewer than 4 complete pairs"),
        (X * 0 + 0.3, "a measurement is constant"),
        (np.r_[0.1 + 0.2, [0.3] * 7], "a measurement is constant"),
        (np.r_[np.inf, X[1:]], "has infinite values"),
    ],
)
@pytest.mark.parametrize("measure", ["ccc", "spearman"])
def test_untestable_features_keep_their_rows(x, note, measure):
    for found in (table(x, Y, measure=measure), table(np.c_[x, X], np.c_[Y, Y], measure=measure)):
        assert found.note[0] == note
        assert found.loc[0, COLUMNS].isna().all()
    assert found.p_bh[1] == found.p[1] == table(X, Y, measure=measure).p[0]


def test_one_pair():
    assert table([1.0], [2.0]).note[0] == "fewer than 4 complete pairs"


def test_only_complete_pairs_are_screened():
    assert table(np.r_[X, np.inf], np.r_[Y, np.nan]).p[0] == table(X, Y).p[0]
    assert table([1, 1, 1, 1, 2], [1, 2, 3, 4, np.nan]).note[0] == "a measurement is constant"


@pytest.mark.parametrize(
    ("y", "note"),
    [
        (X, "perfect agreement"),
        (X + 0.1, "exactly on a line"),
        (1.1 * X - 0.3, "exactly on a line"),
        (9 - X, "exactly on a line"),
        (np.r_[[4.0] * 7, 9], "constant but for one pair"),
    ],
)
def test_without_a_surrogate_only_zero_is_tested(y, note):
    found = table(X, y, null_value=[0, 0.5])
    assert found.note.str.contains(note).all()
    assert found.estimate[0] == pytest.approx(found.pearson[0] * found.accuracy[0])
    assert found.p.notna().tolist() == [True, False]
    assert found.lower_bound.isna().all()


def test_nearly_perfect_agreement_is_tested():
    found = table(X, X + 1e-4 * (Y - X), null_value=0.99).iloc[0]
    assert found.p < 0.01
    assert 0.99 < found.lower_bound < found.estimate < 1


def test_null_value_beyond_the_accuracy():
    found = table(X, 3 * Y - 9, null_value=0.9).iloc[0]
    assert found.p == 1
    assert "accuracy does not exceed" in found.note


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    st.lists(
        st.tuples(*[st.sampled_from([0, 0, 1, 1, 2, -1, 0.1, 1e-9, 1e12, 1e200, np.nan])] * 2),
        min_size=4,
        max_size=9,
    )
)
def test_no_value_is_missing_without_a_reason(pairs):
    x, y = np.array(pairs, float).T
    result = concordance_test(x, y, null_value=[-0.8, 0, 0.4], permutations=200, threads=1)
    found = result.table
    assert found.note[found[COLUMNS].isna().any(axis=1)].notna().all()
    assert found.p.dropna().between(0, 1, inclusive="right").all()
    assert found.lower_bound.dropna().between(-1, 1).all()
    assert not ((found.null_value < found.lower_bound) & (found.p > 0.05)).any()
    json.dumps(result.info, allow_nan=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[
            ({"null_value": c}, "between -1 and 1")
            for c in (1, -1, [0, 2], np.nan, [], "0.3", None)
        ],
        ({"null_value": [0, 0.3], "alternative": "less"}, "use `greater`"),
        ({"null_value": 0.3, "alternative": "two_sided"}, "use `greater`"),
        ({"null_value": 0.3, "measure": "spearman"}, "use `ccc`"),
        ({"measure": "person"}, "Did you mean 'pearson'"),
        ({"confidence": 95}, "such as 0.95"),
        ({"confidence": 0.05}, "such as 0.95"),
        ({"symmetric": "no"}, "true or false"),
        ({"adjust": "maxt"}, "joint null"),
        ({"permutations": 0}, "whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        table(X, Y, **options)


@pytest.mark.parametrize(
    "given", [np.array([0.3, 0, 0.3]), (0.3, -0.0), iter([np.float64(0.3), 0])]
)
def test_null_values_keep_their_order_without_repeats(given):
    assert table(X, Y, null_value=given).null_value.tolist() == [0.3, 0]


def test_ids_and_names_go_before_position():
    x = pd.DataFrame({"a": X, "b": Y}, index=list("stuvwxyz"))
    y = pd.DataFrame({"a": Y, "b": X**2}, index=x.index)
    expected = table(x, y)
    assert table(x, y.iloc[::-1, ::-1]).equals(expected)
    assert table(x.to_numpy(), y).equals(expected)
    assert table(x, y.add_suffix("2")).feature.tolist() == ["a vs a2", "b vs b2"]
    with pytest.raises(InputError, match="share some columns but not 'b', 'c'"):
        table(x, y.rename(columns={"b": "c"}))
    with pytest.raises(InputError, match=r"shape \(8, 2\) and `y` \(7, 2\)"):
        table(x, y[1:])
