"""Putting values, a sample sheet and annotation together as a dataset."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.data.annotation import date_warnings, read_annotation
from permpipe.data.confounding import likely_batch_columns
from permpipe.data.dataset import Dataset
from permpipe.data.sources import ArraySource
from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, counted, listing
from permpipe.formats.name_parts import typing_errors
from permpipe.formats.names import no_column, plain_name
from permpipe.formats.parsed_table import TEXT, ParsedTable, sheet_of
from permpipe.formats.registry import read_table
from permpipe.formats.sample_ids import for_each_sample, match_samples, pair_up
from permpipe.formats.vocabulary import is_subject_name, may_mean_unknown
from permpipe.notices import Notice, note, warning


@dataclass(frozen=True)
class ChosenSamples:
    """The samples that are kept, in id order."""

    originals: list[str]  # as the matrix or the folder spells them
    sheet: pd.DataFrame
    source: str
    lines: tuple[int, ...]
    notices: list[Notice]


def choose_samples(
    source: ArraySource,
    sheet: ParsedTable | None,
    own: ParsedTable | None,
    names: list[str],
    file: str,
) -> ChosenSamples:
    """Match the user's sheet to the samples `names` of `file`, and add that file's `own` sheet."""
    if sheet is None:
        table = own or sheet_of(file, names, [])
        column = table.cells.columns[0]
        originals = ids = table.verbatim[column].tolist()
        notes = [] if own else [note("no-sample-sheet", "There is no sample sheet.")]
    else:
        sheet = _with_or_without_header(source, sheet, names)
        if own is not None and source.sample_column is None:
            sheet = for_each_sample(sheet, own)
        skip = source.absent_samples == "skip"
        whose = next(filter(is_subject_name, own.cells.columns[1:] if own else ()), None)
        hint = (
            f" If the sheet has a row for each {whose!r}, give its ids that title." if whose else ""
        )
        match = match_samples(sheet, names, file, source.sample_column, skip_absent=skip, hint=hint)
        table = match.sheet
        column, originals, ids, notes = match.column, match.samples, match.ids, match.notes
    cells = table.cells.assign(**{column: table.verbatim[column]})
    if sheet is None and own is None:
        cells = cells.drop(columns=column)
    elif sheet is not None and own is not None:
        taken = set(map(plain_name, cells.columns))
        extra = own.cells.set_axis(own.verbatim.iloc[:, 0].tolist()).iloc[:, 1:].loc[originals]
        extra = extra[[x for x in extra.columns if plain_name(x) not in taken]]
        cells = cells.join(extra.set_axis(cells.index))
        if len(extra.columns):
            text = f"{file} adds the columns {listing(extra.columns, 30)}."
            notes.append(note("columns-added", text))
    strays = (table.stray_warning(name) for name in table.cells.columns if name != column)
    order = sorted(range(len(ids)), key=ids.__getitem__)
    return ChosenSamples(
        [originals[at] for at in order],
        cells.iloc[order].set_axis(pd.Index([ids[at] for at in order], TEXT, name="sample")),
        table.name,
        tuple(table.lines[at] for at in order),
        [*table.notices, *notes, *filter(None, strays)],
    )


def _with_or_without_header(
    source: ArraySource, sheet: ParsedTable, names: list[str]
) -> ParsedTable:
    """A first row that names a sample is no header."""
    if source.samples is None or source.samples_format.header is not None:
        return sheet
    if not pair_up(sheet.header, names):
        return sheet
    bare = read_table(source.samples, source.samples_format.model_copy(update={"header": False}))
    counts = [
        max(len(pair_up(column.tolist(), names)) for _, column in table.verbatim.items())
        for table in (sheet, bare)
    ]
    if not counts[0] and len(pair_up(sheet.header, names)) > 1:
        raise InputError(
            f"{sheet.name} has the samples across its first row. Transpose it, so that each "
            "sample has a row."
        )
    return bare if counts[1] > counts[0] else sheet


def batch_columns(sheet: pd.DataFrame, named: Sequence[str] | None, file: str) -> tuple[str, ...]:
    columns = sheet.columns.tolist()
    if named is None:
        return tuple(likely_batch_columns(columns))
    by_fold = {plain_name(x): x for x in columns} | {x: x for x in columns}
    for name in named:
        if name not in by_fold and plain_name(name) not in by_fold:
            raise no_column("batch_column", file, name, columns)
    return tuple(by_fold.get(name) or by_fold[plain_name(name)] for name in named)


def describe_groups(sheet: pd.DataFrame) -> dict[str, str]:
    """The columns that look like groups, each with its levels and their sizes, best first."""
    found = {}
    for name, column in sheet.items():
        sizes = column.value_counts()
        if 2 <= len(sizes) <= 12 and len(sizes) * 2 <= sizes.sum():
            levels = sorted(sizes.items(), key=lambda pair: (-pair[1], pair[0]))
            found[str(name)] = ", ".join(f"{str(level)[:60]} ({n:,})" for level, n in levels)
    return found


def sheet_notices(sheet: pd.DataFrame, batches: Sequence[str]) -> Iterator[Notice]:
    """Notes on its groups and batches, and warnings of levels that may be slips of the hand."""
    groups = describe_groups(sheet)
    for name, levels in list(groups.items())[:8]:
        yield note("groups", f"Groups in {name!r}: {levels}.")
    if len(groups) > 8:
        yield note("groups", f"There are groups in {listing(list(groups)[8:])} too.")
    if batches:
        yield note("batches", f"Tested groups are checked for confounding with {listing(batches)}.")
    for name in groups:
        spellings: dict[str, list[str]] = {}
        for level in sorted(sheet[name].dropna().unique()):
            spellings.setdefault(loosely(level), []).append(level)
        if alike := [x for levels in spellings.values() if len(levels) > 1 for x in levels]:
            yield warning(
                "levels-spelt-alike",
                f"In column {name!r}, {listing(alike)} differ only in letter case, spaces or a "
                "full stop, and count as different groups. Spell them alike if they are one.",
                brief=f"column {name!r} ({listing(alike)})",
            )
        for slip, meant in typing_errors(sheet[name].dropna()).items():
            yield warning(
                "level-misspelt",
                f"In column {name!r}, one sample has {slip!r} where others have {meant!r}, and "
                "counts as a group of its own. Correct it if it is a typing error.",
            )


def doubtful_levels(sheet: pd.DataFrame, key: str | None) -> Iterator[Notice]:
    """Words that may be a group or may mean that nothing is known."""
    found = [
        f"{level!r} in {name!r}"
        for name in describe_groups(sheet)
        for level in sorted(sheet[name].dropna().unique())
        if may_mean_unknown(level)
    ]
    fix = f"list them with NA under `missing` in `{key}`" if key else "leave them out with `where`"
    if found:
        listed = ", ".join(found[:6]) + (" and more" if len(found) > 6 else "")
        text = f"These count as groups: {listed}. If they mean that nothing is known, {fix}."
        yield warning("unknown-as-a-group", text)


def loosely(level: str) -> str:
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")


def array_dataset(
    source: ArraySource,
    samples: ChosenSamples,
    values: Floats,
    features: list[str],
    written_ids: list[str],
    annotation: dict[str, list[str]],
    notices: list[Notice],
    platforms: Sequence[str] = (),
) -> Dataset:
    """`features` are unique; `written_ids` are what an annotation file knows them by."""
    notices = [*notices, *samples.notices]
    if source.annotation is not None:
        found, more = read_annotation(source, written_ids, platforms)
        annotation = found | {key: x for key, x in annotation.items() if key not in found}
        notices += more
    if "symbol" in annotation:
        file = (source.annotation or source.main_file).name
        notices += date_warnings(file, "gene symbols", annotation["symbol"])
    index = pd.Index(features, TEXT, name="feature")
    text = {name: [x or None for x in cells] for name, cells in annotation.items()}
    if empty := samples.sheet.index[[np.isnan(row).all() for row in values]].tolist():
        which = f"{counted(len(empty), 'sample')}: {listing(empty)}"
        notices.append(warning("empty-samples", f"No values at all for {which}."))
    batches = batch_columns(samples.sheet, source.batch_column, samples.source)
    notices += sheet_notices(samples.sheet, batches)
    if source.samples is None:  # a file's own sheet has no `missing`
        notices += doubtful_levels(samples.sheet, None)
    elif source.samples_format.missing is None:
        notices += doubtful_levels(samples.sheet, "samples_format")
    return Dataset(
        kind="matrix",
        source=samples.source,
        values=pd.DataFrame(values, samples.sheet.index, index, copy=False),
        sheet=samples.sheet,
        lines=samples.lines,
        annotation=pd.DataFrame(text, index, dtype=TEXT) if text else None,
        batch_columns=batches,
        notices=tuple(notices),
    )
