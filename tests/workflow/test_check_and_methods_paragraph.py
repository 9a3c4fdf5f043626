"""`check` foresees the run's warnings, the methods paragraph is true, and no batch is lost."""

import html

import pandas as pd

from permpipe import read_results
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from tests.cases import checked

TEST = {"dataset": "d", "method": "permutation", "predictor": "group"}


def test_check_gives_the_warnings_that_the_design_decides(project):
    analyses = {
        "coarse": TEST,
        "pooled": TEST | {"pooled": True},
        "weighted": TEST | {"weights": {"g1": 2}, "adjust": ["hommel"]},
        "null_f": {"dataset": "d", "method": "null_f", "group": "group", "adjust": "holm"}
        | {"permutations": 2},
        "negatives": {"dataset": "d", "method": "contamination", "status": "group"}
        | {"positive": "b", "percentages": 0},
        "first": TEST | {"resampling": "rotation"},
        "second": TEST | {"features": {"discoveries": "first", "alpha": 0.9}},
    }
    project.configure(datasets={"d": project.simulate(sizes=(3, 3))}, analyses=analyses)
    foreseen = checked(Config.read(project.config), project.folder)["warning"]
    project.analyse()
    for name in analyses.keys() - {"first"}:
        said = read_results(project.out / "d" / name).warnings
        assert said, name
        # How many features will be discovered is not known beforehand.
        assert [x for x in said if x.partition(": too few")[0] not in foreseen] == [], name


def test_the_methods_paragraph_says_what_ran(project):
    dataset = project.simulate(sizes=(6, 6))
    sheet = pd.read_csv(project.folder / "samples.csv", dtype=str).assign(site=list("xy") * 6)
    sheet.to_csv(project.folder / "samples.csv", index=False)
    keys = {"weights": {"g1": 2}, "strata": "site", "resampling": "rotation", "permutations": 99}
    project.configure(datasets={"d": dataset}, analyses={"a": TEST | keys}).analyse()
    text = html.unescape(project.report("d"))
    assert "weighted false discovery rate of Genovese" in text
    assert "The model was adjusted for site." in text
    assert "within the strata" not in text


def test_discoveries_of_an_analysis_that_had_nothing_to_test(project):
    few = TEST | {"permutations": 19}
    analyses = {
        "a": few | {"adjust": "holm"},
        "b": few | {"features": {"discoveries": "a"}, "adjust": "maxt"},
        "c": few | {"features": {"discoveries": "b", "adjust": "maxt"}},
    }
    project.configure(datasets={"d": project.simulate()}, analyses=analyses).analyse()
    assert project.table("d", "b").empty
    assert project.table("d", "c").empty


def test_batches_whose_names_come_to_one_are_all_kept(project):
    for name in ("a#b", "a&b", "a_b", "a_b_"):
        project.simulate(folder=f"in/{name}")
    files = {"matrix": "in/{batch}/matrix.tsv", "samples": "in/{batch}/samples.csv"}
    project.configure(datasets={"d": files | {"settle_seconds": 0}}, analyses={"a": TEST})
    planner = Planner(Config.read(project.config), project.out)
    assert len(planner.entries) == 4
    assert len({x.source.matrix for x in planner.entries.values()}) == 4
