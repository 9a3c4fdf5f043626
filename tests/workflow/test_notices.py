"""Every notice reaches every place where a user may look, once, and keeps its code."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

from permpipe import read_results
from permpipe.terminal import summarise
from permpipe.workflow.check import findings
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from permpipe.workflow.runner import record_refusal
from permpipe.workflow.status import conclude


def words(page):
    return html.unescape(re.sub(r"</?code>", "`", page))


def terminal(project, capsys, started=""):
    capsys.readouterr()
    summarise(project.out, project.status() | {"started": started}, False)
    return capsys.readouterr().out


def checked(project):
    return list(findings(Planner(Config.read(project.config), project.out), 1))


def codes(part, level="warning"):
    return [x["code"] for x in part["notices"] if x["level"] == level]


def failed_array(project, folder=".", *, counts=False, seed=0):
    """Ten arrays, of which s09 is mostly noise, in two batches that are also the groups."""
    rng = np.random.default_rng(seed)
    values = rng.normal(8, 2, (300, 1)) + rng.normal(0, 0.3, (300, 10))
    values[:, 9] += rng.normal(0, 2, 300)
    ids = [f"s{i:02}" for i in range(10)]
    matrix = pd.DataFrame(np.rint(2**values) if counts else values.round(2), columns=ids)
    (project.folder / folder).mkdir(exist_ok=True)
    matrix.rename("g{}".format).to_csv(project.folder / folder / "m.csv", index_label="gene")
    sheet = pd.DataFrame({"sample": ids, "group": [*"aaaaabbbbb"], "batch": [*"xxxxxyyyyy"]})
    sheet.to_csv(project.folder / folder / "s.csv", index=False)
    return {"matrix": f"{folder}/m.csv", "samples": f"{folder}/s.csv"}


@pytest.fixture
def study(project):
    analysis = {"dataset": "d", "method": "null_f", "group": "group", "permutations": 100}
    analysis["where"] = {"sample": [f"s{i:02}" for i in range(1, 10)]}
    return project.configure(datasets={"d": failed_array(project)}, analyses={"a": analysis})


def test_every_notice_reaches_every_place_once(study, capsys):
    dataset = study.analyse().status()["datasets"]["d"]
    analysis = dataset["analyses"]["a"]
    assert codes(dataset) == ["outlying-samples"]
    assert "'s09'" in dataset["warnings"][0]
    assert "batch-confounded" in codes(analysis)
    places = {
        "terminal": terminal(study, capsys),
        "index": words((study.out / "index.html").read_text()),
        "report": words(study.report("d")),
    }
    for part in (dataset, analysis):
        assert codes(part, "note")
        assert part["warnings"] == [x["text"] for x in part["notices"] if x["level"] == "warning"]
        for notice in part["notices"]:
            assert list(notice) == ["code", "level", "text"]
            times = {name: text.count(notice["text"]) for name, text in places.items()}
            assert times == dict.fromkeys(places, 1), notice
            if notice["level"] == "warning":
                assert all(f"[{notice['code']}]" in text for text in places.values())
    assert ("warning", dataset["warnings"][0]) in checked(study)

    result = read_results(study.out / "d" / "a")
    assert [(x.code, x.level, x) for x in result.notices] == [
        tuple(x.values()) for x in analysis["notices"]
    ]
    assert [*result.info["notes"], *result.warnings] == result.notices


def test_a_later_run_repeats_the_warnings_and_not_the_notes(study, capsys):
    said = terminal(study.analyse(), capsys, started="9999")
    assert "[outlying-samples]" in said
    assert "Groups in" not in said


@pytest.mark.parametrize("kind", ["counts", "merged"])
def test_an_outlier_is_named_once_however_the_values_came(project, kind):
    datasets = {"d": failed_array(project, counts=True) | {"normalize": {"method": "tmm"}}}
    if kind == "merged":
        datasets = {x: failed_array(project, x) for x in "ef"} | {"d": {"merge": ["e", "f"]}}
    lines = checked(project.configure(datasets=datasets))
    start = next(i for i, (_, text) in enumerate(lines) if text.startswith("d: "))
    (said,) = [x for _, x in lines[start:] if getattr(x, "code", "") == "outlying-samples"]
    assert said.count("s09") == (2 if kind == "merged" else 1)  # each member has its own


def test_one_misplaced_row_gives_one_warning_that_names_every_column(project):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30, 24)).round(2)).add_prefix("m").astype(str)
    table.iloc[17] = [f"unit{i}" for i in range(24)]
    table.iloc[3, 5] = "<0.5"
    table.to_csv(project.folder / "t.csv", index=False)
    project.configure(datasets={"d": {"table": "t.csv"}})
    said, limit = [text for kind, text in checked(project) if kind == "warning"]
    assert said.code == "not-a-number"
    assert said.count("counts as text") == 1
    for i in set(range(24)) - {5}:
        assert f"line 19, column 'm{i}': 'unit{i}'" in said
    assert "line 5, column 'm5': '<0.5' (and 1 more)" in limit
    assert "beyond_limit" in limit
    assert project.analyse().status()["datasets"]["d"]["warnings"] == [said, limit]


def test_a_warning_about_the_run_is_recorded_too(study, capsys):
    study.analyse().configure(datasets={"e": failed_array(study, seed=1)}).analyse()
    (notice,) = study.status()["notices"]
    assert notice["code"] == "dataset-removed"
    assert terminal(study, capsys).count(notice["text"]) == 1
    assert words((study.out / "index.html").read_text()).count(notice["text"]) == 1


@pytest.mark.parametrize("refused", [False, True])
def test_warnings_that_were_recorded_without_codes_are_kept(study, refused):
    study.analyse()
    for path in (study.out / "status.json", study.out / "d" / "manifest.json"):
        old = json.loads(
            path.read_text(), object_hook=lambda x: {k: x[k] for k in x if k != "notices"}
        )
        path.write_text(json.dumps(old))
    # An earlier version's last step has another name, so nothing calls this manifest damaged.
    next(study.out.glob(".permpipe/steps/d/publish-*/manifest.json")).unlink()
    if refused:
        record_refusal(study.config, study.out, "A broken config.")
    else:
        conclude(Planner(Config.read(study.config), study.out).plan, "failed", "")
    assert codes(study.status()["datasets"]["d"]) == ["uncoded"]
    assert "correlate unusually" in (study.out / "index.html").read_text()
