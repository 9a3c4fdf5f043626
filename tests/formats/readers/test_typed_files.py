"""Files that store numbers as numbers: R, AnnData, Matrix Market, Parquet, SAS, Stata and SPSS."""

import datetime
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from scipy import sparse

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.formats.options import ReadOptions
from permpipe.formats.readers import statistical
from permpipe.formats.registry import read_table
from tests.cases import CASES, warnings_of
from tests.support import DATA, ROOT

SAVED = DATA / "formats" / "simulated.RData"
VALUES = [[0.1, 0, 3], [4, 5.7, 0]]


def matrix(path, **keys):
    return MatrixSource(matrix=path, **keys).read(1)


@pytest.mark.parametrize("name", ["values", "set", "list", "sparse", "frame", "experiment"])
def test_rs_matrices(name):
    dataset = matrix(SAVED, format={"sheet": name})
    assert dataset.values.loc["s2"].to_dict() == {"g1": 4, "g2": 5, "g3": 0}
    if name in ("set", "list", "experiment"):
        assert dataset.sheet["arm"].tolist() == list("baba")
        assert dataset.annotation["symbol"].fillna("").tolist() == ["A", "B", ""]


def test_several_objects_need_a_choice():
    with pytest.raises(InputError, match=r"holds 'values', 'set', 'list', 'sparse', .* Choose"):
        matrix(SAVED)


def test_rs_data_frame():
    cells = read_table(DATA / "formats" / "simulated.rds").cells.fillna("")
    assert cells.to_numpy().tolist() == [
        ["1", "drug", "2021-04-03", "2021-04-03T23:30:00", "TRUE", "1", "Köln", "male"],
        ["2", *[""] * 7],
        ["3", "placebo", "1969-12-31", "2021-01-01", "FALSE", "3", "Ulm", "female"],
    ]


def write_h5ad(path, layout):
    """As anndata's specification of its files has it."""
    with h5py.File(path, "w") as file:
        values = np.array(VALUES, np.float32)
        if layout == "dense":
            file["X"] = values
        else:
            stored, group = getattr(sparse, layout)(values), file.create_group("X")
            group.attrs.update({"encoding-type": layout, "shape": values.shape})
            for key in ("data", "indices", "indptr"):
                group[key] = getattr(stored, key)
        file["layers/counts"] = np.ones((2, 3), int)
        file["obs/_index"], file["var/_index"] = ["s", "t"], ["a", "b", "c"]
        file["obs/arm/codes"], file["obs/arm/categories"] = [1, -1], ["x", "y"]
        file["obs/age/values"], file["obs/age/mask"] = [0, 61], [True, False]
        file["obs"].attrs.update({"_index": "_index", "column-order": ["arm", "age"]})
        file["var"].attrs.update({"_index": "_index", "column-order": []})
    return path


@pytest.mark.parametrize("layout", ["dense", "csr_matrix", "csc_matrix"])
def test_anndata(tmp_path, layout):
    path = write_h5ad(tmp_path / "a.h5ad", layout)
    dataset = matrix(path)
    assert dataset.values.to_numpy().tolist() == VALUES
    assert dataset.sheet.fillna("").to_numpy().tolist() == [["s", "y", ""], ["t", "", "61"]]
    assert matrix(path, format={"sheet": "counts"}).values.sum().sum() == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x["X"].attrs.update(shape=(10**5, 10**5)), "past permpipe's limit"),
        (lambda x: x["X/indices"].write_direct(np.full(4, 9)), "cannot be read"),
        (lambda x: x.update(more=h5py.ExternalLink("other.h5", "X")), "in another file"),
        (lambda x: x.pop("obs"), "not AnnData's"),
    ],
)
def test_unsound_anndata(tmp_path, change, message):
    path = write_h5ad(tmp_path / "a.h5ad", "csr_matrix")
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(InputError, match=message):
        matrix(path)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("3 2 2\n1 1 7\n3 2 1.5\n", [[7, 0, 0], [0, 0, 1.5]]),
        ("2 3 2\n1 1 7\n2 3 1.5\n", [[7, 0, 0], [0, 0, 1.5]]),
        ("3 2 2\n1 1 7\n3 2 1,5\n", "line 4: '3 2 1,5'"),
        ("3 2 2\n1 1 7\n", "truncated"),
        ("3 2 1\n4 1 7\n", "cannot be read"),
        ("5 5 1\n1 1 7\n", "lists name 3 features and 2 samples"),
        ("100000 100000 1\n1 1 7\n", "past permpipe's limit"),
    ],
)
def test_matrix_market(save, body, expected):
    save("a\nb\nc\n", "GSE1_genes.tsv"), save("s\nt\n", "GSE1_barcodes.tsv")
    path = save(f"%%MatrixMarket matrix coordinate integer general\n{body}", "GSE1_matrix.mtx")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            matrix(path)
    else:
        assert matrix(path).values.to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(3), ["0", "1", "2"]),
        (pd.RangeIndex(10, 40, 10, name="probe"), ["10", "20", "30"]),
        (pd.Index([b"g0", b"g1", b"g2"]), ["g0", "g1", "g2"]),
    ],
)
@pytest.mark.parametrize("kind", ["float32", "int64"])
def test_parquet_from_pandas(tmp_path, index, ids, kind):
    values = VALUES if kind == "float32" else [[1, 0, 3], [4, 5, 0]]
    pd.DataFrame(np.array(values, kind).T, index, ["s", "t"]).to_parquet(tmp_path / "m")
    found = matrix(tmp_path / "m", format={"decimal": "comma"}).values
    assert (found.columns.tolist(), found.to_numpy().tolist()) == (ids, values)


def test_parquets_checksums_are_verified(tmp_path):
    table, path = pa.table({"id": ["a"], "x": [1.125]}), tmp_path / "t"
    pq.write_table(
        table, path, compression="none", write_page_checksum=True, write_statistics=False
    )
    assert read_table(path, ReadOptions(decimal=",")).cells["x"][0] == "1.125"
    path.write_bytes(
        path.read_bytes().replace(np.float64(1.125).tobytes(), np.float64(2).tobytes())
    )
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_statas_floats_dates_and_partial_labels(tmp_path):
    frame = pd.DataFrame(
        {"x": np.float32([0.1, 2.7]), "pain": [3, 9], "day": [datetime.datetime(2021, 4, 3)] * 2}
    )
    labels = {"pain": {9: "Refused"}}
    frame.to_stata(
        tmp_path / "t", write_index=False, convert_dates={"day": "td"}, value_labels=labels
    )
    table = read_table(tmp_path / "t")
    assert table.cells.fillna("").to_numpy().tolist() == [
        ["0.1", "3", "2021-04-03"],
        ["2.7", "", "2021-04-03"],
    ]
    assert "9 is labelled 'Refused'" in warnings_of(table)[0]


def test_the_text_na_may_be_north_america(tmp_path):
    frame = pd.DataFrame({"region": ["EU", "NA"], "site": ["a", None], "dose": ["2", "NA"]})
    frame.to_stata(tmp_path / "t", write_index=False)
    (warning,) = warnings_of(read_table(tmp_path / "t"))
    assert "'NA' in 'region', not" in warning
    advised = read_table(tmp_path / "t", ReadOptions(missing=[]))
    assert (advised.cells["region"].tolist(), warnings_of(advised)) == (["EU", "NA"], ())


@pytest.mark.parametrize("size", [4, 5, 6, 7])
@pytest.mark.parametrize("value", [0.1, -27.3, 1234.5])
def test_sass_short_numbers(size, value):
    cut = np.frombuffer(np.array(value, ">f8").tobytes()[:size].ljust(8, b"\0"), ">f8").item()
    assert statistical._before_truncation(cut, size, statistical._SAS) == value


def test_a_transport_file_with_two_tables(tmp_path, save):
    pyreadstat.write_xport(pd.DataFrame({"X": [1.0]}), tmp_path / "t", file_format_version=5)
    content = (tmp_path / "t").read_bytes()
    with pytest.raises(InputError, match="several SAS data sets"):
        read_table(save(content + content[240:]))


@pytest.mark.parametrize(
    "name", ["study.dta", "study12.dta", "study.sav", "study.xpt", "study.sas7bdat"]
)
def test_a_truncated_file_of_a_statistical_package(save, name):
    content = (CASES / "statistical-packages" / name).read_bytes()
    with pytest.raises(InputError, match="truncated"):
        read_table(save(content[: len(content) * 2 // 3 + 1]))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"pip install .*\[formats\]"):
        read_table(CASES / "statistical-packages" / "study.sav")


def test_a_text_file_loads_none_of_these_libraries():
    code = (
        "import sys; from permpipe.data.sources import MatrixSource as M;"
        "s = M(matrix=sys.argv[1]); s.normalized(s.read(1));"
        "print(*{'h5py', 'pyreadstat', 'rdata', 'scipy.io', 'scipy.sparse'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, CASES / "counts-depth" / "counts.tsv"]
    assert subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout.strip() == b""
