"""What every method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import counted
from permpipe.notices import Notice, as_notices
from permpipe.settings import ALPHA as ALPHA

_SHOWN = 10


def text_column(texts: Sequence[Any] | NDArray) -> Any:
    """Text with nulls, of the same type in Parquet even if all are null."""
    return pd.array(texts, dtype=pd.StringDtype(na_value=np.nan))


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
    def notices(self) -> list[Notice]:
        """The notes and then the warnings, each with its `code` and `level`."""
        return as_notices(self.info.get("notes", ()), self.warnings)

    @property
    def deciding_column(self) -> str:
        """The p-value that discoveries go by: that of the first adjustment asked for."""
        adjustments = self.info.get("adjust")
        return f"p_{adjustments[0]}" if adjustments else "p"

    @property
    def alpha(self) -> float:
        """The level at which that column counts a discovery."""
        return float(self.info.get("alpha", ALPHA))

    def _summary(self) -> tuple[str, pd.DataFrame]:
        title = f"{self.method}: {counted(len(self.table), 'row')}"
        if "permutations" in self.info:
            how = "all {:,} rearrangements" if self.info["exact"] else "{:,} random rearrangements"
            title += (
                ", "
                + "up to " * self.info.get("rounds", False)
                + how.format(self.info["permutations"])
            )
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
        """A matplotlib figure of the p-values, or of one feature's null distribution; or of
        Kaplan–Meier curves, where the result has them."""
        from permpipe.figures.kaplan_meier import curves_figure
        from permpipe.figures.results import overview

        if "kaplan_meier" in self.tables:
            curves = self.tables["kaplan_meier"]
            return curves_figure(self.table, curves, self.info["time"], feature)
        return overview(self.table, self.tables, self.deciding_column, self.alpha, feature)
