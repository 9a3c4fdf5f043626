import pytest

from permpipe.data.sources import MatrixSource
from permpipe.formats.grid import value_reader


@pytest.fixture
def read(save):
    """The dataset of a matrix and a sheet that are given as text."""

    def dataset(matrix, sheet=None, **settings):
        samples = sheet and save(sheet, "sheet.csv")
        return MatrixSource(matrix=save(matrix, "matrix.csv"), samples=samples, **settings).read(2)

    return dataset


@pytest.fixture(params=["cell by cell", "kernel"])
def either_parser(request, monkeypatch):
    if request.param == "kernel":
        monkeypatch.setattr(value_reader, "_KERNEL_CELLS", 0)
