"""What a section of the report is made of. All text is escaped when the page is written."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from permpipe.methods.result import Result
from permpipe.plots.canvas import panels
from permpipe.plots.results import p_histogram, pooled_against_f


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


def _by_evidence(table: pd.DataFrame) -> pd.DataFrame:
    """Many features can share the smallest p; the statistic then decides."""
    if "statistic" in table:
        table = table.sort_values("statistic", key=abs, ascending=False, kind="stable")
    return table.sort_values("p", kind="stable")


def results_table(result: Result, caption: str = "Every feature, by p-value.") -> Table:
    return Table(_by_evidence(result.table), caption)


def p_value_plot(result: Result) -> Plot:
    figure, (axes,) = panels(1, size=(4.5, 2.6))
    p_histogram(axes, result.table["p"])
    return Plot(
        figure,
        "The p-values. With no true effect they lie level, at the dashed line. True effects pile "
        "up near 0; a hump elsewhere suggests a batch effect or a design that the test ignores.",
    )


def pooled_null_plot(result: Result) -> Plot:
    figure, axes = panels(2, size=(4.2, 2.6))
    pooled_against_f(axes[0], axes[1], result.tables["pooled_null"])
    return Plot(
        figure,
        "The pooled null against F({}, {}), which it follows for normal data. Where they part, "
        "the parametric p-values are off. Pooling assumes that the features share one null "
        "distribution.".format(*result.info["df"]),
    )


def top_features(result: Result, count: int) -> list[str]:
    """The tested features with the smallest p-values."""
    return list(_by_evidence(result.table.dropna(subset="p"))["feature"].drop_duplicates()[:count])


def feature_title(result: Result, feature: str) -> str:
    """The feature's id, after its gene symbol where that is known."""
    if "symbol" not in result.table:
        return feature
    symbol = result.table.loc[result.table["feature"] == feature, "symbol"].iloc[0]
    return feature if pd.isna(symbol) or symbol == feature else f"{symbol} ({feature})"
