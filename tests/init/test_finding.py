"""`init` finds the groups where they are, and reads a grid as meant. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import yaml

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.init.question import Choices
from permpipe.init.recognition import detect_dataset
from permpipe.init.starter import starter_for, write_starter
from tests.cases import CASES, config_of, raw, sizes
from tests.support import DATA

NAMES = ["wt_1", "wt_2", "wt_3", "ko_1", "ko_2", "ko_3"]


def detected(file, **choices):
    return detect_dataset(CASES / file, Choices(**choices))


def codes(found):
    return [x.code for x in found.dataset.warnings]


def offered(found):
    return [x for answer in found.question.answers for x in answer.settles.values()]


def matrix(names=NAMES, features=60):
    rng = np.random.default_rng(0)
    values = rng.normal(8, 2, (features, 1)) + rng.normal(0, 0.3, (features, len(names)))
    frame = pd.DataFrame(values.round(2), columns=names).rename(index="g{}".format)
    return frame.rename_axis("gene")


def patients(size=24, **columns):
    rng = np.random.default_rng(1)
    plain = {"patient": range(size), "arm": ["drug", "placebo"] * (size // 2)}
    return pd.DataFrame(plain | {"sbp": rng.normal(130, 9, size).round(1)} | columns)


def book(folder, **sheets):
    with pd.ExcelWriter(folder / "book.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    ("file", "features"),
    [
        ("groups-in-column-names/counts.csv", 300),
        ("annotation-count-as-sample/counts.csv", 600),
        ("qpcr-wells/cq.csv", 3),
        ("short-last-row/cq.csv", 3),
    ],
)
def test_a_drafted_sheet_runs_once_it_is_confirmed(tmp_path, file, features):
    found = detected(file)
    assert found.dataset.values.shape == (6, features)
    assert sizes(found.dataset, "group") == {"mock": 3, "drug": 3}
    first = write_starter(tmp_path, CASES / file, Choices())
    assert not first.runs
    second = write_starter(tmp_path, CASES / file, Choices(**first.question.answers[0].settles))
    assert yaml.safe_load(second.text)["analyses"]["groups"]["reference"] == "mock"


def test_a_numeric_annotation_gets_a_warning_without_init():
    dataset = MatrixSource(matrix=CASES / "annotation-count-as-sample/counts.csv").read(1)
    (said,) = (x for x in dataset.warnings if x.code == "columns-unlike-samples")
    assert "'isoform_count'" in said


def test_a_sample_with_a_name_of_its_own_is_kept(save):
    found = detected(save(matrix(["control", "T1", "T2", "T3", "T4", "T5"]).to_csv()))
    assert (len(found.dataset.sheet), codes(found)) == (6, [])


def test_an_exports_names_give_the_draft(save):
    frame = matrix().add_prefix("LFQ intensity ").rename_axis("Protein IDs").assign(Score=1.5)
    assert sizes(detected(save(frame.to_csv(sep="\t"))).dataset, "group") == {"wt": 3, "ko": 3}


def test_the_ids_of_rows_give_the_draft(save):
    found = detected(save(matrix(features=12).T.rename_axis("sample").to_csv()))
    assert (found.keys["samples_in"], found.drafted.split()[1]) == ("rows", "ko_1,ko")


def test_a_header_of_classes_alone(save):
    found = detected(save(matrix(["wt"] * 3 + ["ko"] * 3).to_csv()))
    assert codes(found) == ["repeated-sample-ids"]
    assert found.dataset.values.loc["ko_2", "g7"] == matrix().loc["g7", "ko_2"]
    assert sizes(found.dataset, "group") == {"wt": 3, "ko": 3}


@pytest.mark.parametrize(
    "head",
    [
        "Sample,a,b,c,d,e,f\nDisease,x,x,x,y,y,y",
        "id,a,b,c,d,e,f\n,x,x,x,y,y,y",
        "Name,a,b,c,d,e,f\nDiagnosis,0,0,0,1,1,1",
        "Sample,a,b,c,d,e,f\nsource,x,x,x,y,y,y\nsex,F,M,F,M,F,M",
        "strain,x,x,x,y,y,y\nreplicate,r1,r2,r3,r1,r2,r3\nsample,a,b,c,d,e,f",
        "strain,x,x,x,y,y,y\nage,31,45,52,38,61,47\nsample,a,b,c,d,e,f",
        ",x,x,x,y,y,y\n,F,M,F,M,F,M\ngene,a,b,c,d,e,f",
        "strain,x,x,x,y,y,y\nsex,F,M,F,M,F,M\nsample,a,b,c,d,e,f\ngene,,,,,,",
        ",x,,,y,,\ngene,a,b,c,d,e,f",
        "strain,x,,,y,,\nsex,F,M,F,M,F,M\ngene,a,b,c,d,e,f",
    ],
)
def test_rows_of_the_header_describe_the_samples(save, head):
    dataset = detected(save(f"{head}\n{matrix().to_csv(header=False)}")).dataset
    assert dataset.values.index.tolist() == list("abcdef")
    assert np.array_equal(dataset.values.T, matrix())
    assert {"xxxyyy", "000111"} & {"".join(x) for _, x in dataset.sheet.items()}


@pytest.mark.parametrize("given", [True, False])
def test_a_series_matrix_is_the_sheet_of_its_counts(given):
    series = CASES / "geo-sheet-for-counts/GSE0_series_matrix.txt"
    found = detected("geo-sheet-for-counts/counts.txt", samples=series if given else None)
    assert found.dataset.sheet["treatment"].tolist() == ["mock"] * 3 + ["drug"] * 3


def test_a_series_names_its_libraries(save):
    series = (CASES / "geo-sheet-for-counts/GSE0_series_matrix.txt").read_text()
    sheet = save(series.replace('"lib', '"Library name: lib'), "series.txt")
    found = detected("geo-sheet-for-counts/counts.txt", samples=sheet)
    assert found.dataset.sheet.loc["libD_L001", "treatment"] == "drug"


def test_groups_in_titles_and_a_typing_error():
    found = detected("free-text-groups/GSE0_series_matrix.txt")
    assert sizes(found.dataset, "title_group") == {"case": 6, "healthy": 6}
    assert codes(found) == ["level-misspelt"]
    text = starter_for(CASES / "free-text-groups/GSE0_series_matrix.txt", CASES, Choices()).text
    (analysis,) = yaml.safe_load(text)["analyses"].values()
    assert (analysis["group"], "where" in analysis) == ("title_group", False)


def test_objects_that_r_saved_together():
    file = DATA / "formats/several_objects.RData"
    assert offered(detected(file)) == ["logs", "raw"]
    found = detected(file, sheet="raw")
    assert (found.question, sizes(found.dataset, "arm")) == (None, {"drug": 4, "placebo": 4})
    assert found.dataset.values.to_numpy().min() > 20
    assert offered(detected("r-assay-cannot-be-chosen/study.rds")) == ["tpm", "counts"]


def test_numbered_samples_are_not_matched_on_a_week(save):
    case = CASES / "sheet-matched-on-wrong-column"
    found = detected(case / "counts.csv", samples=case / "coldata.csv")
    counts = pd.read_csv(case / "counts.csv", index_col=0)
    values = found.dataset.values.set_axis(found.dataset.sheet["SampleID"])
    assert values.loc["Sample10"].tolist() == counts["10"].tolist()
    other = save((case / "coldata.csv").read_text().replace("\nSample", "\nMouse"))
    with pytest.raises(InputError, match=r"which are '1', '2'.*'SampleID' has 'Mouse1'"):
        detected(case / "counts.csv", samples=other)


def test_a_join_that_loses_most_samples(save):
    file = save(matrix(list("abcdefghij")).to_csv(), "m.csv")
    for rows, warned in (("abcd", True), ("abcde", False), ("abcdeklmnopq", True)):
        text = "".join(f"{x},{at % 2}\n" for at, x in enumerate(rows))
        found = detected(file, samples=save(f"id,arm\n{text}", "s.csv"))
        assert ("most-samples-unmatched" in codes(found)) == warned


def test_why_a_neighbour_is_passed_over(save):
    save("name,arm\nA,x\nB,x\nC,y\nD,y\n", "list.csv")
    reasons = " ".join(detected(save(matrix().to_csv(), "m.csv")).reasons)
    assert "Passed over list.csv: it names none of the samples, which are 'ko_1'" in reasons


def test_both_plates_are_batches():
    file = CASES / "plate-as-the-group/npx.csv"
    assert detected(file).dataset.batch_columns == ("Plate ID", "Plate ID#2")
    starter = starter_for(file, CASES, Choices())
    assert not starter.runs
    assert "`--samples`" in starter.reasons[0]


def test_a_summary_is_not_the_data():
    found = detected("first-sheet-is-a-summary/trial.xlsx")
    assert (found.keys["format"], found.question) == ({"sheet": "patients"}, None)


def test_sheets_that_could_each_be_the_data(tmp_path):
    file = book(tmp_path, first=patients(12), second=patients(24))
    assert offered(detected(file)) == ["second", "first"]
    assert len(detected(file, sheet="first").dataset.sheet) == 12
    assert detected(book(tmp_path, Study=patients(24), Data=patients(12))).question is None


def test_a_sheet_of_any_name_describes_the_samples(tmp_path):
    about = pd.DataFrame({"name": NAMES, "diet": list("xyxyxy"), "age": range(6)})
    file = book(tmp_path, S1=about, S2=matrix().reset_index())
    for found in (detected(file), detected(file, samples=file)):
        assert (found.keys["samples_format"], found.question) == ({"sheet": "S1"}, None)


def test_samples_in_rows_beside_a_list_of_their_columns(tmp_path):
    values = matrix([f"S{at}" for at in range(20)], 110).T.rename_axis("SampleID").reset_index()
    values.insert(1, "Class", ["a", "b"] * 10)
    values.insert(2, "BMI", np.arange(20) + 20.5)
    peaks = pd.DataFrame({"Name": values.columns[3:], "Mode": ["pos", "neg"] * 55, "RSD": 2.5})
    file = book(tmp_path, Sheet1=values, Sheet2=peaks)
    assert offered(detected(file)) == ["rows", "table"]
    dataset = detected(file, samples_in="rows").dataset
    assert (dataset.values.shape, sizes(dataset, "Class")) == ((20, 110), {"a": 10, "b": 10})


def test_values_without_ids():
    file = "values-without-ids/betas.csv"
    assert offered(detected(file)) == ["columns", "rows", "table"]
    settled = detected(file, samples_in="columns")
    assert settled.question is None
    assert np.array_equal(settled.dataset.values.T, pd.read_csv(CASES / file))


@pytest.mark.parametrize(
    ("frame", "index"),
    [
        (matrix(["S1", "S2", "S3"], 11).set_axis(range(1, 12)).rename_axis("ID"), True),
        (matrix(["S1", "S2", "S3"], 11).rename_axis("ID"), True),
        (
            patients(40)
            .drop(columns="patient")
            .rename(columns={"sbp": "protein"})
            .iloc[:, ::-1]
            .assign(time=range(40), dose=2),
            False,
        ),
        (matrix(["SG", "VP", "EP"], 32).reset_index(drop=True) * [1, 10, 100], True),
        (
            matrix(["week1", "week2", "week3", "week4"], 120)
            .rename_axis("id")
            .assign(site=list("ab") * 60),
            True,
        ),
    ],
)
def test_small_tables_are_no_matrices(save, frame, index):
    found = detected(save(frame.to_csv(index=index)))
    assert ("table" in found.keys, found.question) == (True, None)


def test_wells_are_averaged():
    wells = pd.read_csv(CASES / "qpcr-wells/cq.csv")
    expected = wells.pivot_table("Cq", "Sample", "Target")
    assert np.allclose(detected("qpcr-wells/cq.csv").dataset.values, expected)
    short = detected("short-last-row/cq.csv")
    assert np.allclose(short.dataset.values, expected)
    assert "empty-cells-lacking" in codes(short)


def test_wells_of_controls_and_of_other_conditions(save):
    rows = "".join(
        f"{mouse},{gene},UNKNOWN,{arm},{20 + mouse + well + 5 * (arm == 'b')}\n"
        for mouse in (1, 2)
        for gene in "xy"
        for arm in "ab"
        for well in (0, 1)
    )
    rows += ",x,NTC,,Undetermined\n1,x,UNKNOWN,a,Undetermined\n"
    file = save(f"Sample Name,Target Name,Task,Treatment,CT\n{rows}")
    found = detected(file)
    assert found.dataset.values["x"].tolist() == [21.5, 26.5, 22.5, 27.5]
    assert "no-cq" in codes(found)
    pooled = MatrixSource(matrix=file, long=found.keys["long"] | {"sample": "Sample Name"}).read(1)
    assert "unlike-rows-averaged" in [x.code for x in pooled.warnings]


def test_scales_of_any_name_are_not_pooled(save):
    rows = patients(12).merge(pd.DataFrame({"visit": [1, 2, 3]}), "cross")
    rows = rows.merge(pd.DataFrame({"which": ["pain", "sleep", "mood"]}), "cross")
    file = save(rows.assign(sbp=np.arange(len(rows)) * 7 % 31).to_csv(index=False))
    long = {"sample": ["patient", "visit"], "feature": "which", "value": "sbp"}
    assert detected(file).keys["long"] == long
    assert "long" not in detected(file, group="which").keys


def test_a_factor_within_subjects_is_no_parameter(save):
    rows = patients(12)[["patient"]].merge(pd.DataFrame({"stool": list("xyz")}), "cross")
    assert (
        "long" not in detected(save(rows.assign(y=np.arange(36) * 7 % 31).to_csv(index=False))).keys
    )


def test_a_folder_of_plain_tables():
    case = CASES / "geo-count-files-refused"
    expected = pd.read_csv(case / "counts/GSM4_lib.txt", sep="\t", index_col=0)["Count"]
    for dataset in (raw(config_of(case)), detected(case / "counts").dataset):
        assert dataset.values.shape == (6, 150)
        assert dataset.values.loc["GSM4"].to_dict() == expected.rename(str).to_dict()


def test_plain_tables_with_several_kinds_of_value(save):
    for name, column in matrix().items():
        file = save(pd.DataFrame({"TPM": column, "FPKM": 2 * column}).to_csv(), f"in/{name}.csv")
    with pytest.raises(InputError, match="values in 'TPM', 'FPKM'"):
        MatrixSource(matrix=file.parent).read(1)
    dataset = MatrixSource(matrix=file.parent, value_columns="TPM").read(1)
    assert dataset.values.T.loc[matrix().index, NAMES].equals(matrix())
    assert "quantity" not in dataset.info


def test_rows_of_traits_above_numbered_features(save):
    head = ",a,b,c,d,e,f\nwho,0,0,1,1,2,2\nSEX,0,0,1,1,0,0\nDAS,1.5,2.1,3.3,1.2,4.5,2.2\n"
    body = matrix().set_axis(range(1000, 1420, 7)).to_csv(header=False)
    dataset = detected(save(head + body)).dataset
    assert np.array_equal(dataset.values.T, matrix())
    assert dataset.sheet.loc["c"].tolist() == ["c", "1", "1", "3.3"]


def test_ids_inside_a_pipelines_names(save):
    file = save(matrix([f"run_AB10{at}_S{6 - at}" for at in range(6)]).to_csv(), "m.csv")
    save("id,arm\n" + "".join(f"AB10{at},{'xy'[at % 2]}\n" for at in range(6)), "samples.csv")
    dataset = detected(file).dataset
    assert dataset.values.loc["AB103"].tolist() == matrix().iloc[:, 3].tolist()


def test_a_sheet_with_a_row_for_each_animal(save):
    values = matrix([f"S{at}" for at in range(8)], 12).T.rename_axis("Sample ID")
    values.insert(0, "Animal", [4, 3, 2, 1] * 2)
    sheet = save("Animal,Genotype\n1,wt\n2,wt\n3,ko\n4,ko\n5,ko\n", "animals.csv")
    dataset = detected(save(values.to_csv()), samples=sheet).dataset
    assert dataset.sheet["Genotype"].tolist() == ["ko", "ko", "wt", "wt"] * 2
    assert dataset.values.shape == (8, 12)


def test_samples_in_rows_are_no_classes(save):
    def turned(ids):
        counts = matrix(ids.split()).round().astype(int).T.rename_axis("")
        return MatrixSource(matrix=save(counts.to_csv()), samples_in="rows").read(1)

    assert turned("drug_1 drug_2 drug_3 mock_1 mock_2 mock_3").values.shape == (6, 60)
    with pytest.raises(InputError, match="'case' is repeated"):
        turned("case case case x x x")
