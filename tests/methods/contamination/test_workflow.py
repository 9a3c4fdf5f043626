import runpy

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, contamination_test
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")


def analyse(project, table, **keys):
    analysis = {"dataset": "cohort", "method": "contamination", "permutations": 300, **keys}
    project.configure(
        shard_size=128, datasets={"cohort": {"table": table}}, analyses={"test": analysis}
    )
    return project.analyse().table("cohort", "test")


def simulated(project, status):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"s{i:02}" for i in range(24)], "igg": np.resize(status, 24)})
    frame = frame.assign(age=20 + 2 * np.arange(24), sex=list("ffmm") * 6, iq=rng.normal(size=24))
    frame.to_csv(project.folder / "cohort.csv", index=False)
    return frame


@pytest.mark.parametrize("positive", ["Yes", True, 1])
def test_yes_true_and_one_are_one_value(project, positive):
    simulated(project, ["Yes", "no", "yes", "FALSE", "TRUE", "0", "1", ""])
    table = analyse(project, "cohort.csv", status="igg", positive=positive, features="iq")
    assert table.loc[0, ["n_negative", "n_positive"]].tolist() == [9, 12]
    assert "Left out 3 samples with no igg" in project.report("cohort")


def test_a_third_value_is_refused_with_a_filter_that_works(project):
    simulated(project, ["pos", "neg", "neg", "equivocal"])
    keys = {"status": "igg", "positive": "pos"}
    with pytest.raises(InputError, match=r"'equivocal'.*where: \{igg: \['pos', 'neg'\]\}"):
        analyse(project, "cohort.csv", **keys)
    table = analyse(project, "cohort.csv", **keys, where={"igg": ["pos", "neg"]})
    assert table.loc[0, ["n_negative", "n_positive"]].tolist() == [12, 6]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"positive": "reactive"}, "no value 'reactive'"),
        ({"where": {"igg": "pos"}}, "no test-negatives"),
        ({"percentages": [0, 120]}, "percentages"),
        ({"percentages": 95}, "leaves 1"),
        ({"strata": {"sex": [40]}}, "line 2.*not a number"),
        ({"strata": {"age": [400]}}, "one band"),
        ({"strata": "age"}, "confounded"),
    ],
)
def test_bad_settings(project, keys, message):
    simulated(project, ["pos", "neg"])
    with pytest.raises(InputError, match=message):
        analyse(project, "cohort.csv", **{"status": "igg", "positive": "pos"} | keys)


@pytest.mark.parametrize(("direction", "doubled"), [("skewness", False), ("both", True)])
def test_shards_with_bands_equal_the_python_call(project, direction, doubled):
    frame = simulated(project, ["pos", "neg", "neg"])
    options = {"percentages": [0, 20], "skewness_scan": True, "direction": direction}
    options["scan_percentages"] = [10, 60]
    strata = ["sex", {"age": [40]}]
    table = analyse(project, "cohort.csv", status="igg", positive="pos", strata=strata, **options)
    result = contamination_test(
        frame[["iq"]],
        frame["igg"] == "pos",
        strata={"sex": frame["sex"], "age": frame["age"] >= 40},
        permutations=300,
        **options,
    )
    pd.testing.assert_frame_equal(table, result.table)
    scan = project.table("cohort", "test", "skewness")
    pd.testing.assert_frame_equal(scan, result.tables["skewness"])
    assert ("p-values was doubled" in project.report("cohort")) == doubled
    assert "With up to 60% of the negatives" in project.report("cohort")


def test_a_report_with_nothing_to_test(project):
    simulated(project, ["pos", "neg"]).assign(iq=1).to_csv(project.folder / "cohort.csv")
    keys = {"status": "igg", "positive": "pos", "features": "iq", "skewness_scan": True}
    assert set(analyse(project, "cohort.csv", **keys)["note"]) == {"constant"}


def test_immune_traits(project, shared):
    table = analyse(
        project,
        shared / "serology" / "milieu_interieur_cmv.csv",
        status="CMVPositiveSerology",
        positive="Yes",
        features="*.panel*",
        skewness_scan=True,
    )
    assert len(table) == 169 * 3 and table["p"].notna().all()
    # The best-known mark of CMV: many more terminally differentiated T cells.
    emra = table[table["feature"] == "N_CD8bpos_EMRA.panel1"]
    assert set(emra["direction"]) == {"negatives_lower"} and set(emra["p"]) == {1 / 301}
    assert "diagnoses no one" in project.report("cohort")


def test_age_bands_take_out_most_of_a_confounded_difference(project, shared):
    table = analyse(
        project,
        shared / "serology" / "nhanes_2011_toxo_traits.csv",
        status="toxo_igg",
        positive="positive",
        features=["BMX*", "CFD*"],
        strata={"RIDAGEYR": [10, 15, 20, 40, 60]},
    )
    weight = table.set_index(["feature", "percentage"]).loc["BMXWT", 0]
    assert abs(weight["difference"]) < abs(weight["crude_difference"]) / 3
    assert table["p"].notna().all()


def test_the_examples_simulated_status_is_what_its_script_makes():
    data = ROOT / "config" / "data"
    script = runpy.run_path(str(data / "make_simulated_status.py"))
    sheet = pd.read_csv(data / "leukaemia_samples.csv", dtype=str).set_index("sample")
    matrix = pd.read_csv(data / "leukaemia_expression.tsv.gz", sep="\t", index_col=0)
    made = script["with_simulated_status"](sheet, matrix.loc[script["ABL1"]])
    pd.testing.assert_frame_equal(made, sheet, check_dtype=False)
