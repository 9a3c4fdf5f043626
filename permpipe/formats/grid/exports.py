"""The particulars of what instruments and programs export, and their rows that are no features."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from permpipe.errors import counted, listing
from permpipe.formats.names import plain_name
from permpipe.formats.parsed_matrix import Matrix
from permpipe.notices import note, warning


@dataclass(frozen=True)
class Export:
    """Names of columns are as `plain_name` spells them."""

    name: str
    signs: tuple[str, ...] = ()  # patterns that must each match some column's name
    values: tuple[str, ...] = ()  # `value_columns` to try in turn
    ids: str | None = None
    quantity: Literal["counts", "intensities", "final"] | None = "intensities"
    zero_is_missing: bool = False
    absent: frozenset[str] = frozenset()  # its words for a missing value
    sums: bool = False  # whether columns that sum up others are named like them
    flags: Mapping[str, str] = field(default_factory=dict)  # column: cells that mark no feature


def _illumina(quantity: str) -> tuple[str, ...]:
    names = (quantity, quantity.replace("_", " "))
    return (
        *(f"*{mark}{name}" for name in names for mark in ".:_ "),
        *(f"{name}{mark}*" for name in names for mark in "-.:_ "),
    )


_MAXQUANT_VALUES = (
    "LFQ intensity",
    "Reporter intensity corrected",
    "Reporter intensity",
    "Intensity",
)
_MAXQUANT_FLAGS = ("reverse", "potential contaminant", "contaminant", "only identified by site")
_CONTROLS = "(?i)positive|negative|spikein|ligation|binding|purification"
EXPORTS = (
    Export(
        "a GenomeStudio methylation export",
        values=_illumina("AVG_Beta"),
        ids="target ?id",
        quantity="final",
    ),
    Export("a BeadStudio export", values=_illumina("AVG_Signal")),
    Export(
        "a MaxQuant table",
        ("(majority )?protein ids|leading (razor )?proteins?",),
        tuple(f"{x} *".replace(" ", mark) for x in _MAXQUANT_VALUES for mark in " ."),
        ids="protein ids",
        zero_is_missing=True,
        sums=True,
        flags=dict.fromkeys(_MAXQUANT_FLAGS, r"'?\+"),
    ),
    Export(
        "a FragPipe table",
        ("protein probability",),
        ("* MaxLFQ Intensity", "* Razor Intensity", "* Intensity"),
        ids="protein",
        zero_is_missing=True,
    ),
    Export(
        "a FragPipe table of peptides",
        ("peptide sequence", "mapped proteins"),
        ("* MaxLFQ Intensity", "* Intensity"),
        ids="modified sequence",
        zero_is_missing=True,
    ),
    Export(
        "a Proteome Discoverer table",
        ("accession",),
        ("Abundances (Normalized): *", "Abundance: *"),
        ids="accession",
    ),
    Export("a DIA-NN table", ("protein group", "protein names")),
    Export(
        "a Spectronaut report",
        values=("*.PG.Quantity", "*.PEP.Quantity"),
        absent=frozenset({"Filtered"}),
    ),
    Export("an AlphaPept table", values=("*_LFQ",), zero_is_missing=True),
    Export("an MZmine table", ("row m/z",), ("* Peak area", "* Peak height")),
    Export(
        "a NanoString table",
        ("code ?class|class name", "(probe |gene )?name"),
        ids="(probe |gene )?name",
        quantity=None,
        flags=dict.fromkeys(("code class", "codeclass", "class name"), _CONTROLS),
    ),
    Export("a featureCounts table", ("geneid", "chr", "strand", "length"), quantity="counts"),
)
# HTSeq's, DEXSeq's and STAR's tallies of the reads that went to no gene.
_TALLY = re.compile(
    r"(__|X__)(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|no_feature|too_low_aQual|not_aligned|alignment_not_unique"
    r"|_(ambiguous(_readpair_position)?|empty|lowaqual|notaligned)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def columns_like(pattern: str, header: Sequence[str]) -> dict[int, str]:
    """What the `*` stands for in each name that fits, by position. Only `*` is special."""
    first, _, rest = pattern.partition("*")
    parts = [re.escape(x) for x in rest.split("*")]
    # With more stars than one, the id runs from the first to the last.
    shape = f"{re.escape(first)}({'.*?'.join(['', *parts[:-1], ''])}){parts[-1]}"
    found = (re.fullmatch(shape, name, re.IGNORECASE | re.DOTALL) for name in header)
    return {at: x[1].strip() for at, x in enumerate(found) if x and x[1].strip()}


def without_sums(ids: Mapping[int, str]) -> dict[int, str]:
    """MaxQuant's channels of each experiment, as `H a` and `1 a` are, without their sums.

    `Reporter intensity *` also fits the columns of counts, and of another correction.
    """
    other = re.compile(r"(count|(not[ .])?corrected)[ .]\d.*|.*___\d")
    ids = {at: x for at, x in ids.items() if not other.fullmatch(x)} or dict(ids)
    channels = {x for x in ids.values() if re.fullmatch(r"[LMH]|\d+", x)}
    parts = {at: found[1] for at, x in ids.items() if (found := re.match(r"(\w+)[ .].", x))}
    if len(channels) > 1 and channels <= set(parts.values()):
        return {at: x for at, x in ids.items() if parts.get(at) in channels}
    return ids


def detect_export(header: Sequence[str]) -> tuple[Export, str | None] | None:
    """The export that has this header, with the pattern of its samples' columns."""
    names, joined = {plain_name(x) for x in header}, "\n".join(header).casefold()
    for export in EXPORTS:
        if all(any(re.fullmatch(sign, x) for x in names) for sign in export.signs):
            likely = (x for x in export.values if x.strip("*").casefold() in joined)
            pattern = next((x for x in likely if columns_like(x, header)), None)
            if pattern or not export.values:
                return export, pattern
    return None


def is_tally(name: str, names: Collection[str]) -> bool:
    return bool(_TALLY.fullmatch(name)) or (name == "ambiguous" and "no_feature" in names)


def without_read_tallies(matrix: Matrix) -> Matrix:
    tallies = [x for x in matrix.rows if is_tally(x, matrix.rows)]
    if not tallies:
        return matrix
    text = (
        f"{matrix.name}: left out {listing(tallies)}, in which the counter sums up the reads that "
        "went to no gene. Remove those rows to silence this."
    )
    matrix = matrix.only([x not in tallies for x in matrix.rows])
    return replace(matrix, quantity="counts").noting(warning("read-tallies-skipped", text))


def clean_export(matrix: Matrix, export: Export, *, literal: bool, zeros: bool) -> Matrix:
    """Without the rows that the export flags. A `literal` reading keeps them, and warns."""
    marked = {
        name: [bool(re.fullmatch(export.flags[plain_name(name)], x)) for x in cells]
        for name, cells in matrix.annotation.items()
        if plain_name(name) in export.flags
    }
    matrix = replace(matrix, quantity=export.quantity)
    flagged = np.any([[False] * len(matrix.rows), *marked.values()], axis=0)
    which = ", ".join(f"{sum(x):,} under {name!r}" for name, x in marked.items() if any(x))
    rows = f"{counted(int(flagged.sum()), 'row')} marked as controls, decoys or contaminants"
    if literal:
        text = (
            f"{matrix.name} has {rows} ({which}), which are tested. To leave them out, set "
            "`value_columns`, and give the sheet the samples' short names."
        )
        return matrix.noting(warning("flagged-rows-tested", text)) if which else matrix
    if which:
        text = f"{matrix.name}: left out {rows} ({which})."
        matrix = matrix.only((~flagged).tolist()).noting(note("flagged-rows-skipped", text))
    if export.zero_is_missing and zeros and (count := int((matrix.values == 0).sum())):
        matrix.values[matrix.values == 0] = np.nan
        text = f"In {export.name} 0 means not measured, so {counted(count, 'cell')} are missing."
        return matrix.noting(note("zeros-as-missing", text))
    return matrix
