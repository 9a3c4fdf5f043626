"""What every method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from permpipe.errors import counted

ALPHA = 0.05  # the level that headlines and reports count at
_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """`table` has the features in input order. The workflow stores each of `tables` by its name.

    `info` holds plain JSON values: what was decided, and the column (`family`) within whose
    values p-values are adjusted.
    """

    method: str
    table: pd.DataFrame
    info: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def deciding_column(self) -> str:
        """The p-value that discoveries go by: that of the first adjustment asked for."""
        adjustments = self.info.get("adjust")
        return f"p_{adjustments[0]}" if adjustments else "p"

    def _summary(self) -> tuple[str, pd.DataFrame]:
        title = f"{self.method}: {counted(len(self.table), 'row')}"
        if "permutations" in self.info:
            how = "all {:,} rearrangements" if self.info["exact"] else "{:,} random rearrangements"
            title += ", " + how.format(self.info["permutations"])
        shown = self.table
        if "p" in shown and len(shown) > _SHOWN:
            title += f"; the {_SHOWN} smallest p-values"
            shown = shown.sort_values("p", kind="stable")
        return title, shown.head(_SHOWN).dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        title, shown = self._summary()
        body = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="")
        return "\n".join([title, body, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        title, shown = self._summary()
        body = shown.to_html(index=False, float_format="{:.4g}".format, na_rep="")
        return f"<p>{escape(title)}</p>{body}"

    def plot(self, feature: str | None = None) -> Any:
        """A matplotlib figure of the p-values, or of one feature's null distribution."""
        from permpipe.plots.results import overview

        return overview(self.table, self.tables, self.deciding_column, feature)
