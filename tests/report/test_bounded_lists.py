"""The reader's lists and their bounds, in the browser against Python."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from permpipe.report import page as page_module
from permpipe.report.blocks import Explorer, Section
from permpipe.report.bounds import bounds_of, bounds_sentences
from permpipe.report.page import Chapter, summary_page
from permpipe.result import Result
from permpipe.workflow.checkpoints import read_result
from tests.report.pages import HOSTILE, Page

GROUPS, SITES, EACH = (f"#analysis-{x} .explorer" for x in ("groups", "sites", "each"))


def said(page, explorer):
    """Each sentence's bound and the length of its list."""
    found = []
    for line in page.one(f"{explorer} .bound").text.splitlines():
        count, size = re.search(r"(Some|All|At least \d+) of these (\d+)", line).groups()
        found.append((int({"Some": 0, "All": size}.get(count, count.split()[-1])), int(size)))
    return found


def bound(result, rows, term=None):
    return result.true_discoveries(rows["feature"], term), rows["feature"].nunique()


def test_each_family_has_its_own_bound(second_page, study):
    page, result = second_page, read_result(study.out / "e/each")
    page.type(f"{EACH} [name=effect]", "0.8")
    terms = result.table.query("abs(effect) >= 0.8").groupby("term", sort=False)
    assert sorted(said(page, EACH)) == sorted(bound(result, rows, term) for term, rows in terms)
    page.select(f"{EACH} [name=term]", term := "site: south vs west")
    edge = page.chart(f"{EACH} .overview")["x"]["domain"][0]
    page.drag(f"{EACH} .overview", (-0.1, 0.05), (1.1 * edge, 3.3))
    rows = terms.get_group(term).query("effect < 0")
    assert said(page, EACH) == [bound(result, rows, term)]
    page.select(f"{EACH} [name=term]", term := "site: north vs west")  # which drops the region
    assert said(page, EACH) == [bound(result, terms.get_group(term), term)]


def test_a_cut_table_keeps_its_ranks_and_speaks_only_of_its_rows(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "TABLE_CELLS", 90)
    ids = ["Ab", "AB", "a b", *(f"g{i}" for i in range(3, 50))]
    ranks = np.r_[1, 1, 3, np.nan, 2**40 + 1, np.full(45, 20)]
    table = pd.DataFrame({"feature": ids, "p": np.linspace(0, 1, 50), "bound_rank": ranks})
    info = {"bounds": [{"term": None, "draws": 10, "calibrated": False}], "confidence": 0.9}
    tests = Explorer(table, "", "p", 0.05, confidence=0.9, bounds=bounds_of(info))
    chapter = Chapter("cut", Result("", table, {"headline": ""}), Section([tests], ""), {})
    (path := tmp_path / "cut.html").write_text(
        summary_page(chapter, {"versions": {}, "inputs": []})
    )
    page = Page(browser, path).visit()
    assert page.rows(".explorer")[4]["bound_rank"] == str(2**40 + 1)
    assert said(page, "") == [(9, 30)]
    assert re.search("not calibrated.* only among the first 30 rows", page.one(".bounds").text)
    page.paste("[name=list]", "ab\nA B\ng3 g49")
    assert page.one(".bound").text.startswith("Some of these 2 may be real")
    assert re.search(r"page holds: g49\. .* ab \(Ab or AB\)", page.one(".names").text)
    page.paste("[name=list]", "AB")
    assert page.one(".bound").text == "This one is real, with 90% confidence."
    page.assert_quiet()


def test_the_methods_name_the_terms_that_were_not_calibrated():
    families = [{"term": x, "draws": 1000, "calibrated": x == "a"} for x in "ab"]
    _, calibrated, simes = bounds_sentences({"bounds": families, "confidence": 0.95})
    assert "1,000 draws of the null, by step-down" in calibrated and "for 'b'," in simes


def test_the_bound_is_pythons_for_filters_a_drag_and_a_list(page, study):
    result = read_result(study.out / "d/groups")
    table, volcano = result.table, f"{GROUPS} .overview"
    assert said(page, GROUPS) == [bound(result, table)] != [(0, 300)]
    page.type(f"{GROUPS} [name=effect]", "1")
    rows = table.query("abs(effect) >= 1")
    assert said(page, GROUPS) == [bound(result, rows)]
    page.drag(volcano, (0.2, 0.9), (9, 7))  # which ends beyond the axes
    rows = rows.query("effect > 0.2 and p < 10 ** -0.9")
    assert said(page, GROUPS) == [bound(result, rows)] and 3 < len(rows) < 15
    assert (
        "Volcano"
        in ElementTree.fromstring(page.download(f"{volcano} [name=svg]", ".svg")).itertext()
    )
    text = f'{HOSTILE[4]}\nCONSTRUCTOR\tgene6,GENE6; "probe_7" probe_8\n\n<b>x</b> GENE250'
    page.paste(f"{GROUPS} [name=list]", text)
    listed = table.query(
        "feature in @HOSTILE[2:5:2] or symbol in ['GENE6', 'GENE7', 'GENE8', 'GENE250']"
    )
    assert page.one(f"{GROUPS} .names").text == "Found 6 names. Not found: <b>x</b>."
    rows = rows[rows.index.isin(listed.index)]
    assert said(page, GROUPS) == [bound(result, rows)]
    saved = pd.read_csv(io.BytesIO(page.download(f"{GROUPS} [name=csv]", ".csv")))
    assert sorted(saved["bound_rank"]) == sorted(rows["bound_rank"]) and len(rows) == 4
    page.one(f"{GROUPS} [name=region]").click()
    page.type(f"{GROUPS} [name=effect]", "0")
    assert said(page, GROUPS) == [bound(result, listed)]

    # Several terms in one family: a feature counts once.
    result = read_result(study.out / "d/sites")
    page.paste(f"{SITES} [name=list]", " ".join(names := [f"probe_{i}" for i in range(80, 140)]))
    rows = result.table[result.table["feature"].isin(names)]
    assert said(page, SITES) == [bound(result, rows)] != [(0, 60)]
    page.select(f"{SITES} [name=term]", term := "site: north vs west")
    assert said(page, SITES) == [bound(result, rows, term)]
    page.select(f"{SITES} [name=term]", "all")

    members = study.table("d", "pairs", "combined").set_index("set")["true_discoveries"]
    shown = page.rows("#analysis-pairs .explorer")
    assert {x["set"]: int(x["true_discoveries"]) for x in shown} == members.to_dict()
