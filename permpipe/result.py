"""What every method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import InputError, counted
from permpipe.figures.charts import Chart
from permpipe.figures.results import nulls_of, p_histogram, raw_against_adjusted, volcano
from permpipe.info import Info
from permpipe.lists import true_discoveries
from permpipe.notices import Notice, as_notices
from permpipe.settings import ALPHA as ALPHA

_SHOWN = 10


def text_column(texts: Sequence[Any] | NDArray) -> Any:
    """Text with nulls, of the same type in Parquet even if all are null."""
    return pd.array(texts, dtype=pd.StringDtype(na_value=np.nan))


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """`table` has the features in input order. The workflow stores each of `tables` by its name."""

    method: str
    table: pd.DataFrame
    info: Info = field(default_factory=Info)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()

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

    @property
    def combined(self) -> pd.DataFrame | None:
        """The tests of `combine` and `sets`."""
        return self.tables.get("combined")

    def true_discoveries(self, features: Any, term: str | None = None) -> int:
        """At least so many of `features` have a true effect. It needs `bounds=True`.

        With probability `confidence` that holds for all lists at once, however they were chosen.
        `features` are ids, or rows of `.table` with their terms. A symbol stands for all its
        features, and what the result lacks adds nothing.

        Without `term`, a feature counts if any of its terms is true. Where each term is adjusted on
        its own, a list must keep to one.
        """
        return true_discoveries(self.table, self.info, features, term)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        title = f"{self.method}: {counted(len(self.table), 'row')}"
        if "permutations" in self.info:
            count = f"{self.info['permutations']:,}"
            how = f"all {count}" if self.info["exact"] else f"{count} random"
            title += f", {'up to ' if self.info.get('rounds') else ''}{how} rearrangements"
        shown = self.table
        if "p" in shown and len(shown) > _SHOWN:
            title += f"; the {_SHOWN} smallest p-values"
            shown = shown.sort_values("p", kind="stable")
        return title, shown.head(_SHOWN).dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        title, shown = self._summary()
        body = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="")
        text = "\n".join([title, body, *(f"Warning: {text}" for text in self.warnings)])
        if self.combined is None:
            return text
        narrow = self.combined.drop(columns="leading", errors="ignore")
        return f"{text}\n\n{Result('combined', narrow)!r}"

    def _repr_html_(self) -> str:
        title, shown = self._summary()
        body = shown.to_html(index=False, float_format="{:.4g}".format, na_rep="")
        return f"<p>{escape(title)}</p>{body}"

    def plot(self, feature: str | None = None) -> Any:
        """A matplotlib figure of the p-values, or of one feature's null distribution."""
        from permpipe.figures.drawing import draw  # matplotlib takes a second to load

        return draw(self._charts(None if feature is None else str(feature)))

    def _charts(self, feature: str | None) -> list[Chart]:
        """What `plot` draws. A method that has better figures overrides it."""
        table = self.table
        if feature is not None:
            return nulls_of(table, self.tables, feature)
        if "p" not in table:
            raise InputError("This result has no p-values to plot. Its curves are in `.table`.")
        charts = [p_histogram(table, self.info)]
        if self.info.get("adjust") and table["p"].notna().any():
            charts.append(raw_against_adjusted(table, self.info["adjust"], self.alpha))
        if "effect" in table and table["effect"].notna().any():
            charts.append(volcano(table, self.deciding_column, self.alpha))
        return charts
