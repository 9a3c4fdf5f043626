"""Files that are not read get their name and a way out, and are never called damaged."""

import gzip
import io
import pickle
import sqlite3
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.formats.foreign import ForeignFile
from permpipe.formats.options import ReadOptions
from permpipe.formats.registry import read_annotation, read_table
from tests.cases import CASES, started
from tests.support import DATA

SCAN = CASES / "gpr-taken-for-patients" / "slide1.gpr"
FRAME = pd.DataFrame({"x": [1.5, 2.5]})


def refusal(path):
    with pytest.raises(ForeignFile) as caught:
        MatrixSource(matrix=path).read(1)
    return str(caught.value)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("idat-called-damaged/100000000001_A_Grn.idat", "Illumina IDAT file.*GenomeStudio"),
        ("gpr-taken-for-patients/slide1.gpr", "GenePix scan of one array.*read.maimages"),
        ("genepix-folder/arrays", "GenePix scan of one array.*read.maimages"),
        ("cel-without-cdf/arrays", "CDF file of the chip MadeUp.*platform in GEO"),
    ],
)
def test_init_names_raw_arrays(tmp_path, file, message):
    with pytest.raises(InputError, match=message):
        started(file, tmp_path)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"TYPE\ttext\nFEPARAMS\tProtocol_Name\nDATA\tGE1\n", "Agilent scan"),
        (b"##fileformat=VCFv4.2\n#CHROM\tPOS\n1\t5\n", "VCF"),
        (b"@r1\nACGTACGTACGT\n+\nIIIIIIIIIIII\n", "FASTQ"),
        (b"BAM\1\0\0\0\0", "BAM"),
        (b'<?xml version="1.0"?>\n<indexedmzML>', "mzML"),
        (b"FCS3.1    256\0", "FCS"),
        (b'{"id": null, "format": "Biological Observation Matrix 1.0"}', "BIOM"),
        (SCAN.read_text("latin-1")[:900].encode("utf-16"), "GenePix"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_signatures(save, content, kind, pack):
    assert kind in refusal(save(pack(content)))


def database(path):
    FRAME.to_sql("t", connection := sqlite3.connect(path))
    connection.close()


def archive(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("1234/provenance/VERSION", "QIIME 2")


def cells(path):
    with h5py.File(path, "w") as file:
        file["matrix/barcodes"] = ["AAAC"]


def array(path):
    np.save(stream := io.BytesIO(), FRAME)
    path.write_bytes(stream.getvalue())


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (FRAME.to_feather, "Feather"),
        (lambda path: path.write_bytes(pickle.dumps(FRAME)), "pickle"),
        (lambda path: savemat(path, {"x": 1}, appendmat=False), "MATLAB"),
        (array, "NumPy"),
        (database, "SQLite"),
        (archive, "QIIME 2"),
        (cells, "10x Genomics"),
    ],
)
def test_files_of_other_libraries(tmp_path, write, kind):
    write(tmp_path / "file")
    assert kind in refusal(tmp_path / "file")


def test_rs_classes():
    assert "'AffyBatch', but" in refusal(DATA / "formats" / "probes.rds")
    assert "a Seurat object with parts" in refusal(DATA / "formats" / "raw_bytes.rds")


@pytest.mark.parametrize("first", ["IDAT", "BAM", "ATF", "TYPE", "CDF", "FCS3.0", ">60", "@id"])
def test_a_table_may_begin_like_a_signature(save, first):
    assert read_table(save(f"{first}\tx\na\t1\nb\t2\n")).cells.shape == (2, 2)


def test_a_scans_table_is_read_if_it_is_meant():
    above = int(SCAN.read_text("latin-1").splitlines()[1].split()[0]) + 2
    assert len(read_table(SCAN, ReadOptions(skip=above)).cells) == 300
    assert len(read_annotation(SCAN, ReadOptions()).cells) == 300
