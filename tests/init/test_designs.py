"""`init` writes the key that a design needs, so that `check` has no warning of its lack."""

import numpy as np
import pandas as pd
import pytest

from tests.cases import checked, started

SURVIVAL = {"method": "survival", "event": "1", "features": ["arm"]}


def written(file, folder, **choices):
    config, text = started(file, folder, **choices)
    said = checked(config, folder)
    assert said["error"] == ""
    analyses = config.tree.get("analyses", {})
    return *config.tree["datasets"].values(), analyses, said["warning"], text.replace("\n# ", " ")


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("repeated-subjects/visits.csv", {"test": "arm:visit", "subject": "patient_id"}),
        ("replicates-counted-as-subjects/matrix.csv.gz", {"method": "null_f", "subject": "donor"}),
        ("censored-survival/followup.csv", {"time": "time", "status": "status", **SURVIVAL}),
        ("censored-survival-times/cohort.csv", {"time": "os_months", **SURVIVAL}),
        ("long-parameters-pooled/adlb.csv", {"predictor": "TRTP"}),
        ("group-codes-taken-as-slope/groups.csv", {"categorical": ["group"]}),
        ("unpaired-dropped/biopsies.csv", {"predictor": "tissue", "strata": "patient"}),
        ("wide-pairs/weights.csv", {"differences": {"weight": ["weight_before", "weight_after"]}}),
    ],
)
def test_cases(tmp_path, file, keys):
    _, analyses, warnings, _ = written(file, tmp_path)
    (analysis,) = analyses.values()
    assert {key: analysis[key] for key in keys} == keys
    assert warnings == "" or "8 pairs are used" in warnings


def table(save, **columns):
    return save(pd.DataFrame(columns).to_csv(index=False))


def noise(size):
    return np.random.default_rng(0).uniform(1, 90, size).round(1)


def test_a_long_table_of_other_names(tmp_path, save):
    rows = np.arange(48)
    file = table(
        save,
        rat=rows // 4,
        diet=np.where(rows < 24, "fat", "lean"),
        week=rows % 2,
        test=np.where(rows % 4 < 2, "ALT", "urea"),
        level=noise(48),
    )
    dataset, analyses, warnings, _ = written(file, tmp_path)
    assert dataset["long"] == {"sample": ["rat", "week"], "feature": "test", "value": "level"}
    assert (analyses["change"]["subject"], warnings) == ("rat", "")
    assert analyses["change"]["features"] == ["ALT", "urea"]


def test_subjects_numbered_within_their_sites(tmp_path, save):
    person = np.arange(32) // 2
    sex = np.where(person < 8, "F", "M")
    file = table(save, site=person // 8, id=person % 8, arm=person % 2, sex=sex, x=noise(32))
    assert written(file, tmp_path)[1]["groups"]["subject"] == ["site", "id"]


def test_cdiscs_endpoints(tmp_path, save):
    rows = np.arange(40)
    endpoint, arm = np.where(rows % 2, "OS", "DOR"), np.where(rows < 20, "a", "b")
    censored = (rows % 3 == 0) * 1
    file = table(save, USUBJID=rows // 2, PARAMCD=endpoint, ARM=arm, AVAL=noise(40), CNSR=censored)
    dataset, analyses, warnings, _ = written(file, tmp_path)
    assert ("long" in dataset, warnings) == (False, "")
    assert (analyses["survival"]["event"], analyses["survival"]["where"]) == (
        "0",
        {"PARAMCD": "OS"},
    )


def test_an_event_that_only_the_user_knows_stays_a_comment(tmp_path, save):
    file = table(save, arm=["a", "b"] * 12, time=noise(24), status=[0, 1, 2] * 8)
    _, analyses, _, text = written(file, tmp_path)
    assert analyses == {}
    assert 'event: ["0", "1", "2"]' in text


def test_survival_of_each_gene(project):
    project.simulate(sizes=(10, 10))
    sheet = pd.read_csv(path := project.folder / "samples.csv", dtype=str)
    sheet.assign(os_days=noise(20), vital_status=["Dead", "Alive"] * 10).to_csv(path, index=False)
    analyses = written(project.folder / "matrix.tsv", project.folder)[1]
    assert analyses["groups"]["predictor"] == "group"
    assert (analyses["survival"]["event"], "features" in analyses["survival"]) == ("Dead", False)


def test_a_change_between_groups(tmp_path, save):
    file = table(save, arm=["a", "b"] * 6, pre_sbp=noise(12), post_sbp=noise(24)[12:])
    change = written(file, tmp_path)[1]["change"]
    assert (change["predictor"], change["differences"]) == ("arm", {"sbp": ["pre_sbp", "post_sbp"]})


def test_what_the_method_would_refuse_stays_a_comment(tmp_path, save):
    file = table(save, arm=["a", "b"] * 15, time=[-1, *noise(29)], status=[0, 1, 1] * 10)
    _, analyses, _, text = written(file, tmp_path)
    assert analyses == {}
    assert "is no length of follow-up" in text


def test_one_id_in_both_groups_makes_no_paired_design(tmp_path):
    analysis = written("id-columns-tested/registry.csv", tmp_path)[1]["groups"]
    assert analysis["subject"] == ["arm", "record_id"]


def test_times_of_death_and_of_contact_in_two_columns(tmp_path):
    _, analyses, _, text = written("tcga-clinical/clinical_patient.txt", tmp_path, group="gender")
    assert not analyses
    assert "goes with the status" in text


def test_the_cdf_of_the_arrays_own_chip(tmp_path):
    assert written("cdf-other-version/cel", tmp_path)[0]["cdf"].endswith("MG_U74Av2.CDF.gz")


def test_a_column_called_cens_may_count_either(tmp_path, save):
    file = table(save, arm=["a", "b"] * 12, time=noise(24), cens=[0, 1, 1] * 8)
    _, analyses, _, text = written(file, tmp_path)
    assert analyses == {}
    assert 'event: ["0", "1"]' in text


def test_two_eyes_of_each_patient_and_the_year_of_entry(tmp_path, save):
    rows = np.arange(60)
    status = np.where(rows % 3, "death", "censored")
    file = table(
        save, id=rows // 2, trt=rows % 2, year=1990 + rows // 5, days=noise(60), event=status
    )
    survival = written(file, tmp_path)[1]["survival"]
    assert (survival["time"], survival["strata"]) == ("days", "id")


def test_a_sheet_that_lists_the_rows(tmp_path, save):
    ids = [f"s{at}" for at in range(12)]
    save(pd.DataFrame({"ID": ids, "diagnosis": ["a", "b"] * 6}).to_csv(index=False), "metadata.csv")
    file = table(save, ID=ids, Alistipes=noise(12), Blautia=noise(24)[12:], Dorea=noise(36)[24:])
    dataset, analyses, _, _ = written(file, tmp_path)
    assert (dataset["samples_in"], analyses["groups"]["predictor"]) == ("rows", "diagnosis")
