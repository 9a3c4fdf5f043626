"""Statistics, estimates and curves beside R's survdiff, coxph and survfit."""

import json

import numpy as np
import pandas as pd
import pytest

from permpipe import survival_test
from tests.support import DATA

COHORT = pd.read_csv(DATA / "survival" / "cohort.csv")
R = json.loads((DATA / "survival" / "references.json").read_text())
CLOSE = {"rel": 1e-7, "abs": 1e-12}


@pytest.mark.parametrize(
    "case", R["cases"], ids=lambda x: f"{x['time']}-{x['strata']}-{x['fitted']}"
)
def test_statistics_and_hazard_ratios(case):
    result = survival_test(
        COHORT[list(case["rows"])],
        COHORT[case["time"]],
        COHORT["status"],
        strata=COHORT["site"] if case["strata"] else None,
        covariates=COHORT[["age", "sex"]] if case["fitted"] else None,
        confidence=0.9,
        permutations=20,
        threads=1,
    )
    table, groups = result.table.set_index("feature"), result.tables["groups"].set_index("feature")
    assert table["note"].isna().all()
    for feature, expected in case["rows"].items():
        for column in ("n", "events", "statistic", "p_parametric"):
            assert table.loc[feature, column] == pytest.approx(expected[column], **CLOSE), feature
        effects = np.array(expected["effects"])
        if len(effects) == 1:
            found = table.filter(like="effect").loc[[feature]].to_numpy()
            assert found == pytest.approx(effects, **CLOSE), feature
        if feature in groups.index:
            found = groups.filter(like="hazard_ratio").loc[feature].to_numpy()[1:]
            assert found == pytest.approx(np.exp(effects), **CLOSE), feature


def test_curves_and_medians():
    result = survival_test(COHORT["stage"], COHORT["tied"], COHORT["status"], permutations=20)
    for column, expected in R["curves"].items():
        assert result.tables["kaplan_meier"][column].tolist() == pytest.approx(expected)
    assert result.tables["groups"]["median_time"].tolist() == R["medians"]
