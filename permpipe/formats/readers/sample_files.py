"""A folder with a file of counts for each sample, as counters and instruments write them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from permpipe.errors import InputError, counted, listing, suggestion
from permpipe.formats import limits
from permpipe.formats.grid.cells import Grid
from permpipe.formats.grid.exports import clean_export, detect_export, is_tally
from permpipe.formats.grid.splitting import Row
from permpipe.formats.names import make_unique, no_column, plain_name
from permpipe.formats.numbers import is_number, not_a_number, plain_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix
from permpipe.formats.readers.arrays import COUNTS
from permpipe.formats.sample_ids import pair_up
from permpipe.formats.vocabulary import is_feature_name, is_id_name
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
_GROUPED = re.compile(r"0|[1-9]\d{0,2}(\.\d{3})*")
_PLEX_SET = re.compile(r"Endogenous[1-8]s")
_STRANDED = 0.8  # of the reads on one strand; an unstranded library has half on each


def _first_rows(grid: Grid) -> list[list[str]]:
    return [row.cells for row in grid.first_rows() if any(row.cells) and not row.commented]


def detect_counter(grid: Grid) -> tuple[CounterFormat, list[str]] | None:
    """For the file of a single sample: its kind, and the names of its columns."""
    if not (rows := _first_rows(grid)):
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


def _is_count_name(name: str) -> bool:
    known = (plain_name(kind.counts[0]) for kind in _WITH_HEADER)
    return bool(COUNTS.fullmatch(plain_name(name))) or plain_name(name) in known


def _alike(grids: dict[Path, Grid]) -> tuple[dict[Path, list[list[str]]], bool]:
    """The first rows of the most tables that have one layout, and whether it has a header."""
    tables = {path: _first_rows(grid) for path, grid in grids.items()}
    tables = {
        k: x for k, x in tables.items() if len(x) > 2 and len({*map(len, x)}) == 1 < len(x[0])
    }
    uses = Counter(name for x in tables.values() for name in {*map(plain_name, x[0])})
    alike: dict[tuple[int, tuple[str, ...]], dict[Path, list[list[str]]]] = {}
    for path, rows in tables.items():
        # A title that no other file has may be the sample's name.
        titles = tuple(x if uses[x] > 1 else "*" for x in map(plain_name, rows[0]))
        headed = not any(map(is_number, rows[0][1:]))
        alike.setdefault((len(titles), titles if headed else ()), {})[path] = rows
    layout = max(alike, key=lambda x: len(alike[x]), default=(0, ()))
    return alike.get(layout, {}), bool(layout[1])


def _id_column(titles: list[str], bodies: list[list[list[str]]]) -> int | None:
    """Its cells tell the rows apart, and are no row numbers, ranks or positions."""
    ranked = []
    for at, title in enumerate(titles):
        columns = [[row[at] for row in x] for x in bodies]
        if any(len({*x}) < 0.8 * len(x) for x in columns):
            continue
        named = is_feature_name(title) or is_id_name(title)
        counting = any(columns[0] == [str(x + n) for x in range(len(columns[0]))] for n in (0, 1))
        if sum(map(is_number, columns[0])) * 2 < len(columns[0]):
            ranked.append((0 if named or not title else 1, at))
        elif re.search(r"(?i)(entrez|gene|protein|probe|feature)[ _.]?(id)?$", title):
            ranked.append((2 if counting else 0, at))
        elif at == 0 and not counting:
            ranked.append((2, at))
    return min(ranked)[1] if ranked else None


def _plain_files(
    grids: dict[Path, Grid], hints: Hints
) -> dict[Path, tuple[CounterFormat, list[str]]]:
    """Tables of no known program that are laid out alike. The values are what differs in them."""
    wanted, (files, headed) = hints.value_columns, _alike(grids)
    if len(files) < (2 if wanted else 3):
        return {}
    these = f"{next(iter(files)).name} and the files like it"
    bodies = [x[headed:] for x in files.values()]
    across = zip(*(x[0] for x in files.values()), strict=True)
    titles = [x[0] if headed and len({*map(plain_name, x)}) == 1 else "" for x in across]
    header = make_unique([x or f"column{at}" for at, x in enumerate(titles, 1)])
    if hints.id_column is not None and hints.id_column not in header:
        raise no_column("feature_column", next(iter(files)).name, hints.id_column, header)
    ids = header.index(hints.id_column) if hints.id_column else _id_column(titles, bodies)
    if ids is None:
        raise InputError(
            f"{these} have no column that plainly names the features, among {listing(header)}. "
            "Name it under `feature_column`.",
            "feature_column",
        )
    shared = {row[ids] for row in bodies[0]}
    for path, body in zip(files, bodies, strict=True):
        if not (shared := shared & {row[ids] for row in body}):
            raise InputError(
                f"{path.name} begins with other features than the files like it, in column "
                f"{header[ids]!r}. Give all the same ids, and sort them by that column."
            )
    numeric, varying = [], []
    for at, name in enumerate(header):
        if at == ids or (at < ids and name != wanted and not _is_count_name(name)):
            continue  # row numbers and positions stand before the ids
        if all(sum(is_number(row[at]) for row in x) * 2 > len(x) for x in bodies):
            numeric.append(name)
            cells = {(row[ids], row[at]) for x in bodies for row in x if row[ids] in shared}
            varying += [name] if len(cells) > len(shared) else []
    chosen = [x for x in varying if _is_count_name(x)] or varying
    chosen = [x for x in numeric if x == wanted] if wanted else chosen
    if len(chosen) != 1 and varying:
        raise InputError(
            f"{these} have values in {listing(varying)}. Name the column to read under "
            "`value_columns`.",
            "value_columns",
        )
    if not chosen:
        return {}
    counts, at = _is_count_name(chosen[0]), header.index(chosen[0])
    # 1.244 is no fraction if most files have whole numbers, or if all counts are written so.
    whole = sum(all(row[at].isdecimal() for row in x) for x in bodies) * 2 >= len(bodies)
    if counts and any(row[at].isdecimal() and row[at] != "0" for row in bodies[0]):
        whole |= all(_GROUPED.fullmatch(row[at]) for x in bodies for row in x)
    kind = CounterFormat("plain", header[ids], (*chosen,), (), whole, headed, counts)
    return dict.fromkeys(files, (kind, header))


def layouts(grids: dict[Path, Grid], hints: Hints) -> dict[Path, tuple[CounterFormat, list[str]]]:
    """The files that hold a sample each, with their kind and the names of their columns."""
    kinds = {path: found for path, grid in grids.items() if (found := detect_counter(grid))}
    return kinds if len(kinds) > 1 else _plain_files(grids, hints) or kinds


def read_folder(folder: Path, hints: Hints, open_grid: Callable[[Path], Grid]) -> Matrix:
    """A sample is named for its file, or for its own folder if the files are all named alike."""
    paths = sorted(x for x in [*folder.glob("*"), *folder.glob("*/*")] if x.is_file())
    paths = [x for x in paths if not any(p.startswith(".") for p in x.relative_to(folder).parts)]
    samples: dict[Path, np.ndarray] = {}
    first: tuple[Path, CounterFormat, dict[str, list[str]]] | None = None
    unread: dict[Path, InputError | Grid] = {}
    grids: dict[Path, Grid] = {}
    for path in paths:
        try:
            grids[path] = open_grid(path)
            grids[path].first_rows()
        except InputError as error:
            grids.pop(path, None)
            unread[path] = error
    kinds, orders = layouts(grids, hints), set[int]()
    unread |= {path: grid for path, grid in grids.items() if path not in kinds}
    for path, (kind, header) in kinds.items():
        grid, at = grids.pop(path), header.index(kind.ids)
        rows = _rows(grid, kind, header)
        written = tuple(row.cells[at] for row in rows)
        orders.add(hash(written))
        if kind.name == "plain" and len(orders) > 1 and len({*written}) < len(written):
            raise InputError(
                f"{path.name} repeats the id {Counter(written).most_common(1)[0][0]!r}, and the "
                "files' rows are not in one order. Give each feature an id of its own."
            )
        rows = [rows[x] for x in sorted(range(len(rows)), key=written.__getitem__)]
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
    names = [_ENDING.sub("", path.name) or path.name for path in samples]
    if len(set(names)) < len(names):
        names = [path.parent.name for path in samples]
    _require_no_lost_sample(dict(zip(samples, names, strict=True)), unread, kind, text[kind.ids])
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


def _ending(path: Path) -> str:
    found = _ENDING.search(path.name)
    return (found[0] if found else path.suffix).removesuffix(".gz")


def _form(path: Path) -> tuple[str, str]:
    """Equal for `GSM1_wt1.txt` and `GSM6_ko3.txt`."""
    name = re.sub(r"\d+", "0", _ENDING.sub("", path.name).casefold())
    return name.partition("0")[0], re.sub(r"[^\W\d_]+", "a", name)


def _require_no_lost_sample(
    read: dict[Path, str],
    unread: dict[Path, InputError | Grid],
    kind: CounterFormat,
    ids: list[str],
) -> None:
    """A file that may be a sample's, by its name or its features, must not be passed over."""
    endings, forms, known = {*map(_ending, read)}, {*map(_form, read)}, set(ids)
    numbered = all(re.search(r"\d", x) for x in read.values())
    for path, file in unread.items():
        rows = _first_rows(file) if isinstance(file, Grid) else []
        columns = [list(x) for x in zip_longest(*rows, fillvalue="")][:20]
        features = any(len(known.intersection(x)) * 2 > len(rows) for x in columns)
        ending, plain = _ending(path), kind.name == "plain"
        if ending not in endings:
            lost = plain and features and bool(re.search(r"\d", path.stem))
        elif ending not in {"", ".txt", ".tsv", ".csv"} and _ENDING.search(path.name) and not plain:
            lost = True
        elif not features and any(len(pair_up(x, [*read.values()])) > 1 for x in columns):
            lost = False  # a sample sheet
        elif _form(path) in forms:
            lost = True
        elif not plain and numbered and not re.search(r"\d", path.stem):
            lost = False  # such as the genes' lengths
        else:  # a counter's folder may also hold a table of all samples
            empty = not rows or (len(rows) == 1 and kind.ids in rows[0])
            lost = empty or (features and (plain or len(columns) <= len(kind.counts) + 2))
        if lost and isinstance(file, InputError):
            raise file
        if lost:
            raise InputError(
                f"{path.name} seems to be a sample's file, but is not laid out like "
                f"{next(iter(read)).name}. Give it the same header and columns, copy it again, or "
                "move it out of the folder."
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
