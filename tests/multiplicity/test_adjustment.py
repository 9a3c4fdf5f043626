import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from permpipe import InputError, adjust_pvalues
from permpipe.multiplicity.classical import null_share
from permpipe.multiplicity.names import CLASSICAL, WEIGHTED
from tests.support import DATA

R = json.loads((DATA / "r_references.json").read_text())["adjusted"]


@pytest.mark.parametrize("method", CLASSICAL)
@pytest.mark.parametrize("case", R)
def test_against_r(case, method):
    # R finds the spline's degrees of freedom to four figures only.
    tolerance = 1e-4 if method == "storey" else 1e-10
    assert_allclose(adjust_pvalues(R[case]["p"], method), R[case][method], rtol=tolerance)


def test_storey_stays_defined_with_no_p_near_one():
    p = np.linspace(1e-6, 0.3, 500)
    assert 0 < null_share(p) <= 1
    with pytest.warns(match="look filtered"):
        assert (adjust_pvalues(p, "storey") > 0).all()
    assert adjust_pvalues([0.03], "storey") == pytest.approx([0.03])


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=20), st.sampled_from(CLASSICAL))
def test_missing_values_and_order_change_nothing(p, method):
    expected = adjust_pvalues(p, method)
    assert_allclose(adjust_pvalues([np.nan, *p[::-1]], method), [np.nan, *expected[::-1]])
    assert (np.diff(expected[np.argsort(p)]) >= -1e-15).all()
    if method in WEIGHTED:
        assert_allclose(adjust_pvalues(p, method, weights=[3] * len(p)), expected)


def test_weighted_holm_by_hand():
    # p / w orders them 1, 0, 2; the weights still in play are 6, 3 and 2.
    adjusted = adjust_pvalues([0.01, 0.012, 0.3], "holm", weights=[1, 3, 2])
    assert_allclose(adjusted, [0.01 * 3, 0.012 / 3 * 6, 0.3])


@pytest.mark.parametrize(
    ("p", "method", "weights"),
    [([1.5], "bh", None), ([0.5], "fdr", None), ([0.5], "hommel", [1]), ([0.5], "bh", [-1])],
)
def test_refusals(p, method, weights):
    with pytest.raises(InputError):
        adjust_pvalues(p, method, weights=weights)


def test_labels_and_masks():
    p = pd.Series({"a": 0.01, "b": 0.045})
    for weights in ({"b": 9, "a": 1}, pd.Series({"b": 9, "a": 1})):
        assert_allclose(adjust_pvalues(p, "bonferroni", weights=weights), [0.1, 0.05])
    assert_allclose(adjust_pvalues(np.ma.array([0.01, 0], mask=[0, 1]), "holm"), [0.01, np.nan])
