"""Subjects and times are found under any name, and not where chance made them."""

import numpy as np
import pandas as pd
import pytest

from permpipe.design.diagnostics.courses import courses_in
from permpipe.design.diagnostics.structure import cluster_in, subjects_in, time_of
from permpipe.formats.vocabulary import condition_score, is_control, is_subject_name
from permpipe.workflow.config import Config
from tests.cases import CASES, checked


def visits(rng, people, most):
    """Simulated, with dropouts, in any order, and with a weight that each person keeps."""
    who = np.repeat(range(people), rng.integers(max(2, most - 3), most + 1, people))
    sheet = pd.DataFrame({"kg": rng.integers(50, 99, people)[who], "code": 7 + who})
    sheet["arm"], sheet["week"] = who % 2, sheet.groupby("code").cumcount()
    sheet["y"] = rng.integers(0, 30, len(who))
    return sheet.sample(frac=1, random_state=rng).astype(str)


@pytest.mark.parametrize("seed", range(10))
def test_a_subject_of_any_name(seed):
    rng = np.random.default_rng(seed)
    sheet = visits(rng, people=int(rng.integers(24, 80)), most=[2, 5, 8][seed % 3])
    assert next(subjects_in(sheet, ["arm"])) == "code"
    assert time_of(sheet, ["code"], ["arm"]) == "week"
    assert time_of(sheet.rename(columns={"week": "rep"}), ["code"], ["arm"]) is None


def test_no_subject_among_independent_rows():
    rng, found = np.random.default_rng(0), []
    for size in [20, 40, 100, 400] * 8:
        spans = rng.choice([4, 8, 15, 40, 100, 300], 8)
        sheet = pd.DataFrame({f"x{at}": rng.integers(0, x, size) for at, x in enumerate(spans)})
        sheet["year"], sheet["days"] = rng.integers(0, 4, size), rng.integers(0, 900, size)
        # A diagnosis that was cut from a score is constant within it, as an arm is in a subject.
        sheet["dx"] = sheet["x0"] > sheet["x0"].median()
        found += subjects_in(sheet.astype(str), ["dx"])
    assert found == []


def test_the_cells_of_a_factorial_are_no_subjects():
    sheet = pd.DataFrame(
        [(a, b, f"{a}-{b}", n) for a in "pq" for b in "uvwxyz" for n in "123"],
        columns=["strain", "medium", "flask", "replicate"],
    )
    assert list(subjects_in(sheet, ["strain"])) == []
    assert cluster_in(sheet, "strain") is None
    assert list(subjects_in(sheet.drop(columns="medium"), ["strain"])) == ["flask"]


def test_one_stray_row_hides_no_clusters():
    sheet = pd.DataFrame({"uc": np.repeat(range(1, 13), 20)})
    sheet["arm"] = (sheet["uc"] % 2).mask(sheet.index == 0, 0)
    assert cluster_in(sheet.astype(str), "arm") == "uc"


def test_a_stage_called_pt_is_no_patient():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"pT": rng.integers(1, 5, 80), "arm": rng.integers(0, 2, 80)})
    assert list(subjects_in(sheet.astype(str), ["arm"])) == []


def test_words():
    assert all(map(is_subject_name, ["mouse_no", "rat", "Volunteer", "patientID", "USUBJID"]))
    names = ["disease state", "TRT01P", "heart_disease", "prior treatment", "weight"]
    assert list(map(condition_score, names)) == [2, 2, 1, 1, 0]
    columns = ["bdi.6m", "bdi.pre", "bdi.2m", "Postwt", "Prewt", "free_t3", "free_t4", "V1", "V2"]
    assert courses_in(columns) == {
        "bdi": ["bdi.pre", "bdi.2m", "bdi.6m"],
        "wt": ["Prewt", "Postwt"],
    }


def test_visits_are_ordered_by_their_units_and_leads_are_doubted():
    assert courses_in(["a_1y", "a_baseline", "a_6m"]) == {"a": ["a_baseline", "a_6m", "a_1y"]}
    assert [*courses_in(["pre01", "pre02", "post01"]).values()] == [["pre01", "post01"]]
    for names in (["st_v1", "st_v2"], ["mac_M0", "mac_M1", "mac_M2"], ["t1_volume", "t2_volume"]):
        assert (courses_in(names), [*courses_in(names, sure=False).values()]) == ({}, [names])


def test_a_control_is_not_its_opposite():
    assert all(map(is_control, ["Con", "con_1", "WT con", "healthy donor"]))
    assert not any(map(is_control, ["con tratamiento", "non-healthy", "birth control pill"]))


def warnings(folder, file, **keys):
    analysis = {"dataset": "d", "method": "permutation", **keys}
    tree = {"datasets": {"d": {"table": str(file)}}, "analyses": {"a": analysis}}
    said = checked(Config(tree, folder, "config.yaml").checked(), folder)
    assert said["error"] == ""
    return said["warning"]


def test_check_names_the_subject_that_init_finds(tmp_path):
    said = warnings(tmp_path, CASES / "repeated-rows-unnoticed/visits.csv", predictor="arm")
    assert "Add `subject: simno`" in said


def test_a_mean_over_the_baseline_is_warned_of_and_the_line_it_names_is_not(tmp_path):
    file, keys = CASES / "pre-post-averaged/trial.csv", {"subject": "id"}
    said = warnings(tmp_path, file, predictor="treatment", **keys)
    assert '`formula: "~ treatment * visit"` and `test: "treatment:visit"`' in said
    assert (
        warnings(tmp_path, file, formula="~ treatment * visit", test="treatment:visit", **keys)
        == ""
    )
    assert warnings(tmp_path, file, predictor="treatment", where={"visit": "post"}, **keys) == ""
