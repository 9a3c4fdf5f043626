import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from permpipe import permutation_test
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore:With .* rearrangements no p-value")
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
