"""`method: survival` in a config, and the warning where a config ought to use it."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from permpipe import InputError, read_results, survival_test
from permpipe.design.diagnostics.censoring import censored_times, censoring_warning
from permpipe.methods.analysis_notices import notices_on
from permpipe.workflow.config import Config
from tests.cases import CASES, checked, normalized
from tests.support import DATA, ROOT

COHORT = pd.read_csv(DATA / "survival" / "cohort.csv")
KEYS = {"dataset": "d", "method": "survival", "time": "tied", "status": "status", "event": 1}


def said(project, sheet, **keys):
    """What is said of an analysis before it runs. A key that is None is left out."""
    sheet.to_csv(project.folder / "cohort.csv", index=False)
    own = {key: x for key, x in (KEYS | {"features": "arm"} | keys).items() if x is not None}
    project.configure(datasets={"d": {"table": "cohort.csv"}}, analyses={"a": own})
    config = Config.read(project.config)
    analysis = config.analyses["a"]
    study = analysis.study(normalized(config), {})
    try:
        problem = analysis.prepare(study)
    except InputError as error:
        return {"error": str(error)}
    notes, warnings = map(" ".join, notices_on(analysis, study, problem))
    return {"note": notes, "warning": warnings}


def test_a_trial_with_shorter_follow_up_in_one_arm(project):
    shutil.copytree(CASES / "censored-survival", project.folder, dirs_exist_ok=True)
    config, right = (
        yaml.safe_load((project.folder / x).read_text()) for x in ("config.yaml", "right.yaml")
    )
    config["analyses"]["right"] = right["analyses"]["by_arm"]
    project.configure(**config).analyse()
    result = read_results(project.out / "study" / "right")
    row = result.table.iloc[0]
    assert (row["n"], row["events"], row["test"], result.warnings) == (40, 22, "log-rank", ())
    assert row["p_parametric"] == pytest.approx(0.017893, abs=1e-6)
    assert row["p"] == pytest.approx(0.0195, abs=0.004)
    assert row.filter(like="effect").tolist() == pytest.approx(
        [-1.1502, -2.1553, -0.1451], abs=1e-4
    )
    curves = result.tables["kaplan_meier"].groupby("group", sort=False)["survival"]
    assert [list(x.get_ydata()) for x in result.plot().axes[0].lines] == [
        [1, *x] for _, x in curves
    ]
    (warning,) = read_results(project.out / "study" / "by_arm").warnings
    assert "`method: survival`, `time: time`, `status: status`, `event: 1`" in warning
    assert project.table("study", "by_arm")["effect"][0] == pytest.approx(-25.2, abs=0.06)
    for text in (
        "look like a censored time",
        "hazard_ratio_lower",
        "by the log-rank test",
        "0.3166",
    ):
        assert text in project.report("study")


def test_the_lines_that_the_warning_gives_are_the_right_analysis(project):
    shutil.copytree(CASES / "censored-survival-times", project.folder, dirs_exist_ok=True)
    warning = checked(Config.read(project.config), project.folder)["warning"]
    lines = yaml.safe_load("\n".join(re.findall(r"`(\w+: [^`]+)`", warning)))
    project.change("analyses", "a", to={"dataset": "d", "features": "arm"} | lines).analyse()
    assert project.table("d", "a")["p_parametric"][0] == pytest.approx(0.93509, abs=1e-5)


@pytest.mark.parametrize("permutations", [700, {"auto": True, "most": 4000}])
def test_shards_of_a_matrix_give_what_the_function_gives(project, permutations):
    sheet = COHORT.set_axis(pd.Index([f"s{i:02}" for i in range(90)], name="sample"))
    genes = sheet[["marker", "gapped"]].add_prefix("gene_")
    genes.T.to_csv(project.folder / "matrix.csv", index_label="gene")
    sheet.to_csv(project.folder / "samples.csv")
    keys = {"permutations": permutations, "adjust": ["maxt", "bh"], "reference": "II"}
    design = {"strata": "site", "covariates": "age", "where": {"sex": "F"}}
    dataset = {"matrix": "matrix.csv", "samples": "samples.csv", "normalize": {"log2": False}}
    analysis = KEYS | keys | design | {"features": ["stage", "gene_*"]}
    project.configure(datasets={"d": dataset}, analyses={"a": analysis}, shard_size=600).analyse()
    own = sheet[sheet["sex"] == "F"]
    y = own[["stage"]].join(genes)
    expected = survival_test(
        y, own["tied"], own["status"], strata=own["site"], covariates=own["age"], **keys
    )
    pd.testing.assert_frame_equal(project.table("d", "a"), expected.table)


def coded(name, censored, event):
    return COHORT.drop(columns="status").assign(
        **{name: np.where(COHORT["status"], event, censored)}
    )


@pytest.mark.parametrize(
    ("name", "censored", "event"),
    [
        ("status", "0", "1"),
        ("status", "1", "2"),
        ("CNSR", "1", "0"),
        ("censored", "TRUE", "FALSE"),
        ("alive", "yes", "no"),
        ("vital_status", "Alive", "Dead"),
        ("OS_STATUS", "0:LIVING", "1:DECEASED"),
        ("outcome", "no relapse", "relapse"),
    ],
)
def test_no_coding_is_silently_misread(project, name, censored, event):
    sheet, events = coded(name, censored, event), COHORT["status"].sum()
    right = said(project, sheet, status=name, event=event)
    assert f"{events} events ('{event}'), {90 - events} censored ('{censored}')" in right["note"]
    assert right["warning"] == ""
    fix = f"`event: [{event}]`"
    assert fix in said(project, sheet, status=name, event=None)["error"]
    assert fix in said(project, sheet, status=name, event=censored)["warning"]
    assert said(project, sheet, status=name, event=censored, censored=event)["warning"] == ""


def test_a_third_status_must_be_accounted_for(project):
    sheet = COHORT.assign(status=COHORT["status"].mask(COHORT["age"] > 70, 2))
    assert "'0', '2' all count as censored" in said(project, sheet)["warning"]
    assert "'2', which is under neither" in said(project, sheet, censored=0)["error"]
    assert said(project, sheet, censored=[0, 2])["warning"] == ""
    assert said(project, sheet, event=[1, 2])["warning"] == ""
    reasons = sheet.rename(columns={"status": "CNSR"})
    assert said(project, reasons, status="CNSR", event=0)["warning"] == ""


@pytest.mark.parametrize("column", ["tied", "status"])
def test_losing_the_censored_to_empty_cells_is_warned_of(project, column):
    sheet = COHORT.assign(**{column: COHORT[column].mask(COHORT["status"] == 0)})
    assert "Every selected sample had the event" in said(project, sheet)["warning"]


def test_a_negative_time_is_named_by_its_line(project):
    sheet = COHORT.assign(tied=COHORT["tied"].mask(COHORT.index == 4, -3))
    assert "line 6, column 'tied': -3 is no length" in said(project, sheet)["error"]


def test_codes_are_a_slope_unless_they_are_categorical(project):
    sheet = COHORT.assign(grade=COHORT["stage"].map({"I": 1, "II": 2, "III": 3, "IV": 4}))
    assert "was taken as a slope" in said(project, sheet, features="grade")["warning"]
    assert said(project, sheet, features="grade", continuous="grade")["warning"] == ""
    assert "Groups of grade" in said(project, sheet, features="grade", categorical="grade")["note"]


def test_repeated_patients_are_warned_of_until_they_are_subjects(project):
    twice = pd.concat([COHORT.assign(patient=[f"p{i}" for i in range(90)])] * 2)
    assert "Add `subject: patient`" in said(project, twice)["warning"]
    named = said(project, twice, subject="patient")
    assert "180 rows are averaged into 90 subjects" in named["note"]
    assert named["warning"] == ""


def test_the_warning_is_only_for_a_time_that_is_tested(project):
    sheet = COHORT.rename(columns={"untied": "os_months"})
    other = dict.fromkeys(["time", "status", "event"]) | {"method": "permutation"}
    for warned, keys in (
        (True, {"predictor": "os_months", "features": "marker"}),
        (True, {"method": "null_f", "group": "arm", "features": None}),
        (False, {"predictor": "arm", "features": "marker"}),
    ):
        assert ("censored time" in said(project, sheet, **other | keys)["warning"]) == warned


def pairs(*names, levels=("0", "1")):
    times, statuses = COHORT["untied"].astype(str), COHORT["status"].map(dict(enumerate(levels)))
    sheet = pd.DataFrame({x.rstrip("?"): statuses if x.endswith("?") else times for x in names})
    return [(x.time, x.status, *x.events) for x in censored_times(sheet)]


@pytest.mark.parametrize(
    ("time", "status", "levels", "event"),
    [
        ("time", "status", ("1", "2"), "2"),
        ("futime", "fustat", ("0", "1"), "1"),
        ("AVAL", "CNSR", ("1", "0"), "0"),
        ("OS.time", "OS", ("0", "1"), "1"),
        ("OS_MONTHS", "OS_STATUS", ("0:LIVING", "1:DECEASED"), "1:DECEASED"),
        ("DFS_MONTHS", "DFS_STATUS", ("0:DiseaseFree", "1:Recurred"), "1:Recurred"),
        ("days_to_last_follow_up", "vital_status", ("Alive", "Dead"), "Dead"),
        ("Survival (months)", "Died", ("no", "yes"), "yes"),
        ("followUpDays", "DEATH_EVENT", ("0", "1"), "1"),
        ("stroke_time", "stroke_event", ("FALSE", "TRUE"), "TRUE"),
        ("time_to_stroke", "stroke", ("0", "1"), "1"),
        ("time_to_healing", "status", ("0", "1"), "1"),
        ("t.rfs", "e.rfs", ("0", "1"), "1"),
        ("weeks", "outcome", ("censored", "relapse"), "relapse"),
    ],
)
def test_recognised(time, status, levels, event):
    assert pairs(time, f"{status}?", levels=levels) == [(time, status, event)]


@pytest.mark.parametrize(
    ("time", "status", "levels"),
    [
        ("time", "status", ("case", "control")),
        ("time", "smoking_status", ("0", "1")),
        ("reaction_time", "status", ("0", "1")),
        ("age_years", "died", ("0", "1")),
        ("pack_years", "vital_status", ("Alive", "Dead")),
        ("days", "adverse_event", ("no", "yes")),
        ("duration", "status", ("0", "1")),
        ("os_months", "pfs_event", ("0", "1")),
        ("smoking_years", "smoking_status", ("0", "1")),
        ("diabetes_duration", "diabetes_status", ("no", "yes")),
        ("sleep_time", "sleep", ("0", "1")),
    ],
)
def test_not_mistaken(time, status, levels):
    assert pairs(time, f"{status}?", levels=levels) == []


def test_each_time_finds_its_own_status():
    found = pairs("pfs_event?", "os_months", "pfs_months", "os_event?")
    assert found == [("os_months", "os_event", "1"), ("pfs_months", "pfs_event", "1")]


def test_a_time_that_only_the_dead_have_must_be_completed():
    sheet = pd.DataFrame({"days_to_death": COHORT["untied"], "dead": COHORT["status"]}).astype(str)
    (whole,) = censored_times(sheet)
    sheet.loc[sheet["dead"] == "0", "days_to_death"] = None
    (partial,) = censored_times(sheet)
    assert ["First make one column" in censoring_warning(x) for x in (whole, partial)] == [0, 1]


def test_planned_visits_are_no_censored_time():
    visits = {"week": np.tile(np.arange(12), 10), "status": np.arange(120) // 60}
    assert censored_times(pd.DataFrame(visits).astype(str)) == []


def test_no_public_sheet_is_mistaken(shared):
    tables = [x for folder in ("agreement", "pcr", "serology") for x in (shared / folder).iterdir()]
    sheets = [pd.read_csv(x, dtype=str) for x in [*tables, shared / "leukaemia" / "samples.csv"]]
    assert len(sheets) >= 9
    assert [found for sheet in sheets for found in censored_times(sheet)] == []


def test_the_example_of_the_manual(shared, project, monkeypatch):
    page = (ROOT / "docs" / "survival.md").read_text()
    (project.folder / "nba_ct.csv").symlink_to(shared / "pcr" / "nba_ct.csv")
    monkeypatch.chdir(project.folder)
    exec(re.search(r"<<'END'\n(.*?)^END", page, re.M | re.S)[1], {})
    project.config.write_text(re.search(r"^```yaml\n(.*?)^```", page, re.M | re.S)[1])
    result = read_results(project.analyse().out / "players" / "clearance")
    row = result.table.iloc[0]
    numbers = row[["effect", "effect_lower", "effect_upper", "p", "p_parametric"]]
    cells = [*map(str, row[["feature", "n", "events"]]), *(f"{x:.3f}" for x in numbers)]
    assert f"| {' | '.join(cells)} |" in page
    assert result.warnings == ()
