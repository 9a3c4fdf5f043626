"""TSV that is safe to open in a spreadsheet."""

import re

import pandas as pd

from permpipe.formats.numbers import PLAIN


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return str(value)  # the shortest digits that read back as the same float
    # An apostrophe keeps a spreadsheet from running the text as a formula.
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = value if PLAIN.fullmatch(value) and value[-1].isdigit() else f"'{value}"
    if re.search(r'["\t\r\n]', value):
        return '"' + value.replace('"', '""') + '"'
    return value


def tsv_text(frame: pd.DataFrame) -> str:
    """Without the index. Nulls are empty cells."""
    columns = [
        ["" if null else _cell(x) for x, null in zip(column.tolist(), column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    rows = [[_cell(str(name)) for name in frame.columns], *zip(*columns, strict=True)]
    return "".join("\t".join(row) + "\n" for row in rows)
