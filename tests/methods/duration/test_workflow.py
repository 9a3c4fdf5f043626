import pandas as pd
import pytest

from permpipe import InputError, PermpipeWarning, fit_duration, read_results
from permpipe.data.sources import TestsSource
from tests.support import ROOT

EXAMPLE = {
    "tests": ROOT / "config" / "data" / "simulated_swabs.csv.gz",
    "columns": {"person": "id", "day": "date", "result": "pcr"},
    "positive": "detected",
}
SAFER = {"person": "num_id", "day": "date", "result": "pcr_result"}
NBA = {"person": "PersonID", "day": "TestDateIndex", "result": "CtT1"}
SHORT = {"dataset": "swabs", "method": "duration", "sensitivity": 0.8, "draws": 30, "chains": 1}
SPRING = {**SHORT, "window": ["2021-01-11", "2021-02-07"]}


def read(tmp_path, *rows, header="person,day,result", **keys):
    path = tmp_path / "swabs.csv"
    path.write_text("\n".join([header, *rows]) + "\n")
    return TestsSource(tests=path, **keys).read(1)


def test_ambiguous_dates_ask_for_the_format(tmp_path):
    rows = ("a,03/04/2021,neg", "a,10/04/2021,pos")
    with pytest.raises(InputError, match=r"line 2.*date_format: dmy"):
        read(tmp_path, *rows)
    episode = read(tmp_path, *rows, date_format="dmy").tables["episodes"].iloc[0]
    assert episode["first_positive"] == pd.Timestamp("2021-04-10")


def test_compact_dates_are_not_day_numbers(tmp_path):
    tests = read(tmp_path, "a,20210131,0", "a,20210201,1").tables["tests"]
    assert tests["day"].diff()[1].days == 1


def test_void_tests_are_counted_and_ids_stay_text(tmp_path):
    dataset = read(tmp_path, "007,1,neg", "7,2,pos", "NA,3,pos", "7,,void", "7,4,")
    assert dataset.tables["tests"]["person"].tolist() == ["007", "7", "NA"]
    assert "Left out 2 tests with a void or empty result." in dataset.notes


def test_not_detected_among_ct_values_is_negative(tmp_path):
    dataset = read(tmp_path, "a,1,ND", "a,2,25.1", "a,3,33", "a,4,40", "a,5,NA", positive_below=40)
    assert dataset.tables["tests"]["result"].tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,3,weak", "first on line 4: 'weak'"),
        ("a,,pos", "line 4, column 'day': this test has no day"),
        (",3,pos", "line 4, column 'person'"),
        ("a,3rd,pos", "line 4, column 'day': '3rd' is not a day number"),
    ],
)
def test_a_bad_cell_is_located(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "a,1,neg", "a,2,pos", row)


def test_another_column_may_have_one_of_our_names(tmp_path):
    header, columns = "person,day,result,ct", {"result": "ct"}
    dataset = read(tmp_path, "a,1,x,20", header=header, columns=columns, positive_below=40)
    assert dataset.tables["tests"].iloc[0].tolist() == ["a", 1, True, "x"]


def test_the_workflow_equals_python_and_says_when_it_has_not_converged(project):
    project.configure(seed=3, datasets={"swabs": EXAMPLE}, analyses={"time": SPRING}).analyse()
    tests = pd.read_csv(EXAMPLE["tests"]).set_axis(["person", "day", "result"], axis=1)
    options = {key: SPRING[key] for key in ("window", "sensitivity", "draws", "chains")}
    with pytest.warns(PermpipeWarning):
        direct = fit_duration(tests, seed=3, checks=False, **options)
    for name, table in (("results", direct.table), ("draws", direct.draws)):
        pd.testing.assert_frame_equal(project.table("swabs", "time", name), table, check_exact=True)
    stored = read_results(project.out / "swabs" / "time")
    assert stored.info["headline"].startswith("The fit has not converged")
    assert "has not converged" in stored.warnings[0]
    assert "Ignoring false negatives" in project.report("swabs")
    assert len(pd.read_parquet(project.out / "swabs" / "episodes.parquet")) > 500


def test_combined_takes_another_analysis_or_its_file(project, shared):
    source = {"tests": shared / "pcr" / "safer_test_data.csv", "columns": SAFER}
    first = {**SHORT, "window": ["2020-03-26", "2020-05-06"], "draws": 60, "max_duration": 40}
    by_name = {**first, "prior": "combined", "earlier": "first"}
    project.configure(datasets={"swabs": source}, analyses={"first": first, "named": by_name})
    named = project.analyse().table("swabs", "named", "draws")
    assert read_results(project.out / "swabs" / "first").info["episodes"] == 12
    project.table("swabs", "first", "draws").to_parquet(project.folder / "draws.parquet")
    by_file = {**by_name, "earlier": "draws.parquet"}
    project.configure(datasets={"swabs": source}, analyses={"filed": by_file}).analyse()
    pd.testing.assert_frame_equal(project.table("swabs", "filed", "draws"), named)


def test_where_chooses_among_a_days_tests(project):
    rows = ["a,0,neg,nose", "a,5,neg,nose", "a,5,pos,throat", "b,0,neg,nose", "b,5,pos,nose"]
    (project.folder / "swabs.csv").write_text("\n".join(["person,day,result,site", *rows]))
    analysis = {**SHORT, "window": [0, 9], "max_duration": 9, "where": {"site": "nose"}}
    project.configure(datasets={"swabs": {"tests": "swabs.csv"}}, analyses={"nose": analysis})
    assert read_results(project.analyse().out / "swabs" / "nose").info["episodes"] == 1


def test_fractional_days_and_ct_values(shared):
    path = shared / "pcr" / "nba_ct.csv"
    episodes = TestsSource(tests=path, columns=NBA, positive_below=40).read(1).tables["episodes"]
    raw = pd.read_csv(path).query("CtT1 < 40")
    assert episodes["person"].nunique() == 173
    positive_days = raw.assign(day=raw["TestDateIndex"] // 1).drop_duplicates(["PersonID", "day"])
    assert episodes["positives"].sum() == len(positive_days)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensitivity": 80}, "at most 1"),
        ({"window": "2021-01-11"}, "a first and a last day"),
        ({"window": [0, 50]}, "as dates"),
        ({"prior": "combined"}, "earlier"),
        ({"features": ["x"]}, "features"),
    ],
)
def test_bad_settings(project, keys, message):
    project.configure(datasets={"swabs": EXAMPLE}, analyses={"time": SPRING | keys})
    with pytest.raises(InputError, match=message):
        project.analyse()
