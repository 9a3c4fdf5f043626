"""A simulated dataset's `overlap.parquet`, and its section of the report."""

import html
import re

import pandas as pd
import pytest

import permpipe
from permpipe.workflow.stored import verify

USUAL = {"dataset": "d", "method": "permutation", "predictor": "group", "permutations": 2000}
A_AND_B = USUAL | {"where": {"group": ["a", "b"]}}


def pairs_shown(project):
    section = project.report("d").split('<section id="overlap"')[1]
    names, *rows = (
        [html.unescape(x) for x in re.findall(r"<t[hd] [^>]*>([^<]*)", row)]
        for row in re.findall(r"<tr>.*?</tr>", section.split("<table>")[2], re.S)
    )
    return {(x[0], x[1]): dict(zip(names, x, strict=True)) for x in rows}


def test_the_overlap_follows_the_config_and_names_the_test_of_a_difference(project):
    analyses = {
        "young": A_AND_B | {"where": {"group": ["a", "b"], "old": "no"}},
        "old": A_AND_B | {"where": {"group": ["a", "b"], "old": "yes"}, "reference": "b"},
        "all": USUAL | {"statistic": "t"},
        "none": USUAL | {"features": {"discoveries": "all", "alpha": 1e-9}},
    }
    project.configure(datasets={"d": project.simulate(12, (16, 16, 8))}, analyses=analyses)
    sheet = pd.read_csv(project.folder / "samples.csv", dtype=str)
    sheet.assign(old=["no", "yes"] * 20).to_csv(project.folder / "samples.csv", index=False)
    stored = pd.read_parquet(path := project.analyse().out / "d/overlap.parquet")
    results = {x: permpipe.read_results(project.out / "d" / x) for x in analyses}
    pd.testing.assert_frame_equal(stored, permpipe.overlap(results).table)
    assert (list(stored["young"][:4]), list(stored["old"][:4])) == ([-1] * 4, [1] * 4)
    assert stored["none"].isna().all()

    pairs = pairs_shown(project)
    keys = "same", "opposite", "references", "test of their difference"
    assert [pairs["young", "old"][x] for x in keys] == [
        "0",
        "4",
        "opposite",
        "interaction group:old",
    ]
    assert pairs["all / group: b vs a", "all / group: c vs a"][keys[-1]] == "contrast b - c"
    assert pairs["young", "all / group: b vs a"][keys[-1]] == ""

    project.change("analyses", to={"young": analyses["young"]}).analyse()
    assert not path.exists() and 'id="overlap"' not in project.report("d")
    assert list(verify(project.out)) == [("d", [])]
    path.write_text("mine")
    with pytest.raises(permpipe.InputError, match=r"overlap\.parquet is not permpipe's"):
        project.change("analyses", to=analyses).analyse()
