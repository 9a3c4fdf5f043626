"""Matrix Market files, with the two lists that name their rows and columns."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from permpipe.errors import InputError, counted
from permpipe.formats import limits
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.grid.splitting import choose_delimiter, split_rows
from permpipe.formats.names import is_like
from permpipe.formats.parsed_matrix import Hints, Matrix, matrix_from_array
from permpipe.formats.readers.arrays import reported_as_damage
from permpipe.formats.text import read_text

_KIND = "a Matrix Market file"
_BANNER = re.compile(
    r"%%MatrixMarket\s+matrix\s+(coordinate|array)\s+((?:unsigned-)?integer|real|double)\s+(\w+)",
    re.I,
)
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|-?inf)"
_ENTRY = {"coordinate": rf"\d++[ \t]++\d++[ \t]++(?:{_NUMBER})", "array": _NUMBER}
_HEADER = (
    r"|x|0|v1|index|(.* )?(id|name|gene|feature|symbol|barcode|cell|sample|transcript|peak)s?"
    r"|(gene|feature|cell|sample|row|col|ensembl) ?(id|name|symbol|barcode)s?"
)


def claims(file: InputFile) -> bool:
    return file.text_start.lstrip().lower().startswith(b"%%matrixmarket")


def read_matrix(file: InputFile, hints: Hints) -> Matrix:
    from scipy.io import mmread

    name = file.path.name
    content, shape = _validated(name, read_text(file.path))
    features, samples = (
        _id_list(name, *x) for x in zip(hints.lists, ("feature_list", "sample_list"), strict=True)
    )
    # A list with one line too many may begin with a header.
    sizes, headers = (len(features), len(samples)), (_has_header(features), _has_header(samples))
    ways = [(x, extra) for extra in ((0, 0), headers) for x in (shape, shape[::-1])]
    fitting = [
        x
        for x, extra in ways
        if all(0 <= a - b <= c for a, b, c in zip(sizes, x, extra, strict=True))
    ]
    if not fitting:
        raise InputError(
            f"{name} has {shape[0]:,} rows and {shape[1]:,} columns, but its lists name "
            f"{counted(sizes[0], 'feature')} and {counted(sizes[1], 'sample')}. Name the lists "
            "that belong to it under `feature_list` and `sample_list`. If one begins with a "
            "header, remove that line."
        )
    features, samples = features[-fitting[0][0] :], samples[-fitting[0][1] :]
    with reported_as_damage(name, _KIND):
        stored = mmread(io.BytesIO(content))
        stored = stored.T if fitting[0] == shape else stored
        values = np.ascontiguousarray(stored.toarray() if hasattr(stored, "toarray") else stored)
    titles = ("symbol", "feature_type")[: min(map(len, features)) - 1]
    text = [(title, [row[at] for row in features]) for at, title in enumerate(titles, 1)]
    ids = [row[0] for row in samples], [row[0] for row in features]
    description = "Matrix Market, in which cells that are not listed are 0"
    matrix = matrix_from_array(file, description, values, ids, hints, sheet=[], annotation=text)
    whole = all(x.min() >= 0 and not (x % 1).any() for x in values if np.isfinite(x).all())
    return replace(matrix, quantity="counts" if whole else None)


def _has_header(rows: list[list[str]]) -> bool:
    """By its words, or as the only line whose id is not built like all the others."""
    first, *others = (re.sub(r"\d+", "0", re.sub("[ACGT]{8,}", "A", x[0])) for x in rows or [[""]])
    alike = len(others) > 1 and len(set(others)) == 1
    if alike and first == others[0]:
        return False
    return (alike and "0" not in first) or is_like(rows[0][0] if rows else "", _HEADER)


def _validated(name: str, text: str) -> tuple[bytes, tuple[int, int]]:
    """SciPy stops at the first odd character of a number, and would read `1,5` as 1."""
    banner = _BANNER.match(text.lstrip())
    sizes = re.search(r"^[ \t]*(\d{1,12})[ \t]+(\d{1,12})(?:[ \t]+(\d{1,12}))?[ \t]*$", text, re.M)
    if not banner or not sizes:
        raise InputError(
            f"{name} is not a Matrix Market file of integers or real numbers: its first line or "
            "its line of sizes says otherwise. Export the matrix again."
        )
    shape, layout = (int(sizes[1]), int(sizes[2])), banner[1].lower()
    limits.require_matrix_size(name, shape)
    odd = re.compile(rf"\n(?![ \t]*+(?:{_ENTRY[layout]})?[ \t]*+$)(.*)", re.M | re.A)
    if found := odd.search(text, sizes.end()):
        line = text.count("\n", 0, found.start()) + 2
        raise InputError(
            f"{name}, line {line}: {found[1][:60]!r} is not an entry of a Matrix Market file, "
            "which has a row, a column and a number with a decimal point. Export it again."
        )
    if int(sizes[3] or 0) > text.count("\n") or banner[3].lower() != "general":
        raise InputError(
            f"{name} is truncated, or stores only half of a symmetric matrix. Download or export "
            "it again."
        )
    head = f"%%MatrixMarket matrix {layout} real general\n"
    return (head + text[sizes.start() :].strip() + "\n").encode(), shape


def _id_list(name: str, path: Path | None, key: str) -> list[list[str]]:
    if path is None:
        raise InputError(
            f"{name} is a Matrix Market file, which holds no ids. Put features.tsv and "
            f"barcodes.tsv beside it, or name the list under `{key}`."
        )
    lines = read_text(path).splitlines(keepends=True)
    delimiter = choose_delimiter(lines[:200], "")
    rows = split_rows(enumerate(lines, 1), "\t" if delimiter == " " else delimiter, "", path.name)
    return [row.cells for row in rows if any(row.cells)]
