"""The tables `terms` and `variances`, from which a report is drawn. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from permpipe import null_f_test, permutation_test
from permpipe.engine import moderation
from permpipe.methods.permutation.analysis import Permutation
from permpipe.workflow.steps import report

RNG = np.random.default_rng(0)
SHEET = pd.DataFrame(
    {
        "arm": np.repeat(["drug", "placebo"], 12),
        "visit": np.tile(["a vs b", "b", "c"], 8),
        "patient": np.arange(24) // 3,
        "age": np.repeat(RNG.normal(50, 9, 8), 3),
    },
    pd.Index([f"s{i}" for i in range(24)], name="sample"),
)
Y = pd.DataFrame(RNG.normal(8, 1, (24, 60)), SHEET.index).add_prefix("g")
ARM, VISIT = ("arm", "", "drug"), ("visit", "", "a vs b")


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        (None, {}, []),
        ("age", {}, [("age", "age", "", "")]),
        ("arm", {"reference": "placebo"}, [("arm: drug vs placebo", "arm", "drug", "placebo")]),
        ("visit", {}, [("visit", *VISIT)]),
        (["arm", "age"], {"statistic": "f"}, [("arm + age", *ARM), ("arm + age", "age", "", "")]),
        ("arm", {"contrasts": {"arm": "drug - placebo"}}, [("arm", *ARM)]),
        (
            "visit",
            {"contrasts": "pairwise"},
            [
                (f"visit: {a} vs {b}", "visit", a, b)
                for a, b in [("b", "a vs b"), ("c", "a vs b"), ("c", "b")]
            ],
        ),
        (
            ["arm", "visit"],
            {"formula": "~ arm * visit", "test": ["arm", "arm:visit"], "subject": SHEET["patient"]},
            [("arm", "arm", "placebo", "drug"), ("arm:visit", *ARM), ("arm:visit", *VISIT)],
        ),
    ],
)
def test_terms(columns, options, expected):
    result = permutation_test(Y, columns and SHEET[columns], permutations=9, **options)
    assert list(result.tables["terms"].fillna("").itertuples(index=False)) == expected


@pytest.mark.parametrize("test", [null_f_test, permutation_test])
def test_variances_are_those_of_the_tested_features(test, monkeypatch):
    y = Y.assign(g3=1.0)
    y.iloc[0, 5] = np.nan
    table = test(y, SHEET["arm"], moderate=True, permutations=9).tables["variances"]
    y = y.drop(columns="g3")
    squares = ((y - y.groupby(SHEET["arm"]).transform("mean")) ** 2).sum()
    assert table["feature"].tolist() == list(y)
    assert_allclose(table[["mean", "df"]].T, [y.mean(), y.count() - 2])
    assert_allclose(table["sd"], np.sqrt(squares / (y.count() - 2)))
    assert table["sd_prior"].between(0.8, 1.2).all()
    monkeypatch.setattr(moderation, "MOST_IN_TABLE", 3)
    table = test(Y, SHEET["arm"], permutations=9).tables["variances"]
    assert table["feature"].tolist() == ["g0", "g30", "g59"]


def test_a_report_fits_nothing(project, monkeypatch):
    """Several terms of repeated measures once had no fit to give it, and it failed."""
    Y.T.to_csv(project.folder / "matrix.tsv", sep="\t")
    SHEET.to_csv(project.folder / "samples.csv")
    analysis = {"dataset": "d", "method": "permutation", "permutations": 20, "moderate": True}
    analysis |= {"formula": "~ arm * visit", "test": ["arm", "arm:visit"], "subject": "patient"}
    dataset = {"matrix": "matrix.tsv", "samples": "samples.csv"}
    study_of = report.study_of

    def without_a_fit(*arguments):
        monkeypatch.setattr(Permutation, "prepare", None)
        return study_of(*arguments)

    monkeypatch.setattr(report, "study_of", without_a_fit)
    page = (
        project.configure(datasets={"d": dataset}, analyses={"a": analysis}).analyse().report("d")
    )
    assert Permutation.prepare is None
    assert "Moderation draws it towards the prior" in page
