"""A folder with a file of counts for each sample, as counters and instruments write them."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from permpipe.errors import InputError, counted, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.grid.cells import Grid
from permpipe.formats.grid.exports import clean_export, detect_export, is_tally
from permpipe.formats.grid.splitting import Row
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.numbers import is_number, not_a_number, plain_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix
from permpipe.notices import Notice, note


class CounterFormat(NamedTuple):
    name: str
    ids: str
    counts: tuple[str, ...]  # with three: unstranded, forward and reverse
    annotation: tuple[str, ...] = ()
    whole: bool = True  # or else estimated
    headed: bool = True
    counted: bool = True  # whether its values are known to be counts


_STAR = CounterFormat("STAR", "gene", ("unstranded", "forward", "reverse"), headed=False)
_HTSEQ = CounterFormat("HTSeq", "gene", ("count",), headed=False)
_WITH_HEADER = (
    CounterFormat(
        "GDC's STAR", "gene_id", ("unstranded", "stranded_first", "stranded_second"), ("gene_name",)
    ),
    CounterFormat("Salmon", "Name", ("NumReads",), whole=False),
    CounterFormat("kallisto", "target_id", ("est_counts",), whole=False),
    CounterFormat("RSEM", "transcript_id", ("expected_count",), whole=False),
    CounterFormat("RSEM", "gene_id", ("expected_count",), whole=False),
    CounterFormat("NanoString RCC", "Name", ("Count",), ("CodeClass", "Accession")),
)
_ENDING = re.compile(
    r"([._-]?ReadsPerGene|[._-](out|tab|tsv|txt|csv|gz|sf|rcc|quant|abundance|genes|isoforms"
    r"|results|htseq|counts?|featurecounts))+$",
    re.IGNORECASE,
)
_COUNT = r"((raw|read|expected|est) ?)?counts?|(num ?)?reads"
_PLEX_SET = re.compile(r"Endogenous[1-8]s")
_STRANDED = 0.8  # of the reads on one strand; an unstranded library has half on each


def detect_counter(grid: Grid) -> tuple[CounterFormat, list[str]] | None:
    """For the file of a single sample: its kind, and the names of its columns."""
    rows = [row.cells for row in grid.first_rows() if any(row.cells) and not row.commented]
    if not rows:
        return None
    if not any(cells[-1] for cells in rows):  # a delimiter ends each line
        rows = [cells[:-1] for cells in rows]
    first = rows[0]
    for kind in _WITH_HEADER:
        if {kind.ids, *kind.counts, *kind.annotation} <= set(first):
            return kind, first
    if first[0] == "N_unmapped" and len(first) == 4:
        return _STAR, [_STAR.ids, *_STAR.counts]
    if len(first) == 7 and list(map(plain_name, first[::5])) == ["geneid", "length"]:
        kind = CounterFormat("featureCounts", first[0], ("count",), whole=False)
        return kind, [*first[:6], "count"]
    if all(len(cells) == 2 and cells[1].isdecimal() for cells in rows):
        return _HTSEQ, [_HTSEQ.ids, *_HTSEQ.counts]
    return None


def refuse_single_sample(grid: Grid, options: ReadOptions) -> None:
    if options.header is None and (found := detect_counter(grid)):
        raise InputError(
            f"{grid.name} is a {found[0].name} file that holds one sample. Name the folder that "
            "has such a file for each sample under `matrix`, or export a table of all samples."
        )


def _rows(grid: Grid, kind: CounterFormat, header: list[str]) -> list[Row]:
    rows = [row for row in grid.rows() if any(row.cells) and not row.commented]
    rows = rows[kind.headed :]
    for row in rows:
        if len(row.cells) < len(header) or any(row.cells[len(header) :]):
            raise InputError(
                f"{grid.name}, line {row.line}: the row has {counted(len(row.cells), 'cell')}, "
                f"not {len(header)}. The file may be truncated: copy it again."
            )
    if "CodeClass" in kind.annotation and any(_PLEX_SET.fullmatch(x.cells[0]) for x in rows):
        raise InputError(
            f"{grid.name} is a PlexSet file, which holds eight samples on probes that must be "
            "calibrated. Export the calibrated table of all samples, and name it under `matrix`."
        )
    ids = [row.cells[header.index(kind.ids)] for row in rows]
    return [row for row, name in zip(rows, ids, strict=True) if not is_tally(name, ids)]


def _counts(grid: Grid, rows: list[Row], at: int, *, whole: bool) -> list[float]:
    counts = []
    for row in rows:
        cell = row.cells[at]
        plain = cell if cell.isascii() and cell.isdecimal() else plain_number(cell, ".")
        if plain is None or "," in cell:
            raise not_a_number(f"{grid.name}, line {row.line}", cell)
        if whole and "." in cell and re.fullmatch(r"\d{1,3}\.\d{3}", cell):
            raise InputError(
                f"{grid.name}, line {row.line}: {cell[:60]!r} is no whole count. Its point may "
                "separate thousands: use the file as the counter wrote it."
            )
        counts.append(float(plain))
    return counts


def _plain_files(
    grids: dict[Path, Grid], wanted: str | None
) -> dict[Path, tuple[CounterFormat, list[str]]]:
    """Tables of no known program that are laid out alike. The values are what differs in them."""
    alike: dict[tuple[int, str], dict[Path, list[list[str]]]] = {}
    for path, grid in grids.items():
        rows = [row.cells for row in grid.first_rows() if any(row.cells) and not row.commented]
        if len(rows) > 2 and len({len(x) for x in rows}) == 1 < len(rows[0]):
            # Without a header each file may begin with another feature.
            title = "" if any(map(is_number, rows[0][1:])) else rows[0][0] or " "
            alike.setdefault((len(rows[0]), title), {})[path] = rows
    if not alike:
        return {}
    (width, title), files = max(alike.items(), key=lambda x: len(x[1]))
    bodies = [x[bool(title) :] for x in files.values()]
    shared = set.intersection(*({row[0] for row in x} for x in bodies))
    if len(files) < (2 if wanted else 3) or not shared:
        return {}
    header = [f"column{at + 1}" for at in range(width)]
    for at, names in enumerate(zip(*(x[0] for x in files.values()), strict=True)):
        header[at] = names[0] if title and names[0] and len({*names}) == 1 else header[at]
    numeric, varying = [], []
    for at, name in list(enumerate(header))[1:]:
        if all(sum(is_number(row[at]) for row in x) * 2 > len(x) for x in bodies):
            numeric.append(name)
            cells = {(row[0], row[at]) for x in bodies for row in x if row[0] in shared}
            varying += [name] if len(cells) > len(shared) else []
    chosen = [x for x in varying if is_like(x, _COUNT)] or varying
    chosen = [x for x in numeric if x == wanted] if wanted else chosen
    if len(chosen) != 1 and varying:
        raise InputError(
            f"{next(iter(files)).name} and the files like it have values in {listing(varying)}. "
            "Name the column to read under `value_columns`.",
            "value_columns",
        )
    counts = bool(chosen) and is_like(chosen[0], _COUNT)
    kind = CounterFormat("plain", header[0], (*chosen,), (), False, bool(title), counts)
    return dict.fromkeys(files, (kind, header)) if chosen else {}


def read_folder(folder: Path, hints: Hints, open_grid: Callable[[Path], Grid]) -> Matrix:
    """A sample is named for its file, or for its own folder if the files are all named alike."""
    paths = sorted(x for x in [*folder.glob("*"), *folder.glob("*/*")] if x.is_file())
    paths = [x for x in paths if not any(p.startswith(".") for p in x.relative_to(folder).parts)]
    samples: dict[Path, np.ndarray] = {}
    first: tuple[Path, CounterFormat, dict[str, list[str]]] | None = None
    unread: dict[Path, InputError | None] = {}
    grids: dict[Path, Grid] = {}
    kinds: dict[Path, tuple[CounterFormat, list[str]]] = {}
    for path in paths:
        try:
            grid = open_grid(path)
            if found := detect_counter(grid):
                kinds[path] = found
            grids[path] = grid
        except InputError as error:
            unread[path] = error
    if len(kinds) < 2:
        kinds = _plain_files(grids, hints.value_columns) or kinds
    unread |= dict.fromkeys(x for x in grids if x not in kinds)
    for path, (kind, header) in kinds.items():
        grid = grids.pop(path)
        rows = sorted(_rows(grid, kind, header), key=lambda x: x.cells[header.index(kind.ids)])
        text = {
            x: [row.cells[header.index(x)] for row in rows] for x in (kind.ids, *kind.annotation)
        }
        first = first or (path, kind, text)
        if kind != first[1] or text[kind.ids] != first[2][kind.ids]:
            odd = listing(sorted(set(text[kind.ids]) ^ set(first[2][first[1].ids])), 3)
            raise InputError(
                f"{path.name} and {first[0].name} in {folder.name} are not of one kind, or differ "
                f"in their features{f' ({odd})' if odd else ''}. Keep one whole file for "
                "each sample there, all counted alike."
            )
        limits.require_matrix_size(path.name, (len(rows), (len(samples) + 1) * len(kind.counts)))
        columns = (_counts(grid, rows, header.index(x), whole=kind.whole) for x in kind.counts)
        samples[path] = np.array(list(columns))
    if first is None:
        raise InputError(
            f"{folder} is a folder with no file of one sample's counts (STAR, HTSeq, "
            "featureCounts, Salmon, kallisto, RSEM or RCC), nor three tables that are laid out "
            "alike. Name a file in it."
        )
    _, kind, text = first
    _require_no_damaged_sample(list(samples), unread, kind)
    names = [_ENDING.sub("", path.name) or path.name for path in samples]
    if len(set(names)) < len(names):
        names = [path.parent.name for path in samples]
    totals = np.sum([x.sum(1) for x in samples.values()], axis=0)
    column, notes = _strand(kind, totals, hints.value_columns)
    if unread:
        said = f"{folder.name}: not counts, and left out: {listing((x.name for x in unread), 5)}."
        notes.append(note("other-files-skipped", said))
    ids, values = text.pop(kind.ids), np.array([counts[column] for counts in samples.values()])
    positions, lines = (list(range(1, size + 1)) for size in values.shape)
    description = f"a {kind.name} file for each sample, without the counter's own totals"
    matrix = Matrix(folder.name, description, names, positions, ids, lines, values)
    matrix = replace(matrix, annotation=text).noting(*notes)
    if export := detect_export([kind.ids, *kind.annotation]):
        matrix = clean_export(matrix, export[0], literal=False, zeros=False)
    if kind.name == "plain":
        said = f"{folder.name}: the values are in each file's column {kind.counts[0]!r}."
        matrix = matrix.noting(note("value-columns", said, "value_columns"))
    return replace(matrix, quantity="counts" if kind.counted else None)


def _require_no_damaged_sample(
    read: list[Path], unread: dict[Path, InputError | None], kind: CounterFormat
) -> None:
    """A file that is named like the samples' own must not be passed over."""
    endings = {x: found[0] for x in [*read, *unread] if (found := _ENDING.search(x.name))}
    telling = {endings.get(x) for x in read} - {None, ".txt", ".tsv", ".csv"}
    for path, error in unread.items():
        if endings.get(path) in telling:
            raise error or InputError(
                f"{path.name} is named like the other {kind.name} files but is not laid out like "
                "them. Copy it again, or move it out of the folder."
            )


def _strand(
    kind: CounterFormat, totals: np.ndarray, wanted: str | None
) -> tuple[int, list[Notice]]:
    if wanted is not None:
        if wanted not in kind.counts:
            fault = f"`value_columns`: {kind.name} files have no {wanted!r}."
            raise InputError(f"{fault} {suggestion(wanted, kind.counts)}", "value_columns")
        return kind.counts.index(wanted), []
    if len(kind.counts) == 1:
        return 0, []
    share = totals[1] / (totals[1] + totals[2]) if totals[1] + totals[2] else 0.5
    at = 1 if share > _STRANDED else 2 if share < 1 - _STRANDED else 0
    text = (
        f"Read the {kind.counts[at]!r} counts, because {share:.0%} of the stranded reads are on "
        f"the forward strand. `value_columns` chooses among {listing(kind.counts)}."
    )
    return at, [note("strand-chosen", text, "value_columns")]
