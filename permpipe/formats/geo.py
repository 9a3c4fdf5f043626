"""GEO's series matrices, DataSet SOFT files and platform annotation."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from permpipe.errors import InputError, counted, listing
from permpipe.formats.files import container, first_bytes, truncated
from permpipe.formats.grids import TextGrid
from permpipe.formats.matrices import Hints, Matrix, matrix_in
from permpipe.formats.options import ReadOptions
from permpipe.formats.tables import Table, table_in, table_of
from permpipe.formats.text import TextFile, text_file

_START = re.compile(
    rb'\s*"?(\^(database|dataset|annotation|platform|series|sample)\b|!(series|sample)_)',
    re.IGNORECASE,
)
_ALWAYS = ("title", "source_name")
_WHERE_THEY_VARY = ("organism", "label", "molecule", "description", "platform_id")
_REPLICATE = re.compile(
    r"[\s,;:_.(-]*((bio(logical)?|tech(nical)?)[\s_.-]*)?"
    r"((?<![a-z])(rep(licate|eat)?|r)[\s_.#-]*|(?<=[\s_#-]))\d{1,2}\)?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Soft:
    """The lines above a file's first table, and where that table lies."""

    file: TextFile
    head: list[str]
    span: tuple[int, int]

    def tags(self) -> list[tuple[str, str]]:
        """`!key = value` and `^ENTITY = name`, with the keys in lower case."""
        pairs = (line.partition("=") for line in self.head if line[0] in "!^")
        return [(key.strip().lower(), value.strip()) for key, _, value in pairs]

    def grid(self, options: ReadOptions) -> TextGrid:
        return TextGrid(self.file, options, self.span)


def is_geo(path: Path) -> bool:
    if container(path) != "text":
        return False
    start = first_bytes(path)[0].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(_START.match(start))


def _scan(path: Path, options: ReadOptions) -> _Soft:
    file = text_file(path, options.encoding)
    head: list[str] = []
    first, marked = 0, False
    with file.open() as stream:
        for number, line in enumerate(stream, 1):
            tag = line[:40].lstrip('"').lower()
            if first:
                if (tag.startswith("!") and "_table_end" in tag) or (tag[0] == "^" and not marked):
                    return _Soft(file, head, (first, number - 1))
            elif tag.startswith("!") and "_table_begin" in tag:
                first, marked = number + 1, True
            elif re.match(r"id(_ref)?\"?\t", tag):  # the oldest files have no markers
                first = number
            elif line.strip():
                head.append(line)
    if marked:
        raise truncated(file.name, "its table has no end marker")
    if not first:
        raise InputError(
            f"{file.name} is a GEO file with no table: it is truncated, or only a brief record. "
            "Download the series matrix, or the full DataSet SOFT file."
        )
    if not file.ends_with_newline:
        raise truncated(file.name, "its last line is unfinished")
    return _Soft(file, head, (first, file.line_count))


def _fixed(options: ReadOptions) -> ReadOptions:
    fixed = {"header": True, "skip": 0, "footer": 0, "comment": "", "delimiter": "\t"}
    return options.model_copy(update=fixed)


def read_geo_platform(path: Path, options: ReadOptions) -> Table:
    options = _fixed(options).model_copy(update={"decimal": "."})
    grid = _scan(path, options).grid(options)
    grid.description = f"GEO annotation, {grid.file.describe()}"
    return table_in(grid, options, pad=True)


def read_geo_matrix(path: Path, options: ReadOptions, hints: Hints) -> Matrix:
    soft, options = _scan(path, options), _fixed(options)
    entities = {key for key, _ in soft.tags() if key[0] == "^"} - {"^database"}
    if entities and "^dataset" not in entities:
        raise InputError(
            f"{path.name} is a GEO record of a platform, a sample or a family, not a matrix. "
            "Download the series matrix for `matrix`; a platform goes under `annotation`."
        )
    return _dataset(soft, options, hints) if entities else _series(soft, options, hints)


def _values(soft: _Soft, options: ReadOptions, hints: Hints, kind: str) -> Matrix:
    grid = soft.grid(options)
    header = next(iter(grid.first_rows()), None)
    names = header.cells[1:] if header else []
    samples = {x for x in names if re.fullmatch(r"GSM\d+", x)}
    # A full DataSet file has the platform's annotation to the right, some of it numbers.
    beside = [x for x in names if x and samples and x not in samples]
    matrix = matrix_in(grid, options, replace(hints, samples=samples, text_columns=beside))
    return replace(matrix, description=f"{kind}, {soft.file.describe()}")


def _series(soft: _Soft, options: ReadOptions, hints: Hints) -> Matrix:
    name = soft.file.name
    fields: list[tuple[str, list[str]]] = []
    for line in soft.head:
        if line.lstrip('"').lower().startswith("!sample_"):
            cells = _series_cells(line)
            fields.append((cells[0].lower().removeprefix("!sample_"), cells[1:]))
    if soft.span[1] <= soft.span[0]:
        sequenced = any(key == "library_strategy" or "SRA" in cells for key, cells in fields)
        raise InputError(
            f"{name} has an empty table"
            + (", as GEO's RNA-seq series do" if sequenced else "")
            + ". Download the values from the series' supplementary files and name them under "
            "`matrix`."
        )
    matrix = _values(soft, options, hints, "GEO series matrix")
    ids = [x for key, cells in fields if key == "geo_accession" for x in cells if x]
    if sorted(ids) != matrix.columns:
        odd = sorted(set(ids) ^ set(matrix.columns)) or [x for x in ids if ids.count(x) > 1]
        raise InputError(
            f"{name}: the samples of `!Sample_geo_accession` are not those of the table "
            f"({listing(odd, 5)}). Download the file again, unedited."
        )
    for key, cells in fields:
        if len(cells) < len(ids) and key.startswith((*_ALWAYS, "characteristics")):
            raise InputError(
                f"{name}: `!Sample_{key}` has {counted(len(cells), 'cell')} for "
                f"{counted(len(ids), 'sample')}. Download the file again, unedited."
            )
    fields = [(key, cells[: len(ids)]) for key, cells in fields if len(cells) >= len(ids)]
    columns, notes = _series_columns(fields)
    sheet = _sheet(name, ids, columns, notes)
    warnings = []
    dyes = dict(fields).get("label_ch1", [])
    if "label_ch2" in dict(fields) and len(set(dyes)) > 1:
        warnings.append(
            f"{name} is a two-colour series in which the dyes are swapped (`label_ch1`). The log "
            "ratios are taken as given: check that they have the same direction in every array, "
            "or keep one dye with `where`."
        )
    return replace(matrix, sheet=sheet, warnings=(*matrix.warnings, *warnings))


def _series_cells(line: str) -> list[str]:
    """GEO puts quotes round each cell but does not escape those inside."""
    cells = [x.strip() for x in line.split("\t")]
    return [x[1:-1].strip() if len(x) > 1 and x[0] == x[-1] == '"' else x for x in cells]


def _series_columns(
    fields: list[tuple[str, list[str]]],
) -> tuple[list[tuple[str, list[str]]], list[str]]:
    two_channels = any(key.endswith("_ch2") for key, _ in fields)
    columns: dict[str, list[str]] = {}
    seen = Counter[str]()
    for key, cells in fields:
        stem = re.sub(r"_ch\d$", "", key)
        channel = key[len(stem) :] if two_channels else ""
        if stem != "characteristics":
            if stem in _ALWAYS or (stem in _WHERE_THEY_VARY and len(set(cells)) > 1):
                seen[key] += 1
                columns[stem + channel + f"_{seen[key]}" * (seen[key] > 1)] = list(cells)
            continue
        # A sample that lacks one characteristic has its later ones shifted up, so go by the keys.
        for at, cell in enumerate(cells):
            title, colon, value = cell.partition(":")
            if not colon or not title.strip() or len(title) > 80:
                title, value = stem, cell
            if cell:
                title = title.strip() + channel
                if title in {"sample", *_ALWAYS, *_WHERE_THEY_VARY}:
                    title += " (characteristic)"
                column = columns.setdefault(title, [""] * len(cells))
                column[at] = "; ".join(filter(None, [column[at], value.strip()]))
    notes = []
    groups = title_groups(columns.get("title", []))
    if groups and "title_group" not in columns:
        columns["title_group"] = groups
        notes.append("Column 'title_group' is each sample's title without its replicate number.")
        parts = [re.split(r"\s*[,;]\s+", group) for group in groups]
        if len(parts[0]) > 1 and len({len(x) for x in parts}) == 1:
            for at, part in enumerate(zip(*parts, strict=True), 1):
                columns[f"title_{at}"] = list(part)
            notes.append(f"Its parts are in 'title_1' to 'title_{len(parts[0])}'.")
    return list(columns.items()), notes


def title_groups(titles: list[str]) -> list[str] | None:
    """`treated` for `treated, rep2`, if that sorts the samples into groups of two or more."""
    groups = [_REPLICATE.sub("", title) for title in titles]
    sizes = Counter(groups)
    return groups if len(sizes) > 1 and min(sizes.values()) > 1 and all(groups) else None


def _dataset(soft: _Soft, options: ReadOptions, hints: Hints) -> Matrix:
    name, tags = soft.file.name, soft.tags()
    matrix = _values(soft, options, hints, "GEO DataSet")
    stated = dict(tags)
    for key, found, noun in (
        ("!dataset_feature_count", len(matrix.rows), "rows"),
        ("!dataset_maximum_probes", len(matrix.rows), "rows"),
        ("!dataset_sample_count", len(matrix.columns), "samples"),
    ):
        if re.fullmatch(r"[0-9]{1,9}", stated.get(key, "")) and found < int(stated[key]):
            sign = f"`{key}` is {int(stated[key]):,} but the table has {found:,} {noun}"
            if key == "!dataset_maximum_probes":  # the only guard that these old files have
                raise truncated(name, sign)
            matrix = replace(matrix, warnings=(*matrix.warnings, f"{name}: {sign}."))

    subsets: list[dict[str, str]] = [{}]
    for key, value in tags:
        if key[0] == "^":
            subsets.append({})
        elif key.startswith("!subset_"):
            subsets[-1][key.removeprefix("!subset_")] = value
    ids = [x for _, x in sorted(zip(matrix.positions, matrix.columns, strict=True))]
    columns: dict[str, dict[str, str]] = {}
    for subset in filter(None, subsets):
        members = [x.strip() for x in subset.get("sample_id", "").split(",")]
        if not {"type", "description"} <= subset.keys() or not set(members) <= set(ids):
            raise InputError(
                f"{name}: the subset {subset.get('description', '')!r} lacks its type or names "
                "samples that are not in the table. Download the file again, unedited."
            )
        column = columns.setdefault(subset["type"], {})
        for member in members:
            column[member] = "; ".join(filter(None, [column.get(member), subset["description"]]))
    titles = (re.match(r"#(\w+) = (?:Value for \w+: )?(.*?)(; src:|$)", x) for x in soft.head)
    columns.setdefault("title", {found[1]: found[2].strip() for found in titles if found})
    text = [(key, [column.get(x, "") for x in ids]) for key, column in columns.items()]
    beside = {("symbol" if k == "IDENTIFIER" else k): x for k, x in matrix.beside.items()}
    return replace(matrix, sheet=_sheet(name, ids, text, []), beside=beside)


def _sheet(
    name: str, ids: list[str], columns: list[tuple[str, list[str]]], notes: list[str]
) -> Table:
    note = f"{name} describes its samples, in columns {listing((x for x, _ in columns), 30)}."
    return table_of(
        name,
        [("sample", ids), *columns],
        range(1, len(ids) + 1),
        ReadOptions(decimal="."),
        notes=[" ".join([note, *notes])],
    )
