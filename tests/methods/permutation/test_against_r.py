import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from permpipe import permutation_test
from tests.methods.permutation import oracle
from tests.support import DATA

CASES = json.loads((DATA / "flip-cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_flip(case):
    expected = dict(case["expected"])
    combined = expected.pop("combined", {})
    result = permutation_test(
        pd.DataFrame(case["y"]),
        case.get("x"),
        strata=case.get("strata"),
        permutations=50_000,
        adjust=[name[2:] for name in expected if name.startswith("p_")],
        combine=list(combined),
        **case["options"],
    )
    assert result.info["exact"]
    for column, values in expected.items():
        assert_allclose(result.table[column], values, rtol=0, atol=1e-9, err_msg=column)
    if combined:
        found = result.combined.set_index("method")["p"].to_dict()
        assert found == pytest.approx(combined, abs=1e-9)


R = json.loads((DATA / "r_references.json").read_text())


@pytest.mark.parametrize("case", R["multtest"], ids=lambda case: case["test"])
def test_multtest(case):
    labels = list(map(str, case["labels"]))
    table = permutation_test(pd.DataFrame(case["y"]).T, labels, adjust=["maxt", "minp"]).table
    for column in ("p", "p_maxt", "p_minp"):
        assert_allclose(table[column], case[column], rtol=0, atol=1e-9, err_msg=column)


def test_coin_with_unbalanced_strata():
    case = R["coin"]
    table = permutation_test(pd.DataFrame(case["y"]).T, case["x"], strata=case["strata"]).table
    assert_allclose(table["p"], np.minimum(case["p"], 1), atol=1e-9)  # coin gives one 1.23


def test_min_p_keeps_the_ties_that_multtest_splits():
    case = R["multtest_tied"]
    whole = np.round(np.array(case["y"]) * 1000).astype(int)
    labellings = np.array([case["labels"], *oracle.relabellings(case["labels"])])
    between = sum(((labellings == group) @ whole.T) ** 2 for group in range(3))
    counts = (between[1:, None] >= between).sum(axis=0)
    order = np.argsort(-counts[0])
    raw = (np.minimum.accumulate(counts[1:, order], axis=1) <= counts[0, order]).mean(axis=0)
    exact = np.maximum.accumulate(raw[::-1])[::-1][np.argsort(order)]
    table = permutation_test(
        np.transpose(case["y"]), case["labels"], statistic="f", adjust="minp"
    ).table
    assert_allclose(table["p_minp"], exact)
    assert 0 < np.abs(exact - case["p_minp"]).max() < 0.004
