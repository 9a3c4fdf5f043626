"""The columns of a sheet that a model names, each as numbers or as groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from permpipe.design.diagnostics.suspicions import slope_of_codes
from permpipe.design.samples import Samples
from permpipe.notices import Notice, note


@dataclass(frozen=True, eq=False)
class ModelColumns:
    samples: Samples
    named: Mapping[str, Sequence[str]]  # by the config key that names them
    tested: Sequence[str]
    categorical: Sequence[str]  # whose numbers are codes of groups
    continuous: Sequence[str]  # whose numbers are meant as a slope
    in_order: Sequence[str] = ()  # whose levels are to run from low to high

    def _spelt(self, names: Sequence[str], key: str) -> set[str]:
        return {self.samples.name(name, key) for name in names}

    def _numeric_text(self, name: str) -> bool:
        coded = set(self.samples.dataset.batch_columns) - self._spelt(self.tested, "formula")
        coded -= self._spelt(self.continuous, "continuous")
        coded |= self._spelt(self.categorical, "categorical")
        return name not in coded and self.samples.holds_numbers(name)

    def _numeric(self, key: str) -> dict[str, bool]:
        names = self.samples.columns(self.named[key], key)
        return {name: self._numeric_text(name) and not self._as_declared(name) for name in names}

    def _as_declared(self, name: str) -> bool:
        """Whether a factor keeps its file's order.

        Text is sorted, as it is from any file, so that a config's effects keep their signs.
        """
        levels = self.samples.declared_levels(name)
        if name in self._spelt(self.in_order, "ordered") and not self.samples.holds_numbers(name):
            return levels != sorted(levels)  # the alphabet is R's default, and says nothing
        meant = name in self._spelt(self.continuous, "continuous")
        return bool(levels) and not meant and self._numeric_text(name)

    def _kinds(self) -> dict[str, bool]:
        return {name: kind for key in self.named for name, kind in self._numeric(key).items()}

    def of(self, key: str) -> pd.DataFrame | None:
        kinds = self._numeric(key)
        numbers = {name: self.samples.numbers(name, key) for name in kinds if kinds[name]}
        factors = {x: self.samples.as_declared(x) for x in kinds if self._as_declared(x)}
        return self.samples.sheet[list(kinds)].assign(**numbers, **factors) if kinds else None

    def _in_formula(self) -> dict[str, str]:
        """The formula's own spelling of its columns, which may differ in case or spaces."""
        return {self.samples.name(x, "formula"): x for x in self.named["formula"]}

    def of_formula(self) -> pd.DataFrame | None:
        sheet = self.of("formula")
        return None if sheet is None else sheet.rename(columns=self._in_formula())

    def reference(self, given: Any) -> Any:
        return self.spelt_as_here(given, "reference")

    def spelt_as_here(self, given: Any, key: str) -> Any:
        """With each column named as in the frames above."""
        if not isinstance(given, Mapping):
            return given
        levels = {self.samples.name(name, key): x for name, x in given.items()}
        return {self._in_formula().get(name, name): x for name, x in levels.items()}

    def notes(self) -> list[Notice]:
        text = "holds numbers; list it under `categorical` if they are codes of groups."
        found = [
            note("numeric-column", f"{name} {text}") if numeric else self.samples.group_sizes(name)
            for name, numeric in self._kinds().items()
        ]
        for name in (x for x in self._kinds() if self._as_declared(x) and self._numeric_text(x)):
            text = f"{name} is a factor in its file, so its numbers are groups. For a slope, write"
            found.append(note("factor-of-numbers", f"{text} `continuous: [{name}]`."))
        return found

    def reference_warnings(self, given: Any, *, signed: bool) -> list[Notice]:
        """For the tested factors to which `reference` gives no level."""
        if not isinstance(given, Mapping | None):
            return []
        unsettled = self._spelt(self.tested, "formula") - self._spelt([*(given or ())], "reference")
        return [
            text
            for name in self._kinds()
            if name in unsettled and not self._numeric_text(name)
            for text in self.samples.other_reference(name, signed=signed)
        ]

    def warnings(self) -> list[Notice]:
        found, meant = [], self._spelt(self.continuous, "continuous")
        for name, numeric in self._kinds().items():
            if not numeric:
                found += self.samples.misspelt_groups(name)
            elif name not in meant:
                found += slope_of_codes(self.samples, name)
        return found
