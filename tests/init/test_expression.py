"""The null-F that `init` writes for a matrix is the model that the sheet shows."""

import numpy as np
import pandas as pd
import pytest
import yaml

from permpipe.methods.calling import solve
from tests.cases import normalized, started

SETTINGS = {"dataset": "m", "method": "null_f", "moderate": True}
SETTINGS |= {"permutations": "auto", "adjust": ["bh"], "bounds": True}
PLAIN = {"group": "arm", "scheme": "signs"}
PAIRWISE = {"contrasts": "pairwise", "adjust_within": "term"}
BY_TERM = {"adjust_within": "term"}


def trend(name):
    return {"formula": f"~ {name}", "test": name, "continuous": [name]}


DESIGNS = {
    "two against two": ({"arm": "aabb"}, {"groups": PLAIN}),
    "batches": (
        {"arm": "aabb" * 2, "batch": "xy" * 4},
        {"groups": {"group": "arm", "strata": "batch"}},
    ),
    "a batch for each group": ({"arm": "aaabbb", "batch": "xxxyyy"}, {"groups": PLAIN}),
    "a run for each sample": ({"arm": "aaabbb", "run": "uvwxyz"}, {"groups": PLAIN}),
    "replicates": (
        {"arm": "aaaabbbb", "donor": "ppqqrrss"},
        {"groups": PLAIN | {"subject": "donor"}},
    ),
    "an outcome is not fitted": (
        {"arm": "a" * 8 + "b" * 8, "response": "0000001100111111"},
        {"groups": PLAIN},
    ),
    "a control": (
        {"arm": ["mock", "CD4+", "5"] * 2},
        {
            "groups": PLAIN,
            "contrasts": {
                "group": "arm",
                "contrasts": {"5 vs mock": "`5` - mock", "CD4+ vs mock": "`CD4+` - mock"},
                **BY_TERM,
            },
        },
    ),
    "doses": (
        {"dose": "015" * 3},
        {
            "groups": PLAIN | {"group": "dose"},
            "contrasts": {"group": "dose", **PAIRWISE},
            "trend": trend("dose"),
        },
    ),
    "a number alone": ({"hours": "12345678"}, {"trend": trend("hours")}),
    "pairs of two genotypes": (
        {"arm": "ab" * 6, "cell type": "x" * 6 + "y" * 6, "donor": "ppqqrrssttuu"},
        {
            "groups": {"group": "arm", "covariates": ["cell type"], "strata": "donor"},
            "interaction": {
                "formula": "~ arm * `cell type`",
                "test": ["`cell type`", "arm:`cell type`"],
                "subject": "donor",
                **BY_TERM,
            },
        },
    ),
    "visits, and a control in the second factor": (
        {"arm": "a" * 9 + "b" * 9, "medium": ["mock", "x", "y"] * 6, "donor": "pppqqqrrrssstttuuu"},
        {
            "groups": {"group": "arm", "covariates": ["medium"], "subject": "donor"},
            "interaction": {
                "formula": "~ arm * medium",
                "test": ["medium", "arm:medium"],
                "reference": {"medium": "mock"},
                "subject": "donor",
                "per_subject": True,
                **BY_TERM,
            },
        },
    ),
    "a name that no formula can hold": (
        {"arm": "aabb" * 2, "a`b": "xy" * 4},
        {"groups": {"group": "arm", "covariates": ["a`b"]}},
    ),
}


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_what_is_written_runs(design, tmp_path):
    columns, expected = DESIGNS[design]
    sheet = pd.DataFrame({name: list(x) for name, x in columns.items()}).rename("s{}".format)
    sheet.to_csv(tmp_path / "samples.csv", index_label="sample")
    values = np.random.default_rng(0).normal(8, 1, (100, len(sheet))).round(3)
    matrix = pd.DataFrame(values, columns=sheet.index).rename("g{}".format)
    matrix.to_csv(tmp_path / "m.csv", index_label="gene")
    config, text = started(
        tmp_path / "m.csv", tmp_path, samples=tmp_path / "samples.csv", group=next(iter(columns))
    )
    assert yaml.safe_load(text)["analyses"] == {name: SETTINGS | x for name, x in expected.items()}
    for analysis in config.analyses.values():
        problem = analysis.prepare(analysis.study(normalized(config), {}))
        result = solve(problem, analysis, 1)
        assert result.info["scheme"] == "signs"
        assert result.table["p"].notna().all()
