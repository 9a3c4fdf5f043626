import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from permpipe.data.confounding import batch_warnings
from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.formats.name_parts import title_groups
from tests.formats.damage import COPIES
from tests.support import DATA, ROOT

GEOQUERY = pd.read_csv(DATA / "formats" / "geoquery.tsv", sep="\t", index_col="sample")


@pytest.mark.parametrize("name", GEOQUERY["file"].unique())
def test_values_agree_with_geoquery(shared, name):
    values = MatrixSource(matrix=shared / "geo" / name).read(1).values
    expected = GEOQUERY[GEOQUERY["file"] == name].sort_index()
    assert values.index.tolist() == expected.index.tolist()
    assert values.shape[1] == expected["features"].iloc[0]
    assert values.isna().sum(axis=1).tolist() == expected["missing"].tolist()
    weighted = values * np.arange(1, values.shape[1] + 1)
    np.testing.assert_allclose(values.sum(axis=1), expected["total"], rtol=1e-11)
    np.testing.assert_allclose(weighted.sum(axis=1), expected["weighted"], rtol=1e-11)


@pytest.mark.parametrize(
    ("matrix", "sheet", "shape", "group", "sizes", "remark"),
    [
        ("geo/GSE55942*", None, (22_277, 12), "title_1", [4] * 3, "Set 11 cells"),
        ("geo/GSE71868*", None, (25_697, 8), "cell age", [4, 4], "Set 55,168 cells"),
        ("geo/GSE12059*", None, (22_575, 12), "characteristics_ch1", [6, 3, 3], "dyes are swapped"),
        ("geo/GSE51280*", None, (123, 24), "clinicalbenefit", [12, 12], "29 missing"),
        ("geo/GDS100*", None, (5_764, 8), "protocol", [5, 3], "1,106 missing"),
        ("batch/*data*", "batch/*design*", (12_422, 50), "Genotype", [20, 20, 10], "cell short"),
        ("messy/*.gct", "messy/*.cls", (10_056, 48), "class", [24, 24], "5 of the feature ids"),
        ("messy/*.csv2", None, (6_218, 10), None, None, "decimal commas"),
        ("messy/*Data.csv", "messy/*targets.csv", (5_994, 12), "Group", [3] * 4, "'ShortName'"),
        ("messy/*Data.csv", "messy/*.xlsx", (5_994, 12), "Group", [3] * 4, "'ShortName'"),
        ("messy/Tan_D*", "messy/Tan_S*", (25_654, 8), "column2", [4, 4], "has no header"),
        ("messy/FullSpike*", None, (1_688, 48), None, None, "BeadStudio"),
    ],
)
def test_files_are_read_unedited(shared, matrix, sheet, shape, group, sizes, remark):
    source = MatrixSource(
        matrix=next(shared.glob(matrix)), samples=sheet and next(shared.glob(sheet))
    )
    dataset = source.normalized(source.read(1))
    assert dataset.values.T.shape == shape
    assert dataset.values.columns.is_unique
    assert np.nanmax(dataset.values.to_numpy()) < 25
    assert group is None or dataset.sheet[group].value_counts().tolist() == sizes
    assert remark in " ".join(dataset.notes + dataset.warnings)


def test_dataset_with_its_platform(shared):
    geo = shared / "geo"
    dataset = MatrixSource(matrix=geo / "GDS507.soft.gz", annotation=geo / "GPL97.annot.gz").read(1)
    assert {"001", "1"} <= set(dataset.sheet["individual"])
    assert dataset.annotation["symbol"]["200000_s_at"] == "PRPF8"
    assert dataset.annotation["symbol"].str.contains("///").any()


@pytest.mark.parametrize(
    ("name", "message"), [("GSE99709*", "empty table.*RNA-seq"), ("GPL97*", "under `annotation`")]
)
def test_geo_files_with_no_values(shared, name, message):
    with pytest.raises(InputError, match=message):
        MatrixSource(matrix=next((shared / "geo").glob(name))).read(1)


def test_run_date_is_confounded_with_genotype_but_not_region(shared):
    home = shared / "batch"
    data = MatrixSource(matrix=home / "GSE7191-data.txt", samples=home / "GSE7191-design.txt").read(
        1
    )
    assert "'DateRun'" in batch_warnings(data.sheet, ["Genotype"], data.batch_columns)[0]
    assert not batch_warnings(data.sheet, ["BrainRegion"], data.batch_columns)


def test_characteristics_go_by_key_and_a_sheet_adds_to_them(read):
    series = (
        '!Sample_title\t"5" disc"\t"b"\n!Sample_geo_accession\t"GSM2"\t"GSM1"\n'
        '!Sample_characteristics_ch1\t"sex: F"\t"time: 10:30"\n'
        '!Sample_characteristics_ch1\t"time: NA"\t""\n!series_matrix_table_begin\n'
        '"ID_REF"\t"GSM1"\t"GSM2"\n"g"\t1\tnull\n!series_matrix_table_end\n'
    )
    sheet = read(series, "id,arm\nGSM2,y\nGSM1,x\n").sheet.fillna("")
    assert sheet.loc["GSM1"].tolist() == ["GSM1", "x", "b", "", "10:30"]
    assert sheet.loc["GSM2"].tolist() == ["GSM2", "y", '5" disc', "F", ""]


def test_groups_from_titles():
    assert title_groups(["tumor 1", "tumor_2", "WT rep1", "WT (R2)"]) == ["tumor"] * 2 + ["WT"] * 2
    assert title_groups(["CD4", "CD8", "IL2", "IL6"]) is None


@pytest.mark.slow
def test_damaged_files_are_refused_or_read(shared, tmp_path):
    command = [sys.executable, "-m", "tests.formats.damage", shared, tmp_path, str(COPIES)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(json.loads(done.stdout).values()) > COPIES
