"""What a section of the report is made of. All text is escaped when the page is written."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from permpipe.methods.result import Result


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Plot:
    figure: Figure
    caption: str


@dataclass(frozen=True, eq=False)
class Table:
    """Searchable and sortable, in the order given. A long one is paged."""

    rows: pd.DataFrame
    caption: str


Block = Heading | Paragraph | Plot | Table


@dataclass(frozen=True)
class Section:
    """What `section(analysis, study, result)` of a module in `report.sections` returns.

    The page puts the headline, warnings and notes above the blocks. It ends `methods`, a
    paragraph fit for a paper, with the permutations, the adjustments and the version.
    """

    blocks: list[Block]
    methods: str


def results_table(result: Result, caption: str = "Every feature, by p-value.") -> Table:
    return Table(result.table.sort_values("p", kind="stable"), caption)


def top_features(result: Result, count: int) -> list[str]:
    """The tested features with the smallest p-values."""
    table = result.table.dropna(subset="p")
    if "statistic" in table:
        table = table.sort_values("statistic", key=abs, ascending=False, kind="stable")
    return list(table.sort_values("p", kind="stable")["feature"].drop_duplicates()[:count])


def feature_title(result: Result, feature: str) -> str:
    """The feature's id, after its gene symbol where that is known."""
    if "symbol" not in result.table:
        return feature
    symbol = result.table.loc[result.table["feature"] == feature, "symbol"].iloc[0]
    return feature if pd.isna(symbol) or symbol == feature else f"{symbol} ({feature})"
