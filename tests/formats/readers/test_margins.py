"""Matrices with described margins, simulated in the layouts of their makers."""

import io

import openpyxl
import pytest

from permpipe.errors import InputError
from permpipe.formats.readers import margins
from permpipe.formats.registry import input_file

MARGINS = {
    "adat": (
        "^HEADER\n!Version\t1.2\n^COL_DATA\n!Name\tSeqId\tEntrezGeneSymbol\n^TABLE_BEGIN\n"
        "\t\t\t\tSeqId\tf\tg\n\t\t\t\tEntrezGeneSymbol\tIL6\tTNF\n"
        "PlateId\tSampleId\tSampleType\tArm\t\t\t\n"
        "P1\ts\tSample\ta\t\t1.5\t2\nP1\t170\tQC\t\t\t9\t9\nP2\t170\tQC\t\t\t9\t9\n"
        "P2\tt\tSample\tb\t\t3\t\n"
    ),
    "metabolon": (
        ",,,SAMPLE_NAME,s,t\n,,,Arm,a,b\nSORT,BIOCHEMICAL,MASS,Group HMDB,case,case\n"
        "7,f,180.06,HMDB1,1.5,3\n9,g,89.05,,2,\n"
    ),
    "msdial": (
        "\t\tArm\ta\tb\tNA\tNA\n\t\tQC\tQC\tno\t\t\n\t\tBatch ID\t1\t1\tAverage\tStdev\n"
        "Alignment ID\tAverage Mz\tMS/MS spectrum\ts\tt\ta\ta\n"
        "f\t180.06\t70:1\t1.5\t3\t2\t1\ng\t89.05\t\t2\t\t2\t0\n"
    ),
    "olink": (
        "Study;NPX Manager;;;\nNPX data;;;;\nPanel;CVD;CVD;CVD;CVD\nAssay;f;g;Plate ID;Arm\n"
        "Uniprot ID;P1;P2;;\nOlinkID;OID1;OID2;;\n;;;;\ns;1,5;2;P1;a\nt;3;No Data;P1;b\n;;;;\n"
        "LOD;0,4;0,7;;\nMissing Data freq.;0%;50%;;\n"
    ),
    "nightingale": (
        ",Results,,\nArm,,Total f,Total g\n,Sample id,f,g\n,Unit,mmol/l,%\n,Success %,1,0.5\n"
        "a,s,1.5,2\nb,t,3,TAG\n"
    ),
}


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("name", MARGINS)
def test_values_and_both_margins(read, name):
    dataset = read(MARGINS[name])
    assert dataset.values.fillna(-1).to_dict() == {"f": {"s": 1.5, "t": 3}, "g": {"s": 2, "t": -1}}
    assert name == "nightingale" or dataset.sheet["Arm"].to_dict() == {"s": "a", "t": "b"}
    assert dataset.warnings == ()


@pytest.mark.parametrize("name", MARGINS)
def test_a_title_above(read, name):
    assert read("Study of 2021\n\n" + MARGINS[name]).values.equals(read(MARGINS[name]).values)


def test_keys_that_state_what_the_file_says_change_nothing(read):
    dataset = read(MARGINS["adat"], "id,dose\nt,2\ns,1\n", samples_in="rows")
    assert dataset.values["f"].to_dict() == {"s": 1.5, "t": 3}
    assert dataset.annotation["symbol"].to_dict() == {"f": "IL6", "g": "TNF"}
    assert dataset.sheet.loc["t", ["dose", "PlateId"]].tolist() == ["2", "P2"]


def test_other_ids(read):
    assert read(MARGINS["olink"], feature_column="OlinkID").values.columns[0] == "OID1"
    assert read(MARGINS["metabolon"], "id\na\nb\n").values["f"].to_dict() == {"a": 1.5, "b": 3}
    with pytest.raises(InputError, match="Did you mean 'BIOCHEMICAL'"):
        read(MARGINS["metabolon"], feature_column="BIOCHEMICA")


def test_a_limit_and_a_repeated_control(read):
    text = MARGINS["olink"].replace("t;3;No Data;P1;b\n", "c;< LOD;1;P1;\nc;4;1;P2;\n")
    dataset = read(text, beyond_limit="tied")
    assert dataset.values["f"].to_dict() == {"c": 0.75, "c#2": 4, "s": 1.5}
    assert "'c#2'" in dataset.warnings[0]


def test_classes_with_no_label_are_no_margin(save):
    text = ",,a,b,b\n,,x,y,y\ngene,name,s,t,u\nf,n,1,2,3\ng,m,4,5,6\n"
    assert not margins.claims(input_file(save(text)))


def test_a_workbook_keeps_its_note_on_merged_cells(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for line in MARGINS["nightingale"].splitlines():
        book.active.append(line.split(","))
    book.active.merge_cells("A6:A7")
    book.save(saved)
    assert "merged-cells" in [x.code for x in read(saved.getvalue()).notes]


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    ("above", "comment"), [("", "# checked\n"), (";;Arm;a;b\n;;Batch;x;y\n", "")]
)
def test_a_late_decimal_comma_starts_the_reading_anew(read, above, comment):
    rows = "".join(f"f{at};n;k;{at};2\n" for at in range(8))
    dataset = read(f"{above}id;name;kind;s;t\n{rows}{comment}last;n;k;1,5;2\n")
    assert dataset.values.loc["s", ["f7", "last"]].tolist() == [7, 1.5]
    skipped = [x for x in dataset.notes if x.code == "comments-skipped"]
    assert skipped == (["matrix.csv: skipped comments on line 10."] if comment else [])
