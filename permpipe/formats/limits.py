"""Sizes far above real use. A file past one is refused before it fills the memory."""

from collections.abc import Sequence

from permpipe.errors import InputError

BYTES = 8_000_000_000  # of one text file, decompressed
WHOLE_FILE_BYTES = 1_000_000_000  # of one that is held in memory: a workbook, CEL or CDF
COMPRESSION_RATIO = 500  # numbers shrink by 3 to 10
LINE_LENGTH = 50_000_000
COLUMNS = 2_000_000
MATRIX_CELLS = 1_000_000_000
TABLE_CELLS = 50_000_000  # of a table that is held as text
CHIP_CELLS = 20_000_000


def require_within(name: str, size: int, limit: int, unit: str = "cells") -> None:
    if size > limit:
        raise InputError(
            f"{name} has more than {limit:,} {unit}, which is permpipe's limit. Check that it is "
            "the right file, or split it."
        )


def require_matrix_size(file: str, shape: Sequence[int]) -> None:
    """Called before anything is allocated: a sparse matrix takes 8 bytes a cell once it is read."""
    if not all(shape):
        raise InputError(f"{file} holds an empty matrix. Check the file.")
    if int(shape[0]) * int(shape[1]) > MATRIX_CELLS:
        raise InputError(
            f"{file} has {shape[0]:,} × {shape[1]:,} cells, zeros included, past permpipe's limit "
            f"of {MATRIX_CELLS:,}. If these are single cells, sum each subject's first."
        )
