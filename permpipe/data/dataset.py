"""A dataset in memory, the same whatever files it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from permpipe.errors import counted
from permpipe.notices import Notice, fold


@dataclass(frozen=True, eq=False)
class Dataset:
    """`values` and `sheet` share their index: the sample ids as text, in id order.

    For a clinical table each row is a sample, `sheet` has all its columns and `values` the
    numeric ones. Test records have neither, only `tables`.
    """

    kind: Literal["matrix", "table", "tests"]
    source: str  # the name of the file that `sheet` came from, for messages
    values: pd.DataFrame  # float64, one column for each feature in input order; names are unique
    sheet: pd.DataFrame  # text or null; numbers have a decimal point whatever the file had
    lines: tuple[int, ...]  # the line of `source` on which each sample stands
    annotation: pd.DataFrame | None = None  # text, indexed by feature; `symbol` where known
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # stored by their names
    batch_columns: tuple[str, ...] = ()  # columns of `sheet` that mark technical batches
    notices: tuple[Notice, ...] = ()
    info: Mapping[str, Any] = field(default_factory=dict)  # plain JSON values

    @property
    def notes(self) -> tuple[Notice, ...]:
        return tuple(x for x in self.notices if x.level == "note")

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(x for x in self.notices if x.level == "warning")

    def noting(self, *more: Notice, **info: Any) -> "Dataset":
        """With these notices and `info` too. The notes come first, and like warnings are one."""
        notices = sorted((*self.notices, *more), key=lambda x: x.level == "warning")
        return replace(self, notices=fold(notices), info={**self.info, **info})

    def features_by_symbol(self) -> dict[str, list[str]]:
        annotation = self.annotation
        features: dict[str, list[str]] = {}
        if annotation is not None and "symbol" in annotation:
            for feature, symbols in annotation["symbol"].dropna().items():
                for symbol in symbols.split("///"):
                    features.setdefault(symbol.strip(), []).append(str(feature))
        return features

    def headline(self) -> str:
        samples, features = self.values.shape
        if self.kind == "tests":
            return ", ".join(f"{len(table):,} {name}" for name, table in self.tables.items()) + "."
        if self.kind == "table":
            return f"{counted(samples, 'row')}, {counted(features, 'numeric column')}."
        return f"{counted(features, 'feature')}, {counted(samples, 'sample')}."
