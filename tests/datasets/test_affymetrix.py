import gzip

import numpy as np
import pandas as pd
import pytest

from permpipe.data.confounding import batch_warnings
from permpipe.data.sources import CelSource
from permpipe.errors import InputError
from permpipe.formats.readers.cel import read_cel
from tests.chips import Chip

CHIP = Chip()


@pytest.mark.parametrize("cdf", ["cdf_text", "cdf_binary"])
@pytest.mark.parametrize(
    ("folder", "stored"), [("text_v3", "text2"), ("calvin", "calvin2"), ("xda_v4", "xda4")]
)
def test_rma_equals_affy(shared, folder, stored, cdf):
    home = shared / "affy" / "Test3"
    source = CelSource(cel=home / f"cel_{folder}", cdf=home / cdf / "Test3.CDF")
    values = source.normalized(source.read(2)).values
    expected = pd.read_csv(home / f"rma_{stored}.tsv.gz", sep="\t", index_col=0)
    assert values.shape == expected.T.shape
    np.testing.assert_allclose(values[expected.index].T, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "chip", "date", "side"),
    [
        ("CL2001032020AA.cel", "HG_U95Av2", "2001-03-20", 640),
        ("HG-Focus-1-121502.CEL", "HG-Focus", "2002-05-15", 448),
    ],
)
def test_arrays_of_another_chip(shared, name, chip, date, side):
    path = shared / "affy" / "no_cdf" / name
    cel = read_cel(path)
    assert (cel.chip, cel.scan_date, cel.intensities.shape) == (chip, date, (side, side))
    with pytest.raises(InputError, match=f"another chip.*{chip}"):
        CelSource(cel=path, cdf=shared / "affy/Test3/cdf_binary/Test3.CDF").read(1)


@pytest.fixture
def arrays(save):
    for at in range(4):
        path = save(CHIP.xda(CHIP.scan(at), f"0{1 + at // 2}/21/03"), f"cel/GSM{at}_liver.CEL")
    return path.parent


def test_encodings_and_threads_do_not_matter_on_an_oblong_chip(save, arrays):
    first = CelSource(cel=arrays, cdf=save(CHIP.binary_cdf(), "Sim1.CDF")).read(1)
    (arrays / "GSM0_liver.CEL").unlink()
    save(gzip.compress(CHIP.text_cel(CHIP.scan(0))), "cel/GSM0_liver.cel.gz")
    save("not an array", "cel/._GSM1_liver.CEL")
    second = CelSource(cel=arrays, cdf=save(gzip.compress(CHIP.text_cdf()), "a.gz")).read(2)
    assert first.values.equals(second.values)
    np.testing.assert_array_equal(read_cel(arrays / "GSM1_liver.CEL").intensities, CHIP.scan(1))


def test_groups_scanned_on_their_own_days(save, arrays):
    sheet = save("gsm,arm\nGSM3,b\nGSM2,b\nGSM1,a\nGSM0,a\n")
    dataset = CelSource(cel=arrays, cdf=save(CHIP.text_cdf(), "cdf"), samples=sheet).read(1)
    assert dataset.sheet["scan_date"].tolist() == ["2003-01-21"] * 2 + ["2003-02-21"] * 2
    assert "'scan_date'" in batch_warnings(dataset.sheet, ["arm"], dataset.batch_columns)[0]


def test_a_cdf_of_the_same_size_is_judged_by_its_name(save, arrays):
    for cdf in (save(Chip(name="Sim2").text_cdf(), "a.CDF"), save(CHIP.binary_cdf(), "Sim2.CDF")):
        with pytest.raises(InputError, match=r"another chip.*`chip: Sim1`"):
            CelSource(cel=arrays, cdf=cdf).read(1)
        assert not CelSource(cel=arrays, cdf=cdf, chip="Sim1").read(1).warnings
    unnamed = CelSource(cel=arrays, cdf=save(CHIP.binary_cdf(), "chip.CDF")).read(1)
    assert "does not name it" in unnamed.warnings[0]


def test_copied_and_blank_arrays(save, arrays):
    source = CelSource(cel=arrays, cdf=save(CHIP.text_cdf(), "cdf"))
    save(CHIP.text_cel(CHIP.scan(0)), "cel/copy.CEL")
    assert "'GSM0_liver.CEL', 'copy.CEL'" in source.read(1).warnings[0]
    save(CHIP.xda(CHIP.scan(0) * 0), "cel/copy.CEL")
    with pytest.raises(InputError, match=r"copy\.CEL: the intensities hardly vary"):
        source.read(1)
