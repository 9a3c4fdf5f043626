"""Designs from a config: the right value with the right keys, and a warning without them."""

import shutil

import pytest

from tests.cases import CASES, checked, config_of
from tests.support import Project


def analysed(case, folder, name="right.yaml"):
    shutil.copytree(CASES / case, folder, dirs_exist_ok=True)
    shutil.copy(CASES / case / name, folder / "config.yaml")
    return Project(folder).analyse()


def assert_row(table, **expected):
    assert table.iloc[0][list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "phrases"),
    {
        "group-codes-taken-as-slope": ["only the values 1, 2 and 3", "`categorical: [group]`"],
        "long-parameters-pooled": ["`long: {sample: USUBJID, feature: PARAMCD, value: AVAL}`"],
        "repeated-subjects": ["12 values in 48 rows", "arm is constant", "`subject: patient_id`"],
        "replicates-counted-as-subjects": ["8 values in 24 samples", "`subject: donor`"],
        "unpaired-dropped": ["4 of the 12 strata of patient", "P12", "4 samples", "8 pairs"],
        "wide-pairs": ["`differences: {weight: [weight_before, weight_after]}`"],
        "unequal-variances": ["`statistic: welch`"],
    }.items(),
)
def test_a_missed_design_is_named_with_its_fix(case, phrases, tmp_path):
    warnings = checked(config_of(case), tmp_path)["warning"]
    assert [x for x in phrases if x not in warnings] == []
    if (CASES / case / "right.yaml").exists():
        said = checked(config_of(case, "right.yaml"), tmp_path)
        assert not said["error"]
        assert [x for x in phrases if x in said["warning"]] == []


def test_repeated_subjects(tmp_path):
    project = analysed("repeated-subjects", tmp_path)
    assert_row(project.table("study", "by_arm"), n=12, effect=8.8375, p=138 / 924, statistic=1.5647)
    assert "averaged for each of 12 subjects" in project.report("study")


def test_technical_replicates(tmp_path):
    project = analysed("replicates-counted-as-subjects", tmp_path)
    found = project.table("study", "by_group").sort_values("feature")
    assert_row(found, n=8, p=12 / 70)
    assert found["p_bh"].min() == pytest.approx(0.9524, abs=1e-4)
    assert set(project.table("study", "pooled")["n"]) == {8}


def test_an_interaction_and_a_contrast(tmp_path):
    project = analysed("interaction-and-contrasts", tmp_path)
    found = project.table("factorial", "interaction")
    assert_row(found, n=24, effect=-5.29514, effect_lower=-7.89048, p_parametric=0.00041345)
    assert_row(project.table("days", "late"), n=18, effect=1.61667, statistic=3.60125)
    notes = checked(config_of("interaction-and-contrasts", "right.yaml"), tmp_path)["note"]
    assert "Tested: drug:sex. Fitted: drug, sex, age. Reference: control for drug; F for" in notes


def test_paired_columns(tmp_path):
    found = analysed("wide-pairs", tmp_path).table("study", "change")
    assert found["feature"].tolist() == ["weight"]
    assert_row(found, n=12, effect=-1.75, p=104 / 4096, effect_lower=-3.1954)


def test_unpaired_samples_change_no_number(tmp_path):
    project = analysed("unpaired-dropped", tmp_path, "config.yaml")
    assert_row(project.table("study", "paired"), n=8, effect=0.9875, p=12 / 256)
    assert "4 of the 12 strata" in project.report("study")


def test_welch_finds_nothing_in_a_small_variable_group(tmp_path):
    found = analysed("unequal-variances", tmp_path).table("study", "by_group")
    assert 11 <= (found["p"] <= 0.05).sum() <= 15
    assert (found["p_bh"] <= 0.05).sum() <= 1


def test_all_terms_of_a_trial_in_shards(tmp_path):
    project = analysed("repeated-subjects", tmp_path)
    terms = ["arm", "visit", "arm:visit"]
    analysis = {"dataset": "study", "method": "permutation", "subject": "patient_id"}
    analysis |= {"formula": "~ arm * visit", "test": terms, "permutations": 1000}
    project.change("analyses", "by_arm", to=analysis).change("shard_size", to=400).analyse()
    found = project.table("study", "by_arm").set_index("term").loc[terms]
    assert_row(found, n=12, effect=8.8375, p=138 / 924)
    assert (found["p"] * [924, 1001, 924]).round(9).mod(1).eq(0).all()
    assert "For arm:visit: Each of 12 subjects" in project.report("study")
