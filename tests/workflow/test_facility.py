"""Batches that keep arriving: the page across them, summaries, what changed, and the news."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from permpipe import meta_analysis, read_results
from permpipe.errors import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from permpipe.workflow.stored import verify
from tests.cases import CASES, checked
from tests.inline import run_unattended
from tests.support import ROOT

FILES = {"matrix": "in/{batch}/matrix.tsv", "samples": "in/{batch}/samples.csv"}
GROUPS = {"dataset": "d", "method": "null_f", "group": "group", "permutations": 100}
GROUPS |= {"scheme": "signs", "moderate": True}
OVERALL = {"method": "meta", "of": "a"}
APPEND = [sys.executable, "-c", "import sys; open('news.txt', 'a').write(sys.stdin.read())"]


def facility(project, batches, dataset=(), top=(), **analyses):
    for name in batches:
        deliver(project, name)
    datasets = {"d": FILES | {"settle_seconds": 0} | dict(dataset)}
    return project.configure(datasets=datasets, analyses=analyses, **dict(top))


def deliver(project, name, sizes=(4, 4), seed=None):
    seed = list(name.encode()) if seed is None else seed
    project.simulate(60, sizes, seed, folder=f"in/{name}")


def spoil(project, name):
    (project.folder / "in" / name / "matrix.tsv").write_text("probe\t00000\ng1\tabc\n")


def page(project):
    return pd.read_parquet(project.out / "d" / "batches.parquet").set_index("batch")


def told(project):
    """The exit status, and how each line of the news begins."""
    status, lines = run_unattended(project)
    return status, [x.split(". ")[0] for x in lines]


def history(project, dataset, analysis):
    return project.status()["datasets"][dataset]["analyses"][analysis]["history"]


@pytest.mark.slow
def test_twenty_weeks_of_real_arrays(project):
    """The leukaemia arrays, six a week, with a simulated effect and simulated faults."""
    rng = np.random.default_rng(0)
    arrays = pd.read_csv(ROOT / "config/data/leukaemia_expression.tsv.gz", sep="\t", index_col=0)
    arrays = arrays.sample(1500, random_state=0).iloc[:, rng.permutation(128)]

    def arrives(week):
        values = arrays.iloc[:, 6 * week - 6 : 6 * week].copy()
        groups = list("aaaaaa" if week == 14 else "aaabbb")
        values.iloc[:50, 3:] += 0.5 * (week != 14)
        if week == 7:
            values += rng.normal(0, 0.5, values.shape)
        if week == 10:
            values *= np.log(2)
        if week == 12:
            values.iloc[:, 1] = arrays.iloc[:, 13]
        (folder := project.folder / "in" / f"w{week}").mkdir(parents=True, exist_ok=True)
        values.round(3).to_csv(folder / "matrix.tsv", sep="\t")
        pd.DataFrame({"group": groups}, values.columns.rename("id")).to_csv(folder / "samples.csv")

    expected = {
        7: ["Flagged: d-w7"],
        10: ["Flagged: d-w10"],
        12: ["Flagged: d-w12"],
        14: ["Skipped: a in d-w14"],
        16: ["Failed: d-w16"],
        18: ["Recovered: d-w16"],
    }
    reference = {"normalize": {"method": "quantile", "reference": "w1"}}
    facility(project, [], reference, {"notify": {"command": APPEND}}, a=GROUPS, all=OVERALL)
    news, found, first = project.folder / "news.txt", None, {}
    for week in range(1, 21):
        arrives(week)
        if week == 16:
            spoil(project, "w16")
        if week == 18:
            arrives(16)
        news.write_text("")
        for _ in ("the call that finds it", "the next"):
            assert run_unattended(project) == (2 if week in (16, 17) else 0, [])
        assert project.status()["steps_run"] == 0
        lines = [x for x in news.read_text().splitlines() if not x.startswith("See ")]
        changes = [x for x in lines if x.startswith("Changed: all has")]
        assert [x.split(". ")[0] for x in lines if x not in changes] == expected.get(week, []), week
        table = project.table("all", "all")
        before, found = found, set(table["feature"][table["p_bh"] <= 0.05])
        assert len(changes) == (before not in (None, found)), week
        assert all("a new batch" in x for x in changes)
        for path in project.out.glob("d-w*/normalized.parquet"):
            assert first.setdefault(path, path.stat().st_ino) == path.stat().st_ino
    rows = page(project)
    assert rows.index.tolist() == [f"w{x}" for x in range(1, 21)]
    assert rows.index[rows["flagged"]].tolist() == ["w7", "w10", "w12"]
    assert "noise" in rows.loc["w7", "reason"]
    assert "spread" in rows.loc["w10", "reason"]
    assert f"{arrays.columns[13]!r} in batch w3" in rows.loc["w12", "reason"]
    assert len(found & set(arrays.index[:50])) > 40
    assert [x for _, faults in verify(project.out) for x in faults] == []


def test_a_batch_of_one_group_gets_its_values_and_report(project):
    shutil.copytree(CASES / "one-group-batch-gets-no-qc", project.folder, dirs_exist_ok=True)
    project.change("datasets", "d", "settle_seconds", to=0)
    said = checked(Config.read(project.config), project.folder)
    assert (said["error"], "cannot support" in said["warning"]) == ("", True)
    assert told(project) == (0, ["Skipped: a in d-w2"])
    assert project.status()["datasets"]["d-w2"]["analyses"]["a"]["state"] == "skipped"
    assert (project.out / "d-w2/normalized.parquet").exists()
    assert "Skipped. " in project.report("d-w2")
    assert told(project) == (0, [])


def test_a_level_that_no_batch_has_is_a_mistake(project):
    facility(project, ["w1"], a=GROUPS | {"reference": "c"})
    assert "may be misspelt" in checked(Config.read(project.config), project.folder)["error"]
    assert told(project) == (2, ["Failed: d-w1"])
    assert (project.out / "d-w1/report.html").exists()
    deliver(project, "w2", (3, 3, 3))
    assert told(project) == (0, ["Recovered: d-w1", "Skipped: a in d-w1"])
    assert told(project.change("analyses", "a", "group", to="grup"))[0] == 2


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
def test_a_summary_goes_on_without_a_broken_batch_and_says_what_changed(project):
    facility(project, ["w1", "w2", "w3"], a=GROUPS, all=OVERALL)
    spoil(project, "w2")
    assert told(project) == (2, ["Failed: d-w2"])
    assert page(project)["state"].tolist() == ["done", "failed", "done"]
    assert "failed-and-left-out" in [x.code for x in read_results(project.out / "all/all").warnings]
    assert told(project) == (2, [])
    deliver(project, "w2")
    pending = Planner(Config.read(project.config), project.out).plan.pending()
    assert {step.dataset for step in pending} == {"d-w2", "d", "all"}
    assert told(project)[1][0] == "Recovered: d-w2"
    alone = meta_analysis([read_results(project.out / f"d-w{x}/a") for x in "123"]).table
    pd.testing.assert_frame_equal(project.table("all", "all"), alone)

    deliver(project, "w3", seed=9)
    run_unattended(project)
    (line,) = run_unattended(project.change("analyses", "all", "alpha", to=1e-30))[1]
    assert line.startswith("Changed: all has 0 discoveries") and "analyses.all.alpha" in line
    assert [x["causes"] for x in history(project, "all", "all")] == [
        [],
        ["a new batch: 'd-w2'"],
        ["an input: 'in/w3/matrix.tsv', 'in/w3/samples.csv'"],
        ["a setting: 'analyses.all.alpha'"],
    ]
    stored = json.loads((project.out / "logs/all/changes.json").read_text())["all"]["history"]
    assert {"g0", "g1", "g2", "g3"} <= set(stored[-1]["lost"])
    assert "Discoveries over time" in (project.out / "index.html").read_text()

    assert told(project.change("analyses", "all", "without", to="w33")) == (2, ["Failed: all"])
    run_unattended(project.change("analyses", "all", "without", to="w3"))
    assert project.table("all", "all")["studies"].max() == 2


def test_spots_of_two_platforms_are_not_summed_by_their_numbers(project):
    rng, ids = np.random.default_rng(0), "\t".join(f"GSM{x}" for x in range(8))
    for name in "12":
        rows = pd.DataFrame(rng.normal(8, 1, (30, 8))).to_csv(sep="\t", header=False)
        chips = "\t".join([f"GPL{name}"] * 8)
        groups = "\t".join(f"group: {x}" for x in "aaaabbbb")
        (project.folder / f"{name}.txt").write_text(
            f"!Series_title\tx\n!Sample_platform_id\t{chips}\n!Sample_geo_accession\t{ids}\n"
            f"!Sample_characteristics_ch1\t{groups}\n!series_matrix_table_begin\n"
            f"ID_REF\t{ids}\n{rows}!series_matrix_table_end\n"
        )
    datasets = {f"d{x}": {"matrix": f"{x}.txt"} for x in "12"}
    analyses = {"a": GROUPS | {"dataset": list(datasets)}, "all": OVERALL}
    with pytest.raises(InputError, match="GPL2"):
        project.configure(datasets=datasets, analyses=analyses).analyse()


def test_a_batch_that_is_copied_again_holds_the_summary(project):
    facility(project, ["w1", "w2"], a=GROUPS, all=OVERALL)
    run_unattended(project)
    (project.folder / "in/w2/samples.csv").unlink()
    assert told(project) == (0, [])
    assert project.status()["datasets"]["all"]["state"] == "waiting"
    deliver(project, "w2")
    assert told(project) == (0, [])
    assert project.status()["steps_run"] == 0


def test_a_result_of_an_earlier_version_begins_the_history(project, monkeypatch):
    project.standard().analyse()
    shutil.rmtree(project.out / "logs")
    monkeypatch.setattr("permpipe.workflow.changes.versions", lambda: {"permpipe": "9"})
    project.change("analyses", "a", "seed", to=1).analyse()
    assert [x["causes"] for x in history(project, "d", "a")] == [
        [],
        ["a new version: 'permpipe 9'"],
    ]


def test_batches_keep_their_folders_and_their_order(project):
    run_unattended(facility(project, ["plate(1)", "plate10", "plate9"], {"baseline": 2}))
    for name in ("plate#1#", "a" * 254):
        deliver(project, name)
    assert run_unattended(project) == (0, [])
    rows = page(project)
    assert rows.index.tolist() == ["plate9", "plate10", "plate(1)", "a" * 254, "plate#1#"]
    assert rows["dataset"][["plate(1)", "plate#1#"]].tolist() == ["d-plate_1_", "d-plate_1__"]
    assert rows.index[rows["baseline"]].tolist() == ["plate9", "plate10"]
    # A folder of an earlier version has no list of arrivals.
    (project.out / ".permpipe/arrivals.json").unlink()
    entries = Planner(Config.read(project.config), project.out).entries
    assert entries["d-plate_1_"].batch == "plate(1)"
    run_unattended(project.change("datasets", "d", "baseline", to=["plate(1)", "later"]))
    assert (project.status()["steps_run"], page(project)["baseline"].sum()) == (2, 1)
    assert "'later'" in project.status()["batches"]["d"]["warnings"][0]


def test_a_merge_names_its_flagged_batch_and_can_go_without_it(project):
    facility(project, ["w1", "w2"])
    deliver(project, "w3", seed=list(b"w1"))
    project.change("datasets", "m", to={"merge": "d", "normalize": {"reference": "w1"}})
    assert told(project) == (0, ["Flagged: d-w3"])
    assert "'w3'" in project.status()["datasets"]["m"]["warnings"][-1]
    before = pd.read_parquet(project.out / "m/normalized.parquet")
    run_unattended(project.change("datasets", "m", "without", to="w3"))
    after = pd.read_parquet(project.out / "m/normalized.parquet")
    assert after.shape[1] == 17
    pd.testing.assert_frame_equal(after, before[after.columns], check_exact=True)


def test_an_unmounted_share_is_told_and_nothing_is_forgotten(project):
    facility(project, ["w1", "w2"])
    spoil(project, "w2")
    run_unattended(project)
    away = (project.folder / "in").rename(project.folder / "away")
    (project.folder / "in").mkdir()
    assert told(project) == (0, ["Warning: d"])
    assert "Nothing was removed" in project.command("clean", "--results", status=2).stderr
    away.rename(project.folder / "in")
    assert told(project) == (2, [])
    shutil.rmtree(project.folder / "in/w2")
    assert told(project) == (0, ["Recovered: d-w2, which had failed, is gone."])


def test_a_lost_marker_holds_the_page_for_an_hour_only(project, monkeypatch):
    facility(project, ["w1", "w2"], {"ready": "in/{batch}/done"})
    for name in ("w1", "w2"):
        (project.folder / "in" / name / "done").touch()
    run_unattended(project)
    (project.folder / "in/w2/done").unlink()
    run_unattended(project)
    assert project.status()["batches"]["d"]["state"] == "waiting"
    monkeypatch.setattr("permpipe.workflow.arrival._PATIENCE", 0)
    run_unattended(project)
    assert page(project)["state"].tolist() == ["done", "failed"]


def test_batches_that_are_taken_away(project):
    facility(project, ["w1", "w2"], {"baseline": 2}, a=GROUPS, all=OVERALL | {"without": "w3"})
    for source in (b"w1", b"w2"):
        deliver(project, "w3", seed=list(source))
        assert told(project)[1][0] == "Flagged: d-w3"
        shutil.rmtree(project.folder / "in/w3")
        assert told(project) == (0, [])
    shutil.rmtree(project.folder / "in/w1")
    assert "Warning: d" in told(project)[1]


def test_a_failure_is_the_same_when_its_line_moves(project):
    facility(project, ["w1"], a=GROUPS | {"group": "arm"})
    assert told(project) == (2, ["Failed: d-w1"])
    project.config.write_text(f"# a comment\n{project.config.read_text()}")
    assert told(project) == (2, [])


def test_a_new_term_loses_no_discovery_and_a_corrected_sheet_is_the_cause(project):
    facility(project, ["w1", "w2"], a=GROUPS | {"reference": "a"}, all=OVERALL)
    sheet = project.folder / "in/w2/samples.csv"
    run_unattended(project)
    shutil.copy(project.folder / "in/w1/samples.csv", sheet)
    run_unattended(project.change("analyses", "a", "covariates", to="age"))
    deliver(project, "w3")
    path = project.folder / "in/w3/samples.csv"
    path.write_text(path.read_text().replace(",b,", ",c,"))
    run_unattended(project)
    _, corrected, extended = history(project, "all", "all")
    assert corrected["causes"][0] == "an input: 'in/w2/samples.csv'"
    assert extended["lost"] < corrected["discoveries"]


def test_news_waits_for_a_command_that_fails(project):
    failing = [sys.executable, "-c", "import sys; sys.exit('no relay')"]
    facility(project, ["w1"], top={"notify": {"command": failing}})
    spoil(project, "w1")
    assert run_unattended(project, listening=False) == (2, [])
    assert "no relay" in project.status()["notices"][0]["text"]
    project.change("notify", "command", to=[*APPEND, "$(touch RAN)"])
    for _ in range(2):
        run_unattended(project, listening=False)
    assert (project.folder / "news.txt").read_text().count("Failed: d-w1") == 1
    assert not (project.folder / "RAN").exists()


def test_a_broken_config_is_news_once(project):
    good = facility(project, ["w1"], top={"notify": {"command": APPEND}}).config.read_text()
    for text in (f"seed: [\n{good}", good):
        project.config.write_text(text)
        run_unattended(project)
        run_unattended(project)
    lines = (project.folder / "news.txt").read_text().splitlines()
    assert [x.split(":")[0] for x in lines[::2]] == ["Failed", "Recovered"]


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("analyses", "all", "of"), "b", "no analysis 'b' to sum up"),
        (("analyses", "a", "dataset"), "one", "runs on 'one' alone"),
        (("analyses", "a", "dataset"), ["d", "m"], "would count twice"),
        (("analyses", "one"), OVERALL, "a folder of its own"),
        (("datasets", "one", "baseline"), 3, "whose paths have"),
        (("datasets", "d", "baseline"), 0, "from 1 up"),
    ],
)
def test_mistakes_in_the_config(project, place, value, words):
    facility(project, [], a=GROUPS, all=OVERALL)
    project.change("datasets", "one", to={"matrix": "m.tsv"}).change(
        "datasets", "m", to={"merge": "d"}
    )
    with pytest.raises(InputError, match=words):
        Config.read(project.change(*place, to=value).config)
