import pytest

from permpipe.formats import matrix_values
from permpipe.workflow.sources.matrix import MatrixSource


@pytest.fixture
def save(tmp_path):
    def write(content, name="file.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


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
        monkeypatch.setattr(matrix_values, "_KERNEL_CELLS", 0)
