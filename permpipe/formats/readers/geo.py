"""GEO's series matrices, DataSet SOFT files and platform annotation."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

from permpipe.errors import InputError, counted, listing
from permpipe.formats.files import truncated
from permpipe.formats.grid.cells import Columns, InputFile
from permpipe.formats.grid.find_matrix import find_matrix
from permpipe.formats.grid.find_table import find_table
from permpipe.formats.grid.splitting import Row
from permpipe.formats.grid.text_grid import TextGrid
from permpipe.formats.name_parts import sheet_from_names, title_groups, typing_errors
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints, Matrix
from permpipe.formats.parsed_table import ParsedTable, sheet_of
from permpipe.formats.text import TextFile, text_file
from permpipe.formats.vocabulary import condition_score
from permpipe.notices import note, warning

_START = re.compile(
    rb'\s*"?(\^(database|dataset|annotation|platform|series|sample)\b|!(series|sample)_)',
    re.IGNORECASE,
)
_ALWAYS = ("title", "source_name")
_WHERE_THEY_VARY = ("organism", "label", "molecule", "description", "platform_id")
_LAYOUT = {"header": True, "skip": 0, "footer": 0, "comment": "", "delimiter": "\t"}
_LIBRARY = re.compile(r"^library name: *(.+)|\[(.+)\]$", re.IGNORECASE | re.MULTILINE)
_PACKED = re.compile(r"(?:^|[;,|])\s*([A-Za-z][^;,|:=]{0,79}?)\s*[:=]")


class _Soft(TextGrid):
    """A GEO file's table, with the lines above it as `head`."""

    def __init__(self, file: TextFile, head: list[str], span: tuple[int, int]) -> None:
        super().__init__(file, ReadOptions.model_validate(_LAYOUT), span)
        self.head = head

    def split(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        """A row is a line. A quotation mark is text, as in `5" end`, and opens nothing."""
        return (Row(number, _series_cells(line)) for number, line in lines)

    def tags(self) -> list[tuple[str, str]]:
        """`!key = value` and `^ENTITY = name`, with the keys in lower case."""
        pairs = (line.partition("=") for line in self.head if line[0] in "!^")
        return [(key.strip().lower(), value.strip()) for key, _, value in pairs]


def claims(file: InputFile) -> bool:
    return bool(_START.match(file.text_start))


def _scan(file: TextFile, start: int = 1) -> _Soft:
    """The first table from line `start` on."""
    head: list[str] = []
    first, marked = 0, False
    for number, line in islice(file.lines(), start - 1, None):
        tag = line[:40].lstrip('"').lower()
        if first:
            if (tag.startswith("!") and "_table_end" in tag) or (tag[0] == "^" and not marked):
                return _Soft(file, head, (first, number - 1))
        elif tag.startswith("!") and "_table_begin" in tag:
            first, marked = number + 1, True
        elif re.match(r"id(_ref)?\"?\t", tag):  # the oldest files have no markers
            first = number
        elif head and _is_unfinished(head[-1]) and not tag.startswith(("!", "^", "#")):
            head[-1] = f"{head[-1].rstrip()} {line}"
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


def _is_unfinished(line: str) -> bool:
    """Whether a line break, which a submitter typed, falls inside the line's last cell."""
    cell = line.rstrip().rpartition("\t")[2]
    return "\t" in line and cell.startswith('"') and not cell[1:].endswith('"')


def read_annotation(file: InputFile, platforms: Sequence[str]) -> ParsedTable:
    """`platforms` are the matrix's. An id means something only within its own platform."""
    source = text_file(file.path, file.options.encoding)
    name, options = source.name, file.options.model_copy(update=_LAYOUT | {"decimal": "."})
    starts = {
        line.partition("=")[2].strip(): number
        for number, line in source.lines()
        if line[0] == "^" and line[:9].upper() == "^PLATFORM"
    }
    wanted = [options.sheet] if options.sheet else platforms
    fitting = [x for x in starts if x in wanted]
    if len(fitting) != 1 and (len(starts) > 1 or options.sheet):
        raise InputError(
            f"{name} describes the platforms {listing(starts)}, and the matrix "
            f"{f'is of {listing(wanted)}' if wanted else 'does not name its own'}. Download that "
            "platform's file, or choose one with `sheet` in `annotation_format`.",
            "annotation_format",
        )
    chosen = next(iter(fitting or starts), None)
    soft = _scan(source, starts[chosen] if chosen else 1)
    chosen = chosen or dict(soft.tags()).get("!annotation_platform")
    soft.description = f"GEO annotation{f' of {chosen}' if chosen else ''}, {source.describe()}"
    if chosen and wanted and chosen not in wanted:
        text = (
            f"{name} describes {chosen}, but the matrix is of {listing(wanted)}. The symbols are "
            "wrong unless the two share their ids: download the matrix's own platform."
        )
        soft.notices.append(warning("other-platform", text, "annotation"))
    return find_table(soft, options, pad=True)


def read_matrix(file: InputFile, hints: Hints) -> Matrix:
    soft = _scan(text_file(file.path, file.options.encoding))
    options = file.options.model_copy(update=_LAYOUT)
    entities = {key for key, _ in soft.tags() if key[0] == "^"} - {"^database"}
    if entities and "^dataset" not in entities:
        raise InputError(
            f"{file.path.name} is a GEO record of a platform, a sample or a family, not a matrix. "
            "Download the series matrix for `matrix`; a platform goes under `annotation`."
        )
    return _dataset(soft, options, hints) if entities else _series(soft, options, hints)


def _values(soft: _Soft, options: ReadOptions, hints: Hints, kind: str) -> Matrix:
    header = next(iter(soft.first_rows()), None)
    names = header.cells[1:] if header else []
    if header and not names and re.search("[,;]", header.cells[0]):
        raise InputError(
            f"{soft.name} is a GEO file that was saved again without its tabs. Download it again, "
            "unedited."
        )
    samples = {x for x in names if re.fullmatch(r"GSM\d+", x)}
    # A full DataSet file has the platform's annotation to the right, some of it numbers.
    annotation = [x for x in names if x and samples and x not in samples]
    ids = hints.id_column or (header.cells[0] if header else None)  # whatever they look like
    hints = replace(hints, id_column=ids, samples=samples, text_columns=annotation)
    matrix = find_matrix(soft, options, hints, 0)
    description = f"{kind}, {soft.file.describe()}"
    return replace(matrix, description=description, quantity=matrix.quantity or "intensities")


def read_table(file: InputFile) -> ParsedTable:
    """A series matrix as the sheet of other values, such as an RNA-seq series' counts."""
    soft = _scan(text_file(file.path, file.options.encoding))
    fields = _sample_fields(soft)
    ids = [x for key, cells in fields if key == "geo_accession" for x in cells if x]
    if not ids:
        return find_table(file.grid, file.options)
    columns, notes = _series_columns(_for_each(soft.name, ids, fields))
    # Where submitters put the names that their own files use.
    texts = [cells for key, cells in fields if key in {"title", "description"}]
    marked = (_LIBRARY.search("\n".join(x)) for x in zip(*texts, strict=False))
    libraries = [x[1] or x[2] if x else "" for x in marked][: len(ids)]
    if len(libraries) == len(ids) and all(libraries):
        columns.append(("library", libraries))
    return _sheet(soft.name, ids, columns, notes)


def _sample_fields(soft: _Soft) -> Columns:
    lines = (x for x in soft.head if x.lstrip('"').lower().startswith("!sample_"))
    return [(x[0].lower().removeprefix("!sample_"), x[1:]) for x in map(_series_cells, lines)]


def _for_each(name: str, ids: list[str], fields: Columns) -> Columns:
    """The fields that have a cell for each sample."""
    for key, cells in fields:
        if len(cells) < len(ids) and key.startswith((*_ALWAYS, "characteristics")):
            raise InputError(
                f"{name}: `!Sample_{key}` has {counted(len(cells), 'cell')} for "
                f"{counted(len(ids), 'sample')}. Download the file again, unedited."
            )
    return [(key, cells[: len(ids)]) for key, cells in fields if len(cells) >= len(ids)]


def _series(soft: _Soft, options: ReadOptions, hints: Hints) -> Matrix:
    name, fields = soft.name, _sample_fields(soft)
    if soft.last <= soft.first:
        sequenced = any(key == "library_strategy" or "SRA" in cells for key, cells in fields)
        raise InputError(
            f"{name} has an empty table"
            + (", as GEO's RNA-seq series do" if sequenced else "")
            + ". Download the values from the series' supplementary files and name them under "
            "`matrix`, and this file under `samples`."
        )
    matrix = _values(soft, options, hints, "GEO series matrix")
    ids = [x for key, cells in fields if key == "geo_accession" for x in cells if x]
    if sorted(ids) != matrix.columns:
        odd = sorted(set(ids) ^ set(matrix.columns)) or [x for x in ids if ids.count(x) > 1]
        raise InputError(
            f"{name}: the samples of `!Sample_geo_accession` are not those of the table "
            f"({listing(odd, 5)}). Download the file again, unedited."
        )
    fields = _for_each(name, ids, fields)
    matrix = replace(matrix, sheet=_sheet(name, ids, *_series_columns(fields)))
    dyes = dict(fields).get("label_ch1", [])
    if "label_ch2" in dict(fields) and len(set(dyes)) > 1:
        text = (
            f"{name} is a two-colour series in which the dyes are swapped (`label_ch1`). The log "
            "ratios are taken as given: check that they have the same direction in every array, "
            "or keep one dye with `where`."
        )
        matrix = matrix.noting(warning("dye-swap", text))
    return replace(matrix, platforms=tuple(dict.fromkeys(dict(fields).get("platform_id", ()))))


def _series_cells(line: str) -> list[str]:
    """GEO puts quotes round each cell but does not escape those inside."""
    cells = [x.strip() for x in line.split("\t")]
    return [x[1:-1].strip() if len(x) > 1 and x[0] == x[-1] == '"' else x for x in cells]


def _split_characteristics(fields: Columns) -> Iterator[tuple[str, list[str]]]:
    """`age: 54; sex: F` is two characteristics, if most samples have that run of keys."""
    for key, cells in fields:
        if not key.startswith("characteristics"):
            yield key, cells
            continue
        marks = [list(_PACKED.finditer(cell)) for cell in cells]
        seen = Counter(x for found in marks for x in {mark[1] for mark in found})
        usual = {x for x, count in seen.items() if count * 2 > sum(map(bool, cells)) > 1}
        parts = []
        for cell, found in zip(cells, marks, strict=True):
            run = [x for x in found if x[1] in usual or not x.start()]
            if len(run) < 2 or run[0].start():
                parts.append([cell])
                continue
            ends = [x.start() for x in run[1:]] + [len(cell.rstrip(";"))]
            parts.append(
                [f"{x[1]}: {cell[x.end() : end]}" for x, end in zip(run, ends, strict=True)]
            )
        for row in zip_longest(*parts, fillvalue=""):
            yield key, list(row)


def _series_columns(fields: Columns) -> tuple[Columns, list[str]]:
    two_channels = any(key.endswith("_ch2") for key, _ in fields)
    columns: dict[str, list[str]] = {}
    seen = Counter[str]()
    for key, cells in _split_characteristics(fields):
        stem = re.sub(r"_ch\d$", "", key)
        channel = key[len(stem) :] if two_channels else ""
        if stem != "characteristics":
            if stem in _ALWAYS or (stem in _WHERE_THEY_VARY and len(set(cells)) > 1):
                seen[key] += 1
                repeat = f"_{seen[key]}" if seen[key] > 1 else ""
                columns[stem + channel + repeat] = list(cells)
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
    cut, notes = _from_titles(columns)
    return list((columns | cut).items()), notes


def _from_titles(columns: dict[str, list[str]]) -> tuple[dict[str, list[str]], list[str]]:
    titles = columns.get("title", [])
    if "title_group" in columns or not titles:
        return {}, []
    if groups := title_groups(titles):
        found = {"title_group": groups}
        notes = ["Column 'title_group' is each sample's title without its replicate number."]
        parts = [re.split(r"\s*[,;]\s+", group) for group in groups]
        if len(parts[0]) > 1 and len({len(x) for x in parts}) == 1:
            found |= {f"title_{at}": list(x) for at, x in enumerate(zip(*parts, strict=True), 1)}
            notes.append(f"Its parts are in 'title_1' to 'title_{len(parts[0])}'.")
        return found, notes
    # Words of titles are a weaker sign than any groups that the submitter has stated.
    stated = (x for name, x in columns.items() if condition_score(name) and not typing_errors(x))
    if any(1 < len({*x}) <= len(x) / 2 for x in stated):
        return {}, []
    cut = sheet_from_names(titles, " ")
    found = {"title_group": cut["group"]} if cut else {}
    found |= {x: cut[x] for x in ("subject", "time") if x in cut and x not in columns}
    return found, [f"The words of the titles give {listing(found)}."] if found else []


def _dataset(soft: _Soft, options: ReadOptions, hints: Hints) -> Matrix:
    name, tags = soft.name, soft.tags()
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
            matrix = matrix.noting(warning("smaller-than-stated", f"{name}: {sign}."))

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
    annotation = {("symbol" if k == "IDENTIFIER" else k): x for k, x in matrix.annotation.items()}
    platforms = tuple(x for key, x in tags if key == "!dataset_platform")
    sheet = _sheet(name, ids, text, [])
    return replace(matrix, sheet=sheet, annotation=annotation, platforms=platforms)


def _sheet(name: str, ids: list[str], columns: Columns, notes: list[str]) -> ParsedTable:
    text = f"{name} describes its samples, in columns {listing((x for x, _ in columns), 30)}."
    described = note("sheet-in-file", " ".join([text, *notes]))
    return sheet_of(name, ids, columns, described, decimal=".")
