"""The samples that an analysis uses, and the columns of their sheet as the config names them."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.design.conditions import FOR_BLANKS, Condition, Wanted
from permpipe.errors import AbsentLevel, InputError, Unsupported, counted, listing, suggestion
from permpipe.levels import matching_levels, meaning, not_among
from permpipe.notices import Notice, note, warning

_BLANK_WORDS = {"na", "n/a", "nan", "null", "none", "blank", "empty", "missing", "."}
_FEW_CODES = 8  # a column with more values is a measurement, of which two are rarely meant


@dataclass(frozen=True, eq=False)
class Samples:
    """Some rows of a dataset's sheet. Choosing among them gives a new object.

    Errors here need not name the analysis: the workflow puts it in front.
    """

    dataset: Dataset
    sheet: pd.DataFrame
    notes: tuple[Notice, ...] = ()  # which samples were left out, and why

    def only(self, keep: Any, why: Notice) -> "Samples":
        """Those that `keep` marks. The note `why` is made only if that leaves some out."""
        if keep.all():
            return self
        return replace(self, sheet=self.sheet[keep], notes=(*self.notes, why))

    def where(self, conditions: Mapping[str, Wanted]) -> "Samples":
        keep = np.ones(len(self.sheet), bool)
        for name, wanted in conditions.items():
            keep &= self._among(name, wanted)
        # Ranges go last: only the rows that are otherwise kept need hold numbers.
        for name, wanted in conditions.items():
            if isinstance(wanted, Condition) and wanted.is_range and keep.any():
                keep[keep] = replace(self, sheet=self.sheet[keep])._in_range(name, wanted)
        rule = "; ".join(self._in_words(name, wanted) for name, wanted in conditions.items())
        if not keep.any():
            raise Unsupported(
                f"`where` keeps no row of {self.dataset.source}: none meets all its conditions "
                f"({rule}). Loosen one.",
                "where",
            )
        kept = f"{keep.sum():,} of {counted(len(keep), 'row')}"
        return self.only(keep, note("where", f"`where` keeps {kept}. In them {rule}.", "where"))

    def _among(self, name: str, wanted: Wanted) -> Any:
        column, key = self.column(name, "where"), f"where.{name}"
        blank = column.isna().to_numpy()
        # A refusal is missing, but a condition can still name it.
        for label, ids in self.dataset.info.get("no_answers", {}).get(column.name, {}).items():
            column = column.mask(column.index.isin(ids), label)
        values = wanted.without if isinstance(wanted, Condition) else wanted
        levels = []
        for value in values:
            try:
                levels += self.level(column, value, key)
            except Unsupported as error:  # to choose rows, a column of one value serves too
                raise AbsentLevel(f"{error} {_other_way(value)}".strip(), error.key) from None
        listed = column.isin(levels).to_numpy()
        if not isinstance(wanted, Condition):
            return listed
        return ~listed & (wanted.blank is None or blank == wanted.blank)

    def _in_range(self, name: str, wanted: Condition) -> Any:
        key = f"where.{name}"
        try:
            numbers = self.numbers(name, key)
        except InputError as error:
            raise InputError(
                f"`{key}`: a range needs numbers. {error} Or leave that value out with `not`.", key
            ) from None
        low = -np.inf if wanted.min is None else wanted.min
        inside = numbers.between(low, np.inf if wanted.max is None else wanted.max)
        if numbers.notna().any() and not inside.any():
            raise Unsupported(
                f"`{key}` keeps no row of {self.dataset.source}: none is {wanted}. The values "
                f"run from {numbers.min():g} to {numbers.max():g}.",
                key,
            )
        return inside.to_numpy()

    def _in_words(self, name: str, wanted: Wanted) -> str:
        column = self.column(name, "where")
        if isinstance(wanted, Condition):
            blanks = int(column.isna().sum()) if wanted.is_range else 0
            text = f"{column.name} is {wanted}"
            return f"{text} (it is blank in {blanks:,})" if blanks else text
        text = f"{column.name} is {'one of ' if len(wanted) > 1 else ''}{listing(wanted)}"
        ends = [x for x in map(meaning, wanted) if isinstance(x, float)]
        if len(ends) == len(wanted) == 2 and column.nunique() > _FEW_CODES:
            text += f" (for a range write {{min: {min(ends):g}, max: {max(ends):g}}})"
        return text

    def complete(self, columns: Mapping[str, Sequence[str]]) -> "Samples":
        """Those that have a value in all the columns, which are given by their config keys."""
        kept = self
        for name in [self.name(x, key) for key, names in columns.items() for x in names]:
            empty = kept.sheet[name].isna()
            if empty.all():
                raise Unsupported(
                    f"column {name!r} of {self.dataset.source} is empty for every selected "
                    "sample. Fill it in, or change `where`."
                )
            which = f": {listing(empty.index[empty], 5)}" if self.dataset.kind == "matrix" else ""
            text = f"Left out {counted(empty.sum(), 'sample')} with no {name}{which}."
            kept = kept.only(~empty, note("incomplete-samples", text))
        return kept

    def name(self, name: str, key: str) -> str:
        """The sheet's own spelling of the column that config key `key` names."""
        if name in (columns := list(self.sheet.columns)):
            return name
        alike = [x for x in columns if normalise_name(x) == normalise_name(name)]
        if len(alike) != 1:
            fix = suggestion(name, columns) if columns else "Name a sample sheet under `samples`."
            parts = [x.strip() for x in name.split(",")]
            if len(parts) > 1 and set(parts) <= set(columns):
                fix = f"For several columns write a list: [{', '.join(parts)}]."
            raise InputError(f"`{key}`: {self.dataset.source} has no column {name!r}. {fix}", key)
        return str(alike[0])

    def column(self, name: str, key: str) -> pd.Series:
        return self.sheet[self.name(name, key)]

    def columns(self, names: Iterable[str], key: str) -> pd.DataFrame:
        return self.sheet[[self.name(name, key) for name in names]]

    def level(self, column: pd.Series, value: Any, key: str) -> list[str]:
        """The levels of a column that a config value names, however YAML typed it."""
        levels = sorted(column.dropna().unique())
        found = matching_levels(value, levels)
        if not found:
            raise not_among(levels)(
                f"`{key}`: column {column.name!r} of {self.dataset.source} has no value "
                f"{str(value)!r}. Its values are {listing(levels, 20)}.",
                key,
            )
        return found

    def lines(self) -> pd.Series:
        """The line of the sheet on which each selected sample stands."""
        return pd.Series(self.dataset.lines, self.dataset.sheet.index)[self.sheet.index]

    def numbers(self, name: str, key: str) -> pd.Series:
        """A column of the sheet as numbers."""
        text = self.column(name, key)
        numbers = pd.to_numeric(text, errors="coerce").astype(float)
        bad = numbers.isna() & text.notna()
        if bad.any():
            if self.dataset.kind == "tests":  # sorted by person and day, and without their lines
                raise InputError(
                    f"{self.dataset.source}, column {text.name!r}: {text[bad].iloc[0]!r} is not a "
                    "number."
                )
            lines = self.lines()[bad]
            raise InputError(
                f"{self.dataset.source}, line {lines.min()}, column {text.name!r}: "
                f"{text[lines.idxmin()]!r} is not a number. Correct the cell, or empty it if the "
                "value is missing."
            )
        return numbers

    def strata(self, cuts: Mapping[str, Sequence[float]]) -> pd.DataFrame | None:
        """The columns of `strata`. In one that has cuts, each number gives way to its band."""
        columns = {}
        for name, own in cuts.items():
            columns[name] = self.column(name, "strata")
            if own:
                numbers = self.numbers(name, "strata")
                columns[name] = sum(numbers >= cut for cut in set(own))
                if columns[name].nunique() == 1:
                    raise Unsupported(
                        f"`strata`: column {numbers.name!r} of {self.dataset.source} runs from "
                        f"{numbers.min():g} to {numbers.max():g}, so all samples fall into one "
                        "band. Give cuts inside that range.",
                        "strata",
                    )
        return pd.DataFrame(columns) if columns else None

    def holds_numbers(self, name: str) -> bool:
        """True also of a measurement with a stray word in it, which `numbers` then points to."""
        text = self.sheet[name].dropna()
        numbers = pd.to_numeric(text, errors="coerce")
        return bool(
            numbers.notna().all() or (numbers.notna().mean() > 0.6 and numbers.nunique() > 5)
        )

    def declared_levels(self, name: str) -> list[str]:
        """Those of these samples, in their order, if the file declares the column a factor."""
        levels = self.dataset.info.get("factors", {}).get(name, ())
        found = set(self.sheet[name]) if levels else ()
        return [x for x in levels if x in found]

    def as_declared(self, name: str) -> pd.Series:
        return self.sheet[name].astype(pd.CategoricalDtype(self.declared_levels(name)))

    def other_reference(self, name: str, *, signed: bool = False) -> list[Notice]:
        """A warning, if the alphabet puts another level first than the file does.

        One test of three or more groups has no sign, unless it is `signed`.
        """
        levels = self.declared_levels(name)
        if not levels or levels[0] == min(levels) or (len(levels) > 2 and not signed):
            return []
        text = (
            f"{self.dataset.source} declares {levels[0]!r} the first level of {name}, but effects "
            f"are measured from {min(levels)!r}, which is first in the alphabet. To follow the "
            f"file, write `reference: {json.dumps({name: levels[0]}, ensure_ascii=False)}`."
        )
        return [warning("reference-not-first-level", text)]

    def group_sizes(self, name: str) -> Notice:
        sizes = self.sheet[name].value_counts().sort_index()
        shown = ", ".join(f"{level} {size:,}" for level, size in sizes.iloc[:12].items())
        return note("groups", f"Groups of {name}: {shown}{', …' if len(sizes) > 12 else ''}.")

    def misspelt_groups(self, name: str) -> list[Notice]:
        """A warning, if some levels of a column differ only in letter case or spaces."""
        levels = self.sheet[name].value_counts().sort_index().index
        alike = levels[levels.map(normalise_name).duplicated(keep=False)]
        text = (
            f"Column {name!r} of {self.dataset.source} has {listing(alike)}, which count as "
            "different groups. If they are one, spell them alike."
        )
        return [warning("groups-spelt-alike", text)] if len(alike) else []


def _other_way(value: str) -> str:
    """How to write what a value that is no level seems to ask for."""
    if value.casefold() in _BLANK_WORDS:
        return FOR_BLANKS
    if re.match(r"!|<>|≠|not\s", value, re.IGNORECASE):
        return "To leave values out write {not: [a, b]}."
    if re.match(r"[<>≤≥]|[\d.]+\s*(\+$|(-|–|:|\.\.|to)\s*[\d.]+$)", value):
        return "For a range write {min: 65, max: 80}, with either end or both; ends are included."
    return ""


def normalise_name(name: object) -> str:
    """Equal for names that differ only in letter case or in the amount of space."""
    return " ".join(str(name).split()).casefold()
