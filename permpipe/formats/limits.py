"""Sizes far above real use. A file past one is refused before it fills the memory."""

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
