"""AnnData's `.h5ad` files, through h5py: the values, and the tables on both their sides."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from permpipe.errors import InputError, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.factors import as_factor
from permpipe.formats.files import first_bytes, read_bytes
from permpipe.formats.foreign import refuse_by_contents
from permpipe.formats.grid.cells import Columns, InputFile, array_text, cell_text, to_float64
from permpipe.formats.parsed_matrix import Hints, Matrix, matrix_from_array
from permpipe.formats.readers.arrays import (
    COUNTS,
    from_compressed_rows,
    import_extra,
    reported_as_damage,
)
from permpipe.notices import note

_KIND = "an HDF5 file"


def claims(file: InputFile) -> bool:
    return file.start.startswith(b"\x89HDF\r\n\x1a\n")


def read_matrix(file: InputFile, hints: Hints) -> Matrix:
    name = file.path.name
    h5py = import_extra("h5py", name, _KIND)
    source = io.BytesIO(read_bytes(file.path)) if first_bytes(file.path)[1] else file.path
    with reported_as_damage(name, _KIND), h5py.File(source, "r", locking=False) as root:
        _require_self_contained(root, name, h5py)
        places = {"X": "X", "raw": "raw/X" if "raw" in root else "raw.X"}
        layers = {layer: f"layers/{layer}" for layer in root.get("layers", ())}
        places |= {"raw.X": places["raw"]} | layers if "raw" in layers else layers
        places = {key: path for key, path in places.items() if path in root}
        if "obs" not in root or "var" not in root or "mod" in root:
            paths: list[str] = []
            root.visit(paths.append)
            refuse_by_contents(name, paths)
            raise InputError(
                f"{name} is an HDF5 file, but not AnnData's. Save the matrix as .h5ad, Matrix "
                "Market, CSV or Parquet."
            )
        if not places:
            raise InputError(f"{name} is an AnnData file with no matrix. Save it again with `X`.")
        layer = file.options.sheet or next(iter(places))
        if layer not in places:
            raise InputError(f"{name} has no layer {layer!r}. {suggestion(layer, places)}")
        values = _values(root[places[layer]], name)
        samples, sheet = _frame(root, "obs", name)
        about = "var" if layer in layers else places[layer][:-1] + "var"
        features, text = _frame(root, about, name)
        description = f"{layer!r} of an AnnData file"
        if others := [x for x in places if x != layer]:
            description += f" (`sheet` in `format` can choose {listing(others)})"
        ids = samples, features
        matrix = matrix_from_array(file, description, values, ids, hints, sheet, text)
        matrix = replace(matrix, stored_in_rows=True)
        if COUNTS.fullmatch(layer):
            return matrix.declared_counts()
        if "log1p" in layer or ("uns/log1p" in root and layer not in layers):
            return _logged(matrix, root.get("uns/log1p/base"))
        return matrix


def _logged(matrix: Matrix, base: Any) -> Matrix:
    """scanpy records a logarithm, but not of which layer, nor whether it was scaled afterwards."""
    values = matrix.values
    if np.nanmax(values, initial=0) > 50 or not any((x % 1 > 0).any() for x in values):
        return matrix
    if np.nanmin(values) < 0:
        return replace(matrix, quantity="final")
    stated = getattr(base, "shape", None) == () and base.dtype.kind in "iuf"
    base = float(base[()]) if stated else math.e
    what = "natural logarithms" if base == math.e else f"logarithms to base {base:g}"
    text = f"{matrix.name} declares its values {what} (log1p), so effects are on that scale."
    return replace(matrix, quantity="final", log_base=base).noting(note("log-base", text))


def _require_self_contained(root: Any, name: str, h5py: Any) -> None:
    """Data in other files would change without the change being seen."""

    def elsewhere(path: str, link: Any) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return path
        item = root.get(path) if isinstance(link, h5py.HardLink) else None
        return path if getattr(item, "external", None) or getattr(item, "is_virtual", 0) else None

    if path := root.visititems_links(elsewhere):
        raise InputError(f"{name} keeps {path!r} in another file. Save it again as one file.")


def _load(dataset: Any, name: str) -> NDArray[Any]:
    limits.require_within(name, dataset.nbytes, limits.BYTES, "bytes")
    stored = max(dataset.id.get_storage_size(), 1)
    if dataset.nbytes > max(100 << 20, limits.COMPRESSION_RATIO * stored):
        raise InputError(
            f"{name} expands to over {limits.COMPRESSION_RATIO} times its size, which is "
            "permpipe's limit. If it is the right file, save it without compression."
        )
    return np.asarray(dataset[()])


def _values(stored: Any, name: str) -> NDArray[np.float64]:
    if hasattr(stored, "dtype"):
        limits.require_matrix_size(name, stored.shape)
        return to_float64(_load(stored, name))
    marks = stored.attrs
    shape = tuple(map(int, marks["shape"] if "shape" in marks else marks["h5sparse_shape"]))
    limits.require_matrix_size(name, shape)
    data, indices, starts = (_load(stored[x], name) for x in ("data", "indices", "indptr"))
    layout = cell_text(marks.get("encoding-type", marks.get("h5sparse_format")))[:3]
    if {"csr": True, "csc": False}[layout]:
        return from_compressed_rows(data, indices, starts, shape)
    return np.ascontiguousarray(from_compressed_rows(data, indices, starts, shape[::-1]).T)


def _frame(root: Any, key: str, name: str) -> tuple[list[str], Columns]:
    """The index, and the other columns."""
    frame = root[key]
    if hasattr(frame, "dtype"):  # before anndata 0.7: one array of records, with levels in `uns`
        records, columns = _load(frame, name), []
        for field in records.dtype.names or ():
            levels = root.get(f"uns/{field}_categories")
            cells = records[field]
            coded = levels is not None and cells.dtype.kind == "i"
            columns.append((field, _decoded(cells, levels, name) if coded else array_text(cells)))
        return columns[0][1], columns[1:]
    index = cell_text(frame.attrs["_index"])
    order = [cell_text(x) for x in np.atleast_1d(frame.attrs["column-order"])]
    return _column(frame[index], name), [(x, _column(frame[x], name)) for x in order if x != index]


def _column(stored: Any, name: str) -> list[str]:
    if hasattr(stored, "dtype"):
        if "categories" in stored.attrs:  # anndata 0.7
            return _decoded(_load(stored, name), stored.file[stored.attrs["categories"]], name)
        limits.require_within(name, stored.size, limits.TABLE_CELLS)
        return array_text(_load(stored, name))
    if "codes" in stored:
        return _decoded(_load(stored["codes"], name), stored["categories"], name)
    cells = zip(_column(stored["values"], name), _load(stored["mask"], name), strict=True)
    return ["" if masked else cell for cell, masked in cells]


def _decoded(codes: NDArray[Any], categories: Any, name: str) -> list[str]:
    levels = _column(categories, name)
    ordered = categories.attrs.get("ordered") or categories.parent.attrs.get("ordered")
    cells = ("" if code < 0 else levels[code] for code in codes.tolist())
    return as_factor(cells, levels, ordered=bool(ordered))
