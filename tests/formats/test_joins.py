"""No sample, feature or set is joined to the wrong row, or lost unsaid. All is made up."""

import pytest

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.formats.registry import read_sets
from permpipe.init.question import Choices
from permpipe.init.recognition import detect_dataset
from tests.support import DATA

ORDER = [4, 1, 6, 2, 5, 3]
NAMES = ["GSM1_wt1", "GSM2_wt2", "GSM3_wt3", "GSM4_ko1", "GSM5_ko2", "GSM6_ko3"]


def numbered(save, prefix="Sample_"):
    header = ",".join(f"{prefix}{n}" for n in range(1, 7))
    rows = "".join(f"G{g},{','.join(str(g * n) for n in range(1, 7))}\n" for g in range(1, 40))
    return save(f"gene,{header}\n{rows}", "m.csv")


def sheet(save, header, cell, name="samples.csv"):
    rows = "".join(f"{at},{cell.format(n)},{'ab'[n > 3]}\n" for at, n in enumerate(ORDER, 1))
    return save(f"{header},group\n{rows}", name)


@pytest.mark.parametrize("title", ["", "X", "Unnamed: 0"])
def test_row_numbers_are_no_ids(save, title):
    samples = sheet(save, f"{title},name", "Sample{}")
    dataset = MatrixSource(matrix=numbered(save), samples=samples).read(1)
    assert dataset.values["G1"].tolist() == [int(x[-1]) for x in dataset.sheet["name"]]


@pytest.mark.parametrize(
    ("prefix", "header", "cell", "message"),
    [
        ("Sample_", "patient_id,sample_id", "S{}", "different rows"),
        ("Sample", "mouse,sample", "{}", "different rows"),
        ("S", "id,name", "S{}_x", "different rows"),
        ("", ",name", "Sample{}", "different rows"),
        ("S", ",library", "lib{}", "No column"),
        ("S", "cage,weight", "2{}", "If 'cage' has the samples' numbers"),
    ],
)
def test_doubtful_numbers_are_refused(save, prefix, header, cell, message):
    with pytest.raises(InputError, match=message):
        MatrixSource(matrix=numbered(save, prefix), samples=sheet(save, header, cell)).read(1)


@pytest.mark.parametrize("prefix", ["S", ""])
def test_numbers_do_not_make_a_neighbour_the_sheet(save, prefix):
    sheet(save, "mouse,weight", "2{}", "cages.csv")
    assert "samples" not in detect_dataset(numbered(save, prefix), Choices()).keys


def saved(name):
    """Lists of `counts` (G1 to G3 by S1 to S4), `samples` and `genes`. S1 and S2 are `wt`."""
    file = DATA / "formats" / "reordered.RData"
    return MatrixSource(matrix=file, format={"sheet": name}).read(1)


@pytest.mark.parametrize("name", ["column", "rows", "longer", "unnamed", "partners"])
def test_an_r_objects_sheet_is_joined_by_id(name):
    assert saved(name).sheet["group"].tolist() == ["wt", "wt", "ko", "ko"]


def test_an_r_objects_features_and_rival_columns():
    assert saved("column").annotation["symbol"].tolist() == ["a", "b", "c"]
    with pytest.raises(InputError, match="'a', 'b' of one table"):
        saved("torn")


def table(header="gene,count", row="G{g},{n}", sample=0, genes=range(12)):
    rows = (row.format(at=at, g=g, n=100 * g + sample) for at, g in enumerate(genes))
    return "\n".join([header, *rows]).lstrip() + "\n"


def folder(save, last, names=NAMES):
    for at, name in enumerate(names[:-1]):
        save(table(sample=at), f"in/{name}.txt")
    return save(last, f"in/{names[-1]}.txt").parent


@pytest.mark.parametrize("names", [NAMES, ["liver", "lung", "skin", "gut"]])
@pytest.mark.parametrize(
    "last",
    [
        "",
        "gene,count\n",
        table(""),
        table("gene,count,tpm", "G{g},{n},1.5"),
        table("count,gene", "{n},G{g}"),
        table("Counts of 2020\ngene,count"),
        table(row="G{g},1.24{at}", genes=range(9)) + "G9,1\nG10,1\nG11,1\n",
    ],
)
def test_an_odd_file_is_not_left_out(save, last, names):
    with pytest.raises(InputError, match=names[-1]):
        MatrixSource(matrix=folder(save, last, names)).read(1)


def test_other_files_are_left_out(save):
    home = folder(save, table("Gene,Count"))
    save("Counts, as they came\n", "in/README.txt")
    save("id,arm\n" + "".join(f"{x},{x[5:7]}\n" for x in NAMES), "in/arms.txt")
    found = detect_dataset(home, Choices())
    assert found.dataset.sheet["arm"].tolist() == ["wt"] * 3 + ["ko"] * 3
    (home / "arms.txt").unlink()
    assert "Passed over GSM" not in " ".join(detect_dataset(home, Choices()).reasons)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",gene,count", "{at},G{g},{n}"),
        ("id,gene,count", "{at},G{g},{n}"),
        ("chr,start,gene,count", "chr1,{g}0,G{g},{n}"),
        (",start,count", "{at},{g}0,{n}"),
    ],
)
def test_the_ids_of_plain_tables(tmp_path, save, header, row):
    for at, name in enumerate(NAMES):
        save(table(header, row, at, [(g + at) % 12 for g in range(12)]), f"in/{name}.txt")
    source = MatrixSource(matrix=tmp_path / "in")
    if "gene" in header:
        assert source.read(1).values["G3"].tolist() == list(range(300, 306))
    else:
        with pytest.raises(InputError, match="feature_column"):
            source.read(1)
        assert "30" in MatrixSource(matrix=tmp_path / "in", feature_column="start").read(1).values


@pytest.mark.parametrize(
    ("task", "replicates", "kept"),
    [("", "error", "HFD1 NTC STD1"), ("", "mean", "HFD1 STD1"), ("Unkn", "mean", "HFD1 STD1")],
)
def test_a_standard_diet_is_no_standard(save, task, replicates, kept):
    wells = [("STD1", task), ("HFD1", task), ("NTC", ""), *[("curve", "Std")] * bool(task)]
    rows = "".join(f"{x},{role},{gene},2{len(x)}\n" for x, role in wells for gene in "ab")
    long = {"sample": "Sample", "feature": "Target", "value": "Ct", "replicates": replicates}
    dataset = MatrixSource(matrix=save(f"Sample,Task,Target,Ct\n{rows}"), long=long).read(1)
    assert dataset.sheet.index.tolist() == kept.split()
    assert ("controls-as-samples" in [x.code for x in dataset.warnings]) != bool(task)


def pairs(save, header, row):
    both = [(s, g) for s in range(4) for g in range(s, s + 3)]
    rows = (row.format(s=f"GO:{s}", g=f"G{g}", half=f"db{s // 2}", p=f"P{s}") for s, g in both)
    return read_sets(save("\n".join([header, *rows]).lstrip() + "\n", "sets.csv"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("category,pathway,gene", "KEGG,{s},{g}"),
        ("source,cell type,gene", "db,{s},{g}"),
        ("go_id,term,gene", "{s},{p},{g}"),
        ("gene,go_term", "{g},{s}"),
        ("gene,anything", "{g},{s}"),
        ("tf,target_gene", "{s},{g}"),
        ("My sets,\n,\nterm,gene", "{s},{g}"),
        ("", "{g},{s}"),
    ],
)
def test_the_column_that_names_the_sets(save, header, row):
    assert pairs(save, header, row) == {
        f"GO:{s}": [f"G{g}" for g in range(s, s + 3)] for s in range(4)
    }


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("category,pathway,gene", "{half},{s},{g}"),
        ("source,process,gene", "{half},{s},{g}"),
        ("from,to", "{p},{g}"),
        ("", "{g},{p}"),
    ],
)
def test_sets_in_doubt_are_refused(save, header, row):
    with pytest.raises(InputError, match="Keep just the sets' names"):
        pairs(save, header, row)
