"""A dataset as one analysis sees it: the samples, columns and features that its settings name."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import filter as matching_pattern
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, counted, listing, suggestion
from permpipe.levels import matching_levels
from permpipe.methods.result import Result
from permpipe.workflow.analyses.base import Analysis, Discoveries
from permpipe.workflow.dataset import Dataset


class NothingToTest(Exception):
    """An earlier analysis found no feature for this one. That is a result, and no mistake."""


class Study:
    """Starts with the samples that `where` keeps, and collects what the user should be told.

    `upstream` has the results of the analyses that `Analysis.upstream` names, or None for each
    when `permpipe check` runs before they exist. Errors here need not name the analysis.
    """

    def __init__(
        self,
        dataset: Dataset,
        analysis: Analysis,
        upstream: Mapping[str, Result | None] | None = None,
    ) -> None:
        self.dataset = dataset
        self.analysis = analysis
        self.upstream = dict(upstream or {})
        self.sheet = dataset.sheet
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if dataset.kind != "tests":
            self.sheet = self.where(dataset.sheet)

    def where(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows that `where` keeps."""
        keep = np.ones(len(rows), bool)
        for name, values in self.analysis.where.items():
            column = rows[self.column(name, "where", rows)]
            levels = [x for value in values for x in self.level(column, value, f"where.{name}")]
            keep &= column.isin(levels).to_numpy()
        if not keep.any():
            raise InputError(
                f"`where` keeps no row of {self.dataset.source}: none meets all its conditions. "
                "Loosen one."
            )
        if not keep.all():
            self.notes.append(f"`where` keeps {keep.sum():,} of {counted(len(rows), 'row')}.")
        return rows[keep]

    def column(self, name: str, key: str, rows: pd.DataFrame | None = None) -> str:
        """The sheet's own spelling of the column that config key `key` names."""
        columns = list((self.sheet if rows is None else rows).columns)
        alike = [name] if name in columns else [x for x in columns if _fold(x) == _fold(name)]
        if len(alike) != 1:
            fix = suggestion(name, columns) if columns else "Name a sample sheet under `samples`."
            raise InputError(f"`{key}`: {self.dataset.source} has no column {name!r}. {fix}")
        return str(alike[0])

    def level(self, column: pd.Series, value: Any, key: str) -> list[str]:
        """The levels of a column that a config value names, however YAML typed it."""
        levels = sorted(column.dropna().unique())
        found = matching_levels(value, levels)
        if not found:
            raise InputError(
                f"`{key}`: column {column.name!r} of {self.dataset.source} has no value "
                f"{str(value)!r}. Its values are {listing(levels, 20)}."
            )
        return found

    def design(self, **keys: str | Sequence[str] | None) -> dict[str, pd.DataFrame]:
        """The text columns that each key names. Samples that lack one are left out and counted.

        Call it once, before `values`.
        """
        names = {
            key: [self.column(x, key) for x in ([given] if isinstance(given, str) else given)]
            for key, given in keys.items()
            if given
        }
        for name in dict.fromkeys(x for columns in names.values() for x in columns):
            empty = self.sheet[name].isna()
            if empty.all():
                raise InputError(
                    f"column {name!r} of {self.dataset.source} is empty for every selected "
                    "sample. Fill it in, or change `where`."
                )
            if empty.any():
                which = f": {listing(empty.index[empty], 5)}" * (self.dataset.kind == "matrix")
                self.notes.append(
                    f"Left out {counted(empty.sum(), 'sample')} with no {name}{which}."
                )
                self.sheet = self.sheet[~empty]
        return {key: self.sheet[columns] for key, columns in names.items()}

    def groups(self, columns: pd.DataFrame) -> pd.DataFrame:
        """Note the sizes of the groups in design columns, and warn of likely slips of the pen."""
        for name, column in columns.items():
            sizes = column.value_counts().sort_index()
            shown = ", ".join(f"{level} {size:,}" for level, size in sizes.iloc[:12].items())
            self.notes.append(f"Groups of {name}: {shown}{', …' * (len(sizes) > 12)}.")
            alike = sizes.index[sizes.index.map(_fold).duplicated(keep=False)]
            if len(alike):
                self.warnings.append(
                    f"Column {name!r} of {self.dataset.source} has {listing(alike)}, which count "
                    "as different groups. If they are one, spell them alike."
                )
        return columns

    def lines(self) -> pd.Series:
        """The line of the sheet on which each selected sample stands."""
        return pd.Series(self.dataset.lines, self.dataset.sheet.index)[self.sheet.index]

    def numbers(self, name: str, key: str) -> pd.Series:
        """A column of the sheet as numbers."""
        text = self.sheet[self.column(name, key)]
        numbers = pd.to_numeric(text, errors="coerce").astype(float)
        bad = numbers.isna() & text.notna()
        if bad.any():
            lines = self.lines()[bad]
            raise InputError(
                f"{self.dataset.source}, line {lines.min()}, column {text.name!r}: "
                f"{text[lines.idxmin()]!r} is not a number. Correct the cell, or empty it if the "
                "value is missing."
            )
        return numbers

    def strata(self, cuts: Mapping[str, list[float]]) -> pd.DataFrame:
        """The strata's columns, after `design`. One with cuts counts those that it has reached."""
        columns = {}
        for name, own in cuts.items():
            columns[name] = self.sheet[self.column(name, "strata")]
            if own:
                numbers = self.numbers(name, "strata")
                columns[name] = sum(numbers >= cut for cut in set(own))
                if columns[name].nunique() == 1:
                    raise InputError(
                        f"`strata`: column {numbers.name!r} of {self.dataset.source} runs from "
                        f"{numbers.min():g} to {numbers.max():g}, so all samples fall into one "
                        "band. Give cuts inside that range."
                    )
        return pd.DataFrame(columns)

    def holds_numbers(self, name: str) -> bool:
        """True also of a measurement with a stray word in it, which `numbers` then points to."""
        text = self.sheet[name].dropna()
        numbers = pd.to_numeric(text, errors="coerce")
        return bool(
            numbers.notna().all() or (numbers.notna().mean() > 0.6 and numbers.nunique() > 5)
        )

    def features_by_symbol(self) -> dict[str, list[str]]:
        annotation = self.dataset.annotation
        features: dict[str, list[str]] = {}
        if annotation is not None and "symbol" in annotation:
            for feature, symbols in annotation["symbol"].dropna().items():
                for symbol in symbols.split("///"):
                    features.setdefault(symbol.strip(), []).append(str(feature))
        return features

    def values(self, *, text: bool = False) -> pd.DataFrame:
        """The selected samples and features. With `text`, a table's columns as categories."""
        names = self._feature_names(text)
        if self.dataset.kind == "table":
            if text:
                return self.sheet[names]
            # `numbers` names the cell that kept a column out of `values`.
            mixed = {x: self.numbers(x, "features") for x in names if x not in self.dataset.values}
            if mixed:
                return self.dataset.values.loc[self.sheet.index].assign(**mixed)[names]
        values = self.dataset.values
        if len(self.sheet) < len(values):
            values = values.loc[self.sheet.index]
        return values if names == values.columns.tolist() else values[names]

    def _feature_names(self, text: bool) -> list[str]:
        dataset, wanted = self.dataset, self.analysis.features
        usual = (dataset.sheet if text and dataset.kind == "table" else dataset.values).columns
        known = (dataset.sheet if dataset.kind == "table" else dataset.values).columns.tolist()
        used = self._design_columns() if dataset.kind == "table" else set()
        free = [name for name in usual.tolist() if name not in used]
        if isinstance(wanted, Discoveries):
            chosen = self._discoveries(wanted, free)
        elif wanted is None:
            chosen = set(free)
        else:
            names = set(known)
            chosen = {
                name
                for pattern in wanted
                for name in ([pattern] if pattern in names else self._match(pattern, free, known))
            }
        if not chosen:
            raise InputError(
                f"{dataset.source} has no numeric column left to test. Name some under `features`."
            )
        return [name for name in known if name in chosen]

    def _design_columns(self) -> set[str]:
        named = [*self.analysis.design_columns(), *self.analysis.where]
        folded = {_fold(name) for name in [*named, *self.dataset.info.get("id_columns", ())]}
        return {name for name in self.sheet.columns if _fold(name) in folded}

    def _match(self, pattern: str, free: list[str], known: list[str]) -> Iterable[str]:
        found = matching_pattern(free, pattern)
        if not found:
            probes = self.features_by_symbol()
            found = [
                name for symbol in matching_pattern(probes, pattern) for name in probes[symbol]
            ]
        if not found and self.dataset.kind == "table":
            found = [name for name in known if _fold(name) == _fold(pattern)]
        if not found:
            raise InputError(
                f"`features`: nothing matches {pattern!r}. {suggestion(pattern, known)}"
            )
        return found

    def _discoveries(self, wanted: Discoveries, free: list[str]) -> set[str]:
        earlier = self.upstream[wanted.discoveries]
        if earlier is None:
            self.notes.append(f"The features will be the discoveries of {wanted.discoveries!r}.")
            return set(free)
        column = f"p_{wanted.adjust}" if wanted.adjust else earlier.deciding_column
        table = earlier.table.sort_values([column, "p", "feature"])
        found = table.loc[table[column] <= wanted.alpha, "feature"].drop_duplicates()[: wanted.top]
        if found.empty:
            raise NothingToTest(
                f"Nothing to test: {wanted.discoveries!r} found no feature at {column} ≤ "
                f"{wanted.alpha}."
            )
        self.notes.append(
            f"The features are {counted(len(found), 'discovery', 'discoveries')} of "
            f"{wanted.discoveries!r} ({column} ≤ {wanted.alpha})."
        )
        return set(found)


def _fold(name: object) -> str:
    return " ".join(str(name).split()).casefold()
