"""Lines of delimited text to rows of cells, and the choice of delimiter."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.options import DELIMITERS

_SPACE = " \t\n\r\x0b\x0c\xa0\u2007\u202f\u3000\u200b\ufeff\x1a"
_LONGEST_CELL = 1_000  # lines; past this a quotation mark was surely left open


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped; empty where there is nothing
    commented: bool = False


def stripped(cell: str) -> str:
    return cell.strip(_SPACE)


def is_comment(start: str, mark: str) -> bool:
    """`#N/A` and its kind are cells that a spreadsheet failed to compute."""
    start = start.lstrip(" \ufeff")
    if mark and start.startswith("```"):  # copied with its code fence
        return True
    if not mark or not start.startswith(mark):
        return False
    return not re.match(r"#(N/A|[A-Z/0]+[!?])", start)


def split_rows(
    lines: Iterator[tuple[int, str]], delimiter: str, comment: str, name: str
) -> Iterator[Row]:
    """A row for each numbered line, or for several where a quoted cell has line breaks."""
    quoted = _quoted_cell(delimiter)
    for number, line in lines:
        commented = is_comment(line, comment)
        if len(line) > limits.COLUMNS:
            limits.require_within(name, line.count(delimiter), limits.COLUMNS, "columns")
        if '"' not in line:
            cells = line.split(delimiter) if delimiter != " " else line.split()
        else:
            cells = _split_quoted(line, iter(()) if commented else lines, delimiter, quoted) or []
            if not cells and not commented:
                raise InputError(
                    f"{name}, line {number}: a quotation mark opens a cell and none closes it. "
                    "Close or remove it; if this is the last line, the file may be truncated."
                )
        yield Row(number, [cell.strip(_SPACE) for cell in cells], commented)


def _quoted_cell(delimiter: str) -> re.Pattern[str]:
    """A quoted cell up to its closing mark, if it has one. R escapes a mark with a backslash."""
    end = re.escape(delimiter)
    pad = "" if delimiter == " " else r"[ \xa0]*+"
    inside = rf'(?:[^"\\]++|""|\\"(?=[^{end}\n"]|"[{end}\n])|\\)*+'
    return re.compile(rf'{pad}=?"({inside})(?:("){pad}(?={end}|\n|\Z)|\Z)')


def _split_quoted(
    line: str, more: Iterator[tuple[int, str]], delimiter: str, quoted: re.Pattern[str]
) -> list[str] | None:
    """Unlike the csv module, this takes spaces around quotes and never swallows rows silently."""
    cells: list[str] = []
    at = 0
    while True:
        if delimiter == " ":
            at = len(line) - len(line[at:].lstrip())
            if at == len(line):
                return cells
        if line.find('"', at) < 0:
            return cells + (line[at:].split(delimiter) if delimiter != " " else line[at:].split())
        match = quoted.match(line, at)
        breaks = 0
        while match and not match[2]:
            following = next(more, None)
            breaks += 1
            if following is None or breaks > _LONGEST_CELL:
                return None
            line += following[1]
            match = quoted.match(line, at)
            if not match:
                return None
        if match:
            cells.append(re.sub(r'""|\\"', '"', match[1]) if '"' in match[1] else match[1])
            end = match.end()
        else:
            end = line.find(delimiter, at) % (len(line) + 1)
            cells.append(line[at:end])
        if line[end : end + 1] != delimiter:
            return cells
        at = end + 1


def choose_delimiter(lines: list[str], comment: str) -> str:
    """The one that gives the most rows of one width, favouring the rarer in ordinary text."""
    best, best_score, best_split = "\t", 0.0, 0
    for delimiter in DELIMITERS.values():
        if (delimiter == " " and best_score) or not any(delimiter in line for line in lines):
            continue
        rows = _trial_rows(lines, delimiter, comment)
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        split = widths.total()
        if not split or (split == 1 and len(rows) > 2) or _one_column(rows, delimiter):
            continue
        width = max(widths, key=lambda x: (widths[x], x))
        score = widths[width] + 0.75 * (len(rows[0].cells) == width - 1 > 1)  # R's short header
        if delimiter == " " and score < len(rows) - 0.5:
            continue
        if any(cell.count('"') % 2 for row in rows[:5] for cell in row.cells):
            score -= 0.5  # it cuts through quoted cells
        # Decimal commas can make even rows of a ragged file, but do not split its header.
        if score > best_score and (split >= best_split or score > 2 * best_score):
            best, best_score, best_split = delimiter, score, split
    return best


def _trial_rows(lines: Iterable[str], delimiter: str, comment: str) -> list[Row]:
    rows = []
    with suppress(InputError):  # the sample may end inside a cell
        for row in split_rows(enumerate(lines), delimiter, comment, ""):
            if any(row.cells):
                rows.append(row)
    plain = [row for row in rows if not row.commented]
    return plain if len(plain) > 1 else rows


def _one_column(rows: list[Row], delimiter: str) -> bool:
    """A single column of numbers with decimal commas."""
    return (
        delimiter == ","
        and len(rows[0].cells) == 1
        and all(re.fullmatch(r"[-+]?\d+(,\d+)?|NA", ",".join(row.cells)) for row in rows[1:])
    )
