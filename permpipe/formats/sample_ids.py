"""Matching a sample sheet to the samples of a matrix, by id and never by position."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from permpipe.errors import InputError, counted, listing
from permpipe.formats.names import is_like, make_unique
from permpipe.formats.parsed_table import ParsedTable
from permpipe.formats.vocabulary import is_id_name, is_replicate_name, is_subject_name
from permpipe.notices import Notice, note, warning

_SUFFIX = re.compile(r"\.(cel|idat|gpr|rcc|bam|txt)(\.gz)?$", re.IGNORECASE)
_FILE = re.compile(
    r".*([/\\].*\.\w+|\.(bam|sam|cram|f(ast)?q|raw|mzml|d|tab|sf|counts?)(\.gz)?)|.*[/\\].*[/\\].*",
    re.I,
)
_NUMBERED = re.compile(r"(?:sample|s|id|x)?[ _.-]?(\d{1,9})", re.IGNORECASE)
_UNTITLED = r"|x|v?1|unnamed: 0"  # as R and pandas call a column that had no title
# Columns in which the rows of one sample differ, if the sheet has a row for each of its files.
_OF_A_FILE = re.compile(
    r"comment ?\[.*|(.* )?(file|files|filename|uri|url|path|md5|lane|run|read|fastq|bam)( ?\d"
    r"| name)?"
    r"|(scan|assay|hybridization|normalization) name|protocol ref.*|bytes|bases"
)


def without_suffix(name: str) -> str:
    return _SUFFIX.sub("", name) or name


def _unmangled(name: str) -> str:
    """Equal for ids that differ as R's `make.names`, a spreadsheet or a file's name leave them."""
    name = re.sub(r"[\W_]", ".", unicodedata.normalize("NFKC", without_suffix(name)))
    name = re.sub(r"^X(?=[\d.])", "", name)
    return (name.lstrip("0") or "0") if name.isdecimal() else name.casefold()


def _accession(name: str) -> str:
    """GEO names a raw file `GSM123_liver.CEL`."""
    found = re.match(r"GSM\d+", name, re.IGNORECASE)
    return found[0].upper() if found else name


def _mangling_score(name: str) -> tuple[int, int]:
    marks = bool(_SUFFIX.search(name)) + bool(re.match(r"X[\d.]", name)) + name.count(".")
    marks += 2 * bool(_FILE.fullmatch(name))
    marks += not unicodedata.is_normalized("NFKC", name)
    return marks, -len(name) if name.isdecimal() else 0


def pair_up(written: Sequence[str], samples: Sequence[str]) -> dict[str, str]:
    """For each of the sheet's ids, the sample that it can only mean."""
    known = set(samples)
    pairs = {x: x for x in written if x in known}
    for key in (without_suffix, _unmangled, _accession):
        left = [x for x in dict.fromkeys(written) if x and x not in pairs]
        if not left:
            break
        ours, theirs = Counter(map(key, set(written))), Counter(map(key, samples))
        free = {key(x): x for x in known.difference(pairs.values())}
        pairs |= {x: free[k] for x in left if (k := key(x)) in free and ours[k] == theirs[k] == 1}
    if len(pairs) < len(set(written)):
        inside = _inside(written, [x for x in samples if len(x) < 500 and _FILE.fullmatch(x)])
        taken = set(pairs.values())
        pairs |= {x: path for x, path in inside.items() if x not in pairs and path not in taken}
    if not pairs and len(samples) <= 10 * len(written):
        # A pipeline adds to the ids. Short ones could be in the names by accident.
        specific = [x for x in written if len(x) > 4 and re.search(r"[^\W\d].*\d", x)]
        inside = _inside(specific, [x for x in samples if len(x) < 500])
        return inside if len(inside) * 2 > len(written) else {}
    return pairs


def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", name.replace("Aligned.", ".").casefold()))  # STAR's ending


def _inside(written: Sequence[str], paths: Sequence[str]) -> dict[str, str]:
    """`S1` for `aligned/S1.sorted.bam`, if that path has no other id and the id no other path."""
    ids: dict[tuple[str, ...], list[str]] = {}
    for name in dict.fromkeys(written) if paths else ():
        if not re.fullmatch(r"\d{0,2}", name):  # which may be a lane, or the number of a row
            ids.setdefault(_words(name), []).append(name)
    found: dict[str, list[str]] = {}
    for path in paths if ids else ():
        words = _words(path)
        spans = [(a, b) for b in range(len(words) + 1) for a in range(b) if words[a:b] in ids]
        # `S1_b` wins over the `S1` inside it.
        widest = [(a, b) for a, b in spans if sum(c <= a and b <= d for c, d in spans) == 1]
        names = {x for a, b in widest for x in ids[words[a:b]]}
        if len(names) == 1:
            found.setdefault(names.pop(), []).append(path)
    return {name: own[0] for name, own in found.items() if len(own) == 1}


def best_column(sheet: ParsedTable, samples: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The column that names the most samples, and its pairs."""
    cells = {name: column.tolist() for name, column in sheet.verbatim.items()}
    pairs = {name: pair_up(column, samples) for name, column in cells.items()}
    unnamed = {x for x, header in zip(cells, sheet.header, strict=True) if not header}

    def merit(name: str) -> tuple[bool, int, bool]:
        # Row numbers, ages and the like may match numeric ids by accident.
        numeric = all(x.isdecimal() for x in pairs[name])
        trusted = not numeric or (name not in unnamed and is_id_name(name))
        most = len(pairs[name]) * 2 > min(len(samples), len(sheet.lines))
        return trusted and most, len(pairs[name]), is_id_name(name)

    best = max(map(merit, cells))
    tied = sorted(
        (name for name in cells if merit(name) == best),
        key=lambda name: (sum(a != b for a, b in pairs[name].items()), name),
    )
    readings = {tuple(map(pairs[name].get, cells[name])) for name in tied}
    if len(readings) > 1 and best[1] == len(sheet.lines):
        raise InputError(
            f"{sheet.name}: the columns {listing(tied)} all hold the samples' ids, but in "
            "different rows. Name the right one under `sample_column`.",
            "sample_column",
        )
    return tied[0], pairs[tied[0]]


@dataclass(frozen=True)
class Match:
    sheet: ParsedTable  # with one row for each sample
    column: str
    samples: list[str]  # for each row of the sheet, as the matrix spells it
    ids: list[str]  # in whichever spelling is not mangled
    notes: list[Notice]


def match_samples(
    sheet: ParsedTable,
    samples: Sequence[str],
    source: str,
    column: str | None,
    *,
    skip_absent: bool = False,
    hint: str = "",  # ends the error if no column fits
) -> Match:
    """The rows of the sheet must name `samples`, which come from the file `source`."""
    if column is None:
        column, pairs = best_column(sheet, samples)
        # A column of weeks or doses may hold some numbered samples' ids by accident.
        by_accident = all(x.isdecimal() for x in pairs) and not is_id_name(column)
        if not pairs or (by_accident and not sheet.verbatim[column].is_unique):
            column, pairs = _numbered_column(sheet, samples, source, hint)
        elif by_accident:
            found = {str(x): by_number(y.tolist(), samples) for x, y in sheet.verbatim.items()}
            named = {x: y for x, y in found.items() if not all(map(str.isdecimal, y))}
            _require_agreement(sheet, {column: pairs} | named)
    else:
        column = sheet.column(column, "sample_column")
        written = sheet.verbatim[column].tolist()
        pairs = pair_up(written, samples) or by_number(written, samples)
    sheet, notes = _one_row_each(sheet, column)
    require_ids(sheet, column)
    written = sheet.verbatim[column].tolist()
    if skip_absent and pairs and (lacking := [x for x in written if x not in pairs]):
        rows = counted(len(lacking), "row")
        text = f"Left out {rows} of {sheet.name} that {source} lacks: {listing(lacking, 20)}."
        notes.append(note("absent-samples-skipped", text, "absent_samples"))
        notes += _most_lost(sheet.name, lacking, len(written), source, samples)
        sheet = sheet.only([at for at, x in enumerate(written) if x in pairs])
        written = sheet.verbatim[column].tolist()
    paired = set(pairs.values())
    unlisted = [x for x in samples if x not in paired]
    if absent := [at for at, x in enumerate(written) if x not in pairs]:
        others = f" Only {source} has {listing(unlisted, 8)}." if unlisted else ""
        if not all(x.isascii() for x in [*unlisted, *(written[at] for at in absent)]):
            others += " If letters look garbled, set `encoding` in that file's `format`."
        raise InputError(
            f"{sheet.place(absent[0], column)}: {source} lacks {counted(len(absent), 'sample')} "
            f"of the sheet: {listing((written[at] for at in absent), 8)}.{others} Correct the "
            "ids, or set `absent_samples: skip` if those samples were dropped.",
            "absent_samples",
        )
    matched = [pairs[x] for x in written]
    ids = [min(x, pairs[x], key=_mangling_score) for x in written]
    if len(set(ids)) < len(ids):
        ids = matched
    text = f"Samples are matched on column {column!r} of {sheet.name}."
    notes.insert(0, note("samples-matched", text, "sample_column"))
    if respelled := sorted(x for x in written if pairs[x] != x):
        text = (
            f"{counted(len(respelled), 'id')} matched only when spelled another way, "
            f"such as {respelled[0]!r} in {sheet.name} with "
            f"{pairs[respelled[0]]!r} in {source}. No other pairing is possible."
        )
        notes.append(note("ids-respelled", text))
    if unlisted:
        some = f"{counted(len(unlisted), 'sample')} of {source}"
        text = f"Left out {some} that {sheet.name} does not list: {listing(unlisted, 8)}."
        notes.append(note("unlisted-samples", text))
        notes += _most_lost(source, unlisted, len(samples), sheet.name, written)
    return Match(sheet, column, matched, ids, notes)


def by_number(written: Sequence[str], samples: Sequence[str]) -> dict[str, str]:
    """`Sample1` for `1`, if both sides number all their samples alike. R's V1 is a position."""
    sides = [
        {int(found[1]): x for x in side if (found := _NUMBERED.fullmatch(x))}
        for side in (written, samples)
    ]
    whole = len(sides[0]) == len(written) == len(samples) and sides[0].keys() == sides[1].keys()
    return {x: sides[1][number] for number, x in sides[0].items()} if whole else {}


def _numbered_column(
    sheet: ParsedTable, samples: Sequence[str], source: str, hint: str
) -> tuple[str, dict[str, str]]:
    """The column that has the samples' numbers, if no other has them in another order."""
    fitting, rivals = {}, {}
    for name, title in zip(sheet.cells.columns, sheet.header, strict=True):
        cells = sheet.verbatim[name].tolist()
        bare = all(map(str.isdecimal, cells))
        if bare and is_like(title, _UNTITLED):
            continue  # R's or pandas' row numbers
        if pairs := by_number(cells, samples):
            rivals[name] = pairs
            if not bare or (is_id_name(name) and not is_replicate_name(name)):
                fitting[name] = pairs
            continue
        for pattern in (r"(\d+)", r"(\d+)\D*$"):  # `lib4` may be the fourth sample as well
            numbers = [found[1] if (found := re.search(pattern, x)) else "" for x in cells]
            if pairs := by_number(numbers, samples):
                rivals[name] = {x: pairs[y] for x, y in zip(cells, numbers, strict=True)}
    if not fitting:
        column = next(filter(is_id_name, sheet.cells.columns), sheet.cells.columns[0])
        numbered = [x for x in rivals if by_number(sheet.verbatim[x].tolist(), samples)]
        if numbered:
            hint += f" If {numbered[0]!r} has the samples' numbers, name it under `sample_column`."
        raise InputError(
            f"No column of {sheet.name} holds the samples of {source}, which are "
            f"{listing(samples, 4)}. Column {column!r} has "
            f"{listing(sheet.verbatim[column], 4)}. Use the same ids in both files.{hint}"
        )
    _require_agreement(sheet, rivals)
    return min(fitting.items(), key=lambda x: not is_id_name(x[0]))


def _require_agreement(sheet: ParsedTable, pairs: dict[str, dict[str, str]]) -> None:
    if len({tuple(map(x.get, sheet.verbatim[name])) for name, x in pairs.items()}) > 1:
        raise InputError(
            f"{sheet.name}: the columns {listing(pairs)} all hold the samples' numbers, but in "
            "different rows. Name the right one under `sample_column`, or use the same ids in "
            "both files.",
            "sample_column",
        )


def _most_lost(
    file: str, lost: Sequence[str], among: int, other: str, known: Sequence[str]
) -> list[Notice]:
    text = (
        f"{len(lost):,} of the {among:,} samples of {file} are not in {other}, and are left out: "
        f"{listing(lost, 4)}. {other} has {listing(known, 4)}. Unless you meant a subset, spell "
        "the ids alike in both files."
    )
    return [warning("most-samples-unmatched", text)] if len(lost) * 2 > among else []


def _one_row_each(sheet: ParsedTable, column: str) -> tuple[ParsedTable, list[Notice]]:
    """An SDRF has a row for each file. What tells the files apart is not about the sample."""
    cells = sheet.verbatim
    if cells[column].is_unique or (cells[column] == "").any():
        return sheet, []
    meant = sheet.cells.fillna("")
    differs = meant.ne(meant.groupby(cells[column].to_numpy()).transform("first"))
    varying = [str(x) for x in cells.columns[differs.any()]]
    technical = [x for x in varying if is_like(x, _OF_A_FILE)]
    if not technical:
        return sheet, []
    for name in (x for x in varying if x not in technical):
        at = int(differs[name].argmax())
        raise InputError(
            f"{sheet.place(at, name)}: the id {cells[column][at]!r} is repeated, and its rows "
            "disagree in this column. Make them agree, or give each sample an id of its own."
        )
    first = sheet.only(cells.index[~cells[column].duplicated()].tolist())
    text = (
        f"{sheet.name}: {counted(len(cells), 'row')} describe "
        f"{counted(len(first.lines), 'sample')}. A sample's rows differ only in "
        f"{listing(technical, 6)}, which cannot be used."
    )
    header = tuple(x for x, name in zip(first.header, cells, strict=True) if name not in technical)
    kept = {key: getattr(first, key).drop(columns=technical) for key in ("cells", "verbatim")}
    return replace(first, header=header, **kept), [note("one-row-per-sample", text)]


def for_each_sample(sheet: ParsedTable, own: ParsedTable) -> ParsedTable:
    """A sheet with a row for each subject, repeated for the samples that the matrix's `own` sheet
    gives each. Any other sheet stays as it is."""
    samples = own.verbatim.iloc[:, 0]
    for name in filter(is_subject_name, own.cells.columns[1:]):
        column = sheet.find(name)
        if column is None or not sheet.verbatim[column].is_unique:
            continue
        row_of = {x: at for at, x in enumerate(sheet.verbatim[column]) if x}
        known = own.verbatim[name].isin(row_of)
        if known.mean() <= 0.5 or len(best_column(sheet, samples.tolist())[1]) * 2 > len(row_of):
            continue
        rows = sheet.only([row_of[x] for x in own.verbatim[name][known]])
        title = make_unique([*sheet.cells.columns, str(samples.name)])[-1]
        ids = {title: samples[known].reset_index(drop=True)}
        text = f"{sheet.name} has a row for each {column!r}, which describes all of its samples."
        return replace(
            rows,
            cells=rows.cells.assign(**ids),
            verbatim=rows.verbatim.assign(**ids),
            header=(*rows.header, title),
            notices=(*rows.notices, note("sheet-of-subjects", text)),
        )
    return sheet


def require_ids(table: ParsedTable, column: str) -> None:
    """Each row must have an id of its own."""
    first: dict[str, int] = {}
    for at, cell in enumerate(table.verbatim[column].tolist()):
        if not cell:
            raise InputError(
                f"{table.place(at, column)}: the id is empty. Add it, or remove the row."
            )
        if first.setdefault(cell, at) != at:
            raise InputError(
                f"{table.place(at, column)}: the id {cell!r} is repeated from line "
                f"{table.lines[first[cell]]}. Give each sample one row and an id of its own."
            )
