import numpy as np
import pandas as pd
import pytest

from permpipe.data.sources import MatrixSource, TableSource
from permpipe.errors import InputError

MATRIX = "probe,A-1,01005,c\nNA,1.5,2,3\n007,4,,6\ng3,7,8,9\n"
SHEET = "group,sample\nx,c\ny,01005\nx,A-1\n"
VALUES = pd.DataFrame(
    [[2, np.nan, 8.0], [1.5, 4, 7], [3, 6, 9]], ["01005", "A-1", "c"], ["NA", "007", "g3"]
)


def same(dataset, expected=VALUES):
    pd.testing.assert_frame_equal(
        dataset.values, expected, check_names=False, check_index_type=False, check_column_type=False
    )


def said(dataset):
    return " ".join([*dataset.notes, *dataset.warnings])


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        MATRIX.removeprefix("probe,"),
        MATRIX.removeprefix("probe"),
        MATRIX.replace("\n", ",\n"),
        MATRIX.replace(",,", ",NA,").replace(",", " ").replace(" 8", "   8"),
        MATRIX.replace("A-1,01005,c", "A.1,X01005,c.CEL.gz"),
        MATRIX.replace("01005", "1005"),
        MATRIX.replace("\ng3", "\n#g4,1,1,1\n\n# note\ng3") + "Total,12.5,10,18\n\nA footnote\n",
        ",probe,A-1,01005,c\n0,NA,1.5,2,3\n1,007,4,,6\n2,g3,7,8,9\n",
        "c,01005,A-1,probe\n3,2,1.5,NA\n6,,4,007\n9,8,7,g3\n",
        "probe,Entrez ID,A-1,call,01005,c,d\nNA,1,1.5,P,2,3,0\n007,2,4,A,,6,0\ng3,3,7,P,8,9,0\n",
        "sample,NA,007,g3,sex\nc,3,6,9,F\nA-1,1.5,4,7,M\n01005,2,,8,F\n",
        "#1.2\n3\t3\nName\tDescription\tA-1\t01005\tc\n"
        "NA\t1\t1.5\t2\t3\n007\t2\t4\t\t6\ng3\t3\t7\t8\t9\n",
        "Illumina Inc. BeadStudio\nNormalization = none\n\n"
        "ProbeID,AVG_Signal-A-1,Detection-A-1,AVG_Signal-01005,Detection-01005,AVG_Signal-c\n"
        "NA,1.5,0,2,0,3\n007,4,0,,0,6\ng3,7,0,8,0,9\n",
    ],
)
def test_layouts(read, matrix):
    dataset = read(matrix, SHEET)
    same(dataset)
    assert dataset.sheet["group"].tolist() == ["y", "x", "x"]
    assert dataset.lines == (3, 4, 2)


def test_workbook_and_parquet(tmp_path):
    VALUES.T.to_parquet(tmp_path / "a")
    VALUES.T.to_excel(tmp_path / "b.xlsx")
    VALUES.astype("float32").rename_axis("sample").reset_index().to_parquet(tmp_path / "c")
    same(MatrixSource(matrix=tmp_path / "a").read(1))
    same(MatrixSource(matrix=tmp_path / "b.xlsx").read(1))
    same(MatrixSource(matrix=tmp_path / "c", samples_in="rows").read(1))


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    ("matrix", "sheet", "message"),
    [
        (MATRIX.replace("8", "8x"), SHEET, "matrix.csv, line 4, column '01005': '8x' is not a"),
        (MATRIX.replace("8", "1_0"), SHEET, "'1_0' is not a number"),
        (MATRIX.replace("8", "1e"), SHEET, "'1e' is not a number"),
        (MATRIX.replace(",,", ","), SHEET, "line 3: the row has 3 cells"),
        (MATRIX.replace(",9", ",9,10"), SHEET, "line 4: the row has 5 cells"),
        (MATRIX.replace(",c", ",A-1"), SHEET, "columns 2 and 4: the sample id 'A-1' is repeated"),
        (MATRIX.replace(",01005", ","), None, "column 3 has a value but no name"),
        (MATRIX, SHEET + "y,c\n", "line 5, column 'sample': the id 'c' is repeated from line 2"),
        (MATRIX, SHEET.replace(",c", ",d"), "line 2.*lacks 1 sample.*'d'. Only matrix.csv has 'c'"),
        (MATRIX, SHEET + "y,\n", "line 5.*the id is empty"),
        (MATRIX, "sample,group\np,x\nq,y\n", "No column of sheet.csv holds the samples"),
        (MATRIX, "sample,A-1,01005,c\ngroup,x,y,x\n", "Transpose"),
        (MATRIX, "a,b\nc,A-1\nA-1,c\n", "'a', 'b' all hold the samples' ids"),
        ("probe,001,1,c\ng,1,2,3\n", "sample,group\n01,x\nc,y\n", "lacks 1 sample.*'01'"),
        ("g1,1.5,2.5\ng2,3.5,4.5\n", None, "line 1: values such as '1.5'"),
        ("a,b\n1.5,2.5\n3.5,4.5\n", None, "first column holds values"),
        ("probe,name\na,b\n", None, "no column of numbers"),
        ("probe\ta\ng1\t1,234\ng2\t2,345\n", None, "line 2, column 'a': in '1,234'"),
        ("#1.2\n3\t1\nName\tDescription\ta\ng\tna\t1\n", None, "truncated.*promises 3 × 1"),
        (MATRIX, "2 2 1\n# x y\n0 1\n", "2 labels but the matrix has 3 samples"),
    ],
)
def test_bad_input(read, matrix, sheet, message):
    with pytest.raises(InputError, match=message):
        read(matrix, sheet)


@pytest.mark.usefixtures("either_parser")
def test_marks_that_show_only_far_down(read):
    top = "probe\ta\tb\n" + "".join(f"g{at}\t1.234\t5\n" for at in range(300))
    assert read(top + "z\t1.000,5\t2\n").values["g0"].tolist() == [1234, 5]
    assert read(top + "z\t1,000.5\t2,000\n").values["z"].tolist() == [1000.5, 2000]
    for slip in ("1,5", "1,500"):
        with pytest.raises(InputError, match="may be a decimal mark"):
            read(top + f"z\t{slip}\t2\n")
    custom = read(top + "z\t-999\t ND\n", format={"missing": [-999, "ND"]})
    assert custom.values["z"].isna().all()


def test_sheets(read):
    subset = read(MATRIX, "c,x\nA-1,y\n")
    same(subset, VALUES.iloc[1:])
    assert subset.sheet["column2"].tolist() == ["y", "x"]
    assert "Left out 1 sample of matrix.csv that sheet.csv does not list: '01005'" in said(subset)
    mangled = read(MATRIX, SHEET.replace("01005", "1005"))
    same(mangled)
    assert "such as '1005' in sheet.csv with '01005'" in said(mangled)
    assert read(MATRIX).sheet.shape == (3, 0)
    assert read(MATRIX, "3 2 1\n# x y\n0 1 1\n").sheet["class"].tolist() == ["y", "x", "y"]
    assert "count as different groups" in said(
        read("p,a,b,c,d\ng,1,2,3,4\n", "id,arm\na,ctl\nb,Ctl\nc,ctl\nd,ctl\n")
    )


def test_row_numbers_do_not_pass_for_ids(read):
    dataset = read("probe,1,2,3\ng,1,2,3\n", '"",sample,group\n1,3,c\n2,1,a\n3,2,b\n')
    assert dataset.sheet["group"].tolist() == ["a", "b", "c"]


def test_gct_1_3_describes_its_samples(read):
    dataset = read("#1.3\n1\t2\t1\t1\nid\tsymbol\tb\ta\narm\tna\tx\ty\ng\tTP53\t1\t2\n")
    assert dataset.sheet["arm"].to_dict() == {"a": "y", "b": "x"}
    assert dataset.annotation["symbol"].to_dict() == {"g": "TP53"}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("keep", {"g": [9, 9], "g#3": [2, 4], "g#4": [1, np.nan], "g#2": [0, 0]}),
        ("highest", {"g": [9, 9], "g#2": [0, 0]}),
        ("mean", {"g": [4, 6.5], "g#2": [0, 0]}),
        ("median", {"g": [2, 6.5], "g#2": [0, 0]}),
    ],
)
def test_repeated_features_in_any_order(read, rule, expected):
    rows = ["g,1,", "g#2,0,0", "g,9,9", "g,2,4"]
    for order in (rows, rows[::-1]):
        values = read("\n".join(["gene,a,b", *order]), repeated_features=rule).values
        np.testing.assert_equal(values.to_dict("list"), expected)


def test_annotation_table(read, save):
    table = save("Gene Symbol;Probe\n2-Sep;007\nB;g3\nA;g3\n---;NA\n", "genes.csv")
    dataset = read(MATRIX, annotation=table)
    assert dataset.annotation["symbol"].fillna("").tolist() == ["", "2-Sep", "A///B"]
    assert "into dates: '2-Sep'" in said(dataset)
    with pytest.raises(InputError, match="another platform"):
        read(MATRIX, annotation=save("id,symbol\nx,Y\n", "other.csv"))


def test_shuffled_files_give_the_same_bits(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(5, 2, (80, 9)).round(0)).add_prefix("s")
    frame = frame.mask(rng.random(frame.shape) < 0.1).set_axis([f"g{x % 70}" for x in range(80)])
    for method in ("median", "quantile"):
        found = []
        for order in (frame, frame.sample(frac=1, random_state=1).iloc[:, ::-1]):
            order.to_csv(tmp_path / "m.csv")
            source = MatrixSource(matrix=tmp_path / "m.csv", normalize={"method": method})
            found.append(source.normalized(source.read(1)).values.sort_index(axis=1))
        assert found[0].equals(found[1])


def test_a_clinical_table_with_no_ids_is_ordered_by_content(save):
    first = TableSource(table=save('"",arm,x\n1,b,10\n2,a,\n3,b,9.0\n4,a,3\n')).read(1)
    second = TableSource(table=save('"",x,arm\n1,9,b\n2,3,a\n3,10,b\n4,NA,a\n')).read(1)
    assert first.values["x"].equals(second.values["x"])
    assert (first.lines, first.info["id_columns"]) == ((5, 3, 4, 2), ["column1"])


def test_clinical_ids_and_stray_text(save):
    path = save("SUBJID,lipid,visit_id,Plate,x\n010,1,1,p,1\n002,2,1,p,<0.5\n1,3,2,q,3\n")
    dataset = TableSource(table=path).read(1)
    assert dataset.values.index.tolist() == ["002", "010", "1"]
    assert dataset.info["id_columns"] == ["SUBJID"]
    assert dataset.batch_columns == ("Plate",)
    assert "line 3, column 'x': '<0.5' is not a number" in dataset.warnings[0]
    with pytest.raises(InputError, match=r"line 3.*repeated from line 2"):
        TableSource(table=path, id="Visit ID").read(1)
