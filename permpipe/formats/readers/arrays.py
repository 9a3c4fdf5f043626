"""What the formats that store typed arrays share: their libraries, size and shape."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.formats.grid.cells import Columns, Grid, InputFile, to_float64
from permpipe.formats.grid.splitting import Row
from permpipe.notices import Notice

# The name of an assay, a layer or a column.
COUNTS = re.compile(r"(raw|umi|read)?[._ ]?counts?([._ ]raw)?", re.IGNORECASE)


def import_extra(module: str, file: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{file} is {kind}, which needs the extra `formats`. Install it from permpipe's folder "
            "with `pip install '.[formats]'`, or save the table as CSV."
        ) from None


@contextmanager
def reported_as_damage(file: str, kind: str) -> Iterator[None]:
    """A library meets a damaged file with whatever exception its bytes happen to cause."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{file} is {kind} that cannot be read ({error!s:.120}). It may be damaged or "
            "truncated: copy or save it again."
        ) from None


def from_compressed_rows(
    data: NDArray[Any], indices: NDArray[Any], starts: NDArray[Any], shape: Sequence[int]
) -> NDArray[np.float64]:
    from scipy.sparse import csr_array

    sparse = csr_array((to_float64(data), indices, starts), shape=tuple(shape))
    sparse.check_format(full_check=True)  # an index out of range would write past the array
    return sparse.toarray()


def typed_grid(file: InputFile, description: str, columns: Columns, notices: list[Notice]) -> Grid:
    """The columns' names count as line 1."""
    if file.options.header is False or file.options.skip or file.options.footer:
        raise InputError(
            f"{file.path.name} names its own columns. Remove `header`, `skip` and `footer`."
        )
    rows = [[name for name, _ in columns], *zip(*(cells for _, cells in columns), strict=True)]
    held = [Row(line, list(cells)) for line, cells in enumerate(rows, 1)]
    return Grid(file.path.name, description, held, notices, framed=True)
