"""Which columns of a matrix are samples, which hold the ids, and which only describe the rows."""

import re
from collections import Counter
from dataclasses import dataclass

from permpipe.errors import InputError, counted, listing
from permpipe.formats.grid.exports import Export, columns_like, detect_export, without_sums
from permpipe.formats.grid.layout import TableLayout
from permpipe.formats.grid.splitting import Row
from permpipe.formats.names import no_column, plain_name
from permpipe.formats.numbers import is_missing_number, is_number, parse_limit
from permpipe.formats.options import ReadOptions
from permpipe.formats.parsed_matrix import Hints
from permpipe.formats.sample_ids import pair_up
from permpipe.formats.vocabulary import is_id_name
from permpipe.notices import Notice, note, warning

# Columns that describe a row although they may hold numbers, as `plain_name` spells them.
DESCRIPTIVE = re.compile(
    r"(entrez|gene|entrez ?gene|probe|probe ?set|array ?address|transcript|feature|locus ?link"
    r"|unigene|spot|clone|transcript ?cluster|tax|ensembl|ncbi ?gene|pubchem|row)? ?id"
    r"|entrez( ?gene)?|identifier|gi|ncbi ?gene|id ref"
    r"|(gene ?)?(symbol|name|title|length)|gene|probe( ?set)?|feature|description|chr"
    r"|chrom|chromosome( name)?|start|end|stop|strand|position|[ge]weight|gorder"
    r"|age|sex|batch|group|class|label"
    r"|map ?info|genomic coordinate|(gene )?(start|end) ?(position|pos|\(bp\))"
    r"|(percentage )?(gene )?gc ?(content|percent)|(exon|transcript|eff|effective|cds) ?length"
    r"|(row |average )?m ?/?z|(mz|rt) ?(med|min|max)|(row )?retention time.*"
    r"|(average )?rt ?[(\[](min|s|sec)[)\]]|mol(ecular)? weight.*|n (proteotypic )?sequences"
)
# Columns that stand beside each sample's own and judge it.
COMPANION = re.compile(r"(.* )?(detection ?p ?(val|value)?s?|abs call)( .*)?|detection( \d+)?")
NO_IDS = -1
_MAGE_TAB_IDS = r"(composite ?element|reporter) ref"
_QUANTITY = re.compile(
    r"(?<![a-z])(counts?|[fr]pkm|tpm|cpm|intensity|signal|p ?val(ue)?|stdev|stderr|nbeads)(?![a-z])"
)


@dataclass
class ColumnRoles:
    names: dict[int, str]  # of the samples, by position
    id_at: int  # or NO_IDS
    text_at: list[int]
    export: Export | None
    pattern: str | None  # that chose the samples' columns
    notices: list[Notice]


def no_numbers(name: str) -> InputError:
    return InputError(
        f"{name} has no column of numbers beside its ids. A matrix has the features' ids in its "
        "first column and then a column for each sample. Check the file, or set `delimiter` or "
        "`skip` in its `format`.",
        "format",
    )


def _position(name: str, layout: TableLayout, key: str) -> int:
    for same in (str, plain_name):
        found = [at for at, x in enumerate(layout.header) if same(x) == same(name)]
        if found:
            return found[0]
    raise no_column(key, layout.name, name, layout.header)


def is_text(at: int, below: list[Row], options: ReadOptions) -> bool:
    numbers = words = bounds = 0
    for cell in (row.cells[at] for row in below):
        if is_number(cell):
            numbers += not is_missing_number(cell, options.missing)
        elif parse_limit(cell):
            bounds += 1
        else:
            words += not is_missing_number(cell, options.missing)
        if numbers > words + 3:
            break
    # `<0.5` is a measurement among numbers, and a band of ages among words.
    return words > numbers + bounds if numbers else words + bounds > 0


def _chosen_columns(
    layout: TableLayout, hints: Hints
) -> tuple[Export | None, str | None, dict[int, str]]:
    """The export, if the header is of one; and the pattern of the samples, with its matches."""
    header = layout.header
    export, pattern = detect_export(header) or (None, None)
    if hints.value_columns:
        pattern = hints.value_columns
        if not columns_like(pattern, header):
            raise InputError(
                f"`value_columns`: no column of {layout.name} is like {pattern!r}, in which `*` "
                f"stands for the sample's id. Its columns are {listing(header, 30)}.",
                "value_columns",
            )
    elif pattern and hints.samples:
        listed, short = list(hints.samples), list(columns_like(pattern, header).values())
        if len(pair_up(listed, header[1:])) > len(pair_up(listed, short)):
            pattern = None  # the sheet names the columns in full
    chosen = columns_like(pattern, header) if pattern else {}
    return export, pattern, without_sums(chosen) if export and export.sums else chosen


def roles_of_columns(
    layout: TableLayout, below: list[Row], options: ReadOptions, hints: Hints
) -> ColumnRoles:
    header, file = layout.header, layout.name
    if not layout.header_line:
        header = [f"column{at + 1}" for at in range(len(header))]
    plain = [plain_name(x) for x in header]
    export, pattern, chosen = _chosen_columns(layout, hints)
    free = [
        at for at, x in enumerate(header) if at not in chosen and (x not in hints.samples or not at)
    ]
    companions = {at for at in free if COMPANION.fullmatch(plain[at])}
    masses = not {"m/z", "mz"}.isdisjoint(plain)  # only beside them is `RT` surely no sample
    named = {_position(x, layout, "annotation_columns") for x in hints.text_columns}
    text = named | {
        at
        for at in free
        if DESCRIPTIVE.fullmatch(plain[at])
        or (masses and plain[at] == "rt")
        or (export and plain[at] in export.flags)
        or is_text(at, below, options)
    }
    text -= companions
    titled = export.ids if export and export.ids else _MAGE_TAB_IDS
    stated = next((at for at, x in enumerate(plain) if re.fullmatch(titled, x)), None)
    id_at, notices = _id_column(layout, below, text, hints, stated)
    if chosen:
        names = {at: name for at, name in chosen.items() if at != id_at and at not in named}
        # Each sample's other columns are detection p-values, counts of peptides and the like.
        shared = {*names.values()}
        text = {at for at in text if at in named or not _names_one_of(header[at], shared)}
        kind = f" is {export.name}" if export else ""
        others = len(columns_like(pattern or "", header)) - len(chosen)
        but = f", but for {others:,} that sum up or describe others" if others else ""
        said = f"{file}{kind}: the samples are the columns like {pattern!r}{but}."
        notices.append(note("value-columns", said, "value_columns"))
    else:
        ignored = {*text, *companions, id_at, *(at for at in range(id_at) if not header[at])}
        names = {at: name for at, name in enumerate(header) if at not in ignored}
        if companions:
            left_out = f"{counted(len(companions), 'column')} of detection p-values or calls"
            notices.append(note("detection-columns-skipped", f"{file}: left out {left_out}."))
        notices += _several_quantities(file, [x for x in names.values() if x not in hints.samples])
    if not names:
        raise no_numbers(file)
    if described := [header[at] for at in sorted(text - {id_at})]:
        said = f"{file}: annotation, not values, in {listing(described, 8)}."
        notices.append(note("annotation-columns", said, "annotation_columns"))
    return ColumnRoles(names, id_at, sorted({*text, id_at} - {NO_IDS}), export, pattern, notices)


def _names_one_of(name: str, samples: set[str]) -> bool:
    marks = [x.start() for x in re.finditer(r"[-.:_ ]", name)]
    return any(name[:at] in samples or name[at + 1 :] in samples for at in marks)


def _id_column(
    layout: TableLayout, below: list[Row], text: set[int], hints: Hints, stated: int | None
) -> tuple[int, list[Notice]]:
    header, file = layout.header, layout.name

    def taken_from(at: int) -> tuple[int, list[Notice]]:
        said = f"{file}: the ids are taken from column {header[at] or at + 1!r}."
        return at, [note("id-column", said, "feature_column")]

    if hints.id_column == "none" and "none" not in map(plain_name, header):
        return NO_IDS, [note("id-column", f"{file} has no ids, so its rows are numbered.")]
    if hints.id_column is not None:
        return _position(hints.id_column, layout, "feature_column"), []
    if stated is not None:
        return taken_from(stated) if stated else (0, [])
    filled = [at for at, name in enumerate(header) if name or any(x.cells[at] for x in below)]
    if not filled:
        raise no_numbers(file)
    at = filled[0]
    first = [row.cells[at] for row in below]
    if layout.header_line and not header[at] and at + 1 in text and are_row_numbers(first):
        said = f"{file}: the first column only numbers the rows, so it is ignored."
        return at + 1, [note("row-numbers-ignored", said)]
    if at not in text and text:
        # A first column of numbers may hold values, with the ids elsewhere.
        name = header[at] if layout.header_line else "column"
        ids_at_right = filled[-1] in text and not is_id_name(name or "id")
        if look_like_values(first) or name in hints.samples or ids_at_right:
            return taken_from(max(text, key=lambda x: (len({row.cells[x] for row in below}), x)))
    if at not in text and look_like_values(first):
        raise InputError(
            f"{file}: the first column holds values such as {first[0]!r}, not ids. Add a "
            "column of feature ids, or name it under `feature_column`; `none` numbers the rows.",
            "feature_column",
        )
    return at, []


def _several_quantities(file: str, names: list[str]) -> list[Notice]:
    """`S1_count` and `S1_fpkm` are one sample."""
    found = ((name, _QUANTITY.search(plain_name(name))) for name in names)
    kinds = [(name, x[0], x.string[: x.start()] + x.string[x.end() :]) for name, x in found if x]
    stems = Counter(stem.strip() for _, _, stem in kinds)
    stems.update(plain_name(x) for x in names if not _QUANTITY.search(plain_name(x)))
    doubled = [stem for stem, count in stems.items() if count > 1]
    if len(doubled) < 2 or not kinds:
        return []
    shown = [x for x in names if _QUANTITY.sub("", plain_name(x)).strip() == doubled[0]]
    text = (
        f"{file} seems to have several columns for each sample, such as {listing(shown, 4)}, and "
        "each counts as a sample. Choose one kind with `value_columns`, in which `*` is the id."
    )
    return [warning("several-quantities", text, "value_columns")]


def are_row_numbers(cells: list[str]) -> bool:
    """Row numbers as R or pandas write them, perhaps after some rows were dropped or sorted."""
    return all(x.isdecimal() and len(x) < 8 and (x == "0" or x[0] != "0") for x in cells)


def look_like_values(cells: list[str]) -> bool:
    """Numbers, most of them with decimals: values rather than ids."""
    if not all(is_number(x) or is_missing_number(x) for x in cells):
        return False
    fractions = sum("." in x or "," in x for x in cells)
    return fractions * 2 > len(cells)
