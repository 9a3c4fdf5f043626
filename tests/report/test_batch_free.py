"""Values without their batches, and the section on hidden factors, against NumPy."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

from permpipe.design.model import of_formula
from permpipe.report.blocks import SheetColumn
from permpipe.report.display import Removal
from permpipe.report.factors import factor_blocks, used_factors
from permpipe.result import Result


def without(y, kept, removed):
    """As limma's removeBatchEffect, but for the level: here the mean stays."""
    seen, removed = np.isfinite(y), np.array(removed, float)
    design = np.c_[np.ones(len(y)), np.array(kept, float), removed]
    part = removed @ np.linalg.lstsq(design[seen], y[seen])[0][-removed.shape[1] :]
    return y - part + part[seen].mean()


@pytest.mark.parametrize(
    ("formula", "test", "kept", "removed"),
    [
        ("drug + batch + day", "drug", ["drug"], ["b1", "b2", "day"]),
        ("drug * sex + batch", "drug:sex", ["drug", "sex", "both"], ["b1", "b2"]),
        ("drug * sex", "drug", ["drug"], ["sex", "both"]),
    ],
)
def test_only_the_nuisance_is_removed(formula, test, kept, removed):
    rng = np.random.default_rng(0)
    codes = pd.DataFrame(rng.integers(0, [2, 2, 3], (30, 3)), columns=["drug", "sex", "batch"])
    sheet = codes.astype(str).assign(day=rng.normal(50, 9, 30))
    columns = (codes - 0.5).assign(b1=codes["batch"] == 1, b2=codes["batch"] == 2, day=sheet["day"])
    columns["both"] = columns["drug"] * columns["sex"]
    y = np.r_[np.nan, rng.normal(8, 1, 29)] + codes.sum(axis=1).to_numpy()
    removal = Removal.of(of_formula(sheet, sheet, formula, [test], None, None))
    np.testing.assert_allclose(removal.applied(y), without(y, columns[kept], columns[removed]))
    assert np.isnan(removal.applied(np.full(30, np.nan))).all()
    assert Removal.of(of_formula(sheet, sheet, "drug", [], None, None)) is None


def test_the_page_removes_batches_and_shows_the_factors(second_page, study):
    page = second_page
    sheet = pd.read_parquet(study.out / "e/samples.parquet").set_index("sample")
    values = pd.read_parquet(study.out / "e/normalized.parquet").set_index("feature")
    factors = study.table("e", "hidden", "hidden_factors")
    scores = factors.pivot(index="sample", columns="factor", values="score").loc[sheet.index]
    group, site = (pd.get_dummies(sheet[x], drop_first=True) for x in ("group", "site"))
    models = {"each": (site, group), "hidden": (group, scores.assign(age=sheet["age"]))}
    for name, model in models.items():
        explorer, heat = f"#analysis-{name} .explorer", f"#analysis-{name} .explorer + h3 + figure"
        page.type(f"{explorer} [name=search]", "__proto__")  # which has a missing value
        y = values.loc["__proto__", sheet.index].to_numpy()
        for expected in (y, without(y, *model)):
            chart = page.chart(f"{explorer} .detail", "__proto__")
            drawn = [y for x in chart["layers"] if x["mark"] == "points" for y in x["y"]]
            np.testing.assert_allclose(sorted(drawn), np.sort(expected)[:-1], 1e-6)
            assert ("For display only" in chart["subtitle"]) == (expected is not y)
            page.one(f"{explorer} [name=remove]").click()
        page.one(f"{heat} [name=remove]").click()
        cells = page.chart(f"{heat} .chart", "The top")["layers"][0]
        at = next(i for i, x in enumerate(cells["rows"]) if x.startswith("GENE"))
        y = values.loc[cells["rows"][at].replace("GENE", "probe_"), sheet.index]
        y = without(y, *model)[cells["columns"]]
        np.testing.assert_allclose(cells["values"][24 * at :][:24], (y - y.mean()) / y.std(), 1e-6)
    saved = ElementTree.fromstring(page.download(f"{heat} [name=svg]", "-display-only.svg"))
    assert "For display only: age and 2 hidden factors removed." in saved.itertext()

    cells = page.chart(".factors .chart")["layers"][0]
    assert cells["rows"][0] == "group (tested)" and "sample" not in cells["rows"]
    left = scores[1] - scores[1].groupby(sheet["site"]).transform("mean")
    explained = 100 * (1 - (left**2).sum() / 21 / scores[1].var())
    assert cells["values"][2 * cells["rows"].index("site")] == pytest.approx(explained)
    page.point_at(".factors .chart", 1, cells["rows"].index("age"), click=True)
    (dots,) = page.chart(".factors .chart + .chart", "Factor 2 by age")["layers"]
    np.testing.assert_allclose([dots["x"], dots["y"]], [sheet["age"].astype(int), scores[2]], 1e-6)
    table = study.table("e", "hidden").dropna(subset="p")
    found, plain = (
        table["p_bh"] <= 0.05,
        false_discovery_control(table["p_without_factors"]) <= 0.05,
    )
    (row,) = page.rows(".factors + .data")
    counts = [found, plain, found & plain, found & ~plain, ~found & plain]
    assert list(row.values())[1:] == [str(x.sum()) for x in counts]


def test_a_factor_that_was_left_in_is_shown_and_not_removed():
    ids = pd.Index(list("abcdef"))
    scores = {"sample": ids[::-1], "score": [1.0, 1, 1, -1, -1, -1], "share": 0.5, "used": False}
    tables = {"hidden_factors": pd.DataFrame({"term": "t", "factor": 1, **scores})}
    result = Result("null_f", pd.DataFrame(), {"hidden_factors": 0}, tables)
    sheet = pd.DataFrame({"group": list("xxxyyy"), "id": ids, "same": "z"})
    *_, block = factor_blocks(result, ids, [SheetColumn.of(sheet[x]) for x in sheet], ["group"])
    grid = block.terms[0].grid
    assert (grid.x.labels, grid.y.labels) == (["(1)"], ["group (tested)"])
    assert grid.layers[0]["values"] == pytest.approx([100])
    assert used_factors(result, ids) == {}
