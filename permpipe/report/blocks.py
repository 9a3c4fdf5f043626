"""What a section of the report is made of. All text is escaped when the page is written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from permpipe.figures.charts import Chart
from permpipe.figures.results import p_histogram
from permpipe.report.display import Removal
from permpipe.result import Result


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Charts:
    """Side by side, up to `columns` of them. With 0 it is a tile: neighbours share their rows."""

    charts: Sequence[Chart]
    caption: str
    columns: int = 0
    # What the reader may remove from their values, in words, and the charts that then show.
    switched: tuple[str, Sequence[Chart]] | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Searchable and sortable, in the order given. A long one is paged."""

    rows: pd.DataFrame
    caption: str


@dataclass(frozen=True)
class Effect:
    """What a term's effects are, and their directions in words."""

    title: str
    up: str = ""
    down: str = ""
    columns: tuple[str, ...] = ("effect", "effect_lower", "effect_upper")  # or the first alone
    ratio: bool = False  # no effect is then 1, and not 0


@dataclass(frozen=True, eq=False)
class SheetColumn:
    """A column of the sheet: numbers, or the places of its values among `levels`."""

    name: str
    values: np.ndarray
    levels: Sequence[str] | None = None

    @classmethod
    def of(cls, column: pd.Series, first: str | None = None) -> SheetColumn:
        if pd.api.types.is_float_dtype(column) or pd.api.types.is_integer_dtype(column):
            return cls(str(column.name), column.to_numpy(float, na_value=np.nan))
        levels = sorted(column.dropna().unique(), key=lambda x: (x != first, _in_order(x)))
        codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(column, dtype=object))
        names = [f"{x:g}" if isinstance(x, float) else str(x) for x in levels]
        return cls(str(column.name), np.where(codes < 0, np.nan, codes), names)


def _in_order(level: Any) -> tuple[float, str]:
    """Codes go by their number, before all words."""
    try:
        number = float(level)
    except ValueError:
        number = np.inf
    return number if np.isfinite(number) else np.inf, str(level)


@dataclass(frozen=True)
class Term:
    """How the rows of one term are shown. A feature's values go against `x`."""

    name: str = ""
    effect: Effect | None = None
    x: SheetColumn | None = None
    colour: SheetColumn | None = None
    factors: Sequence[np.ndarray] = ()  # hidden ones, which go with the `removal` of its values


@dataclass(frozen=True, eq=False)
class Values:
    """The measurements behind an explorer's rows."""

    samples: pd.Index
    title: str = ""  # of their axis
    own: pd.DataFrame | None = None  # by default they are the dataset's, which analyses share
    joined: SheetColumn | None = None  # the pair or subject of each sample
    removal: Removal | None = None  # of the batches, which the reader may ask for


@dataclass(frozen=True, eq=False)
class Forest:
    """The studies behind the first rows of an explorer: (rows, studies), with NaN for none."""

    studies: Sequence[str]
    effects: np.ndarray
    margins: np.ndarray  # half the widths of their intervals
    title: str  # of their axis


@dataclass(frozen=True)
class Bounds:
    """The rows' `bound_rank` bounds the true discoveries of any list of them."""

    by_term: bool  # each term is a family, and no list may span two
    about: str


@dataclass(frozen=True, eq=False)
class Explorer:
    """A table of tests, best first, that is linked to plots of them all and of the chosen row.

    That row's figure is its `details`, by its `key` and term, or else is made from its
    `forest` or `values`.
    """

    rows: pd.DataFrame
    caption: str
    p_column: str
    alpha: float
    terms: Sequence[Term] = (Term(),)  # if several, they are those of the column `term`
    values: Values | None = None
    means: pd.Series | None = None  # by feature, where all are measured alike
    overview: bool = False  # a volcano and, with `means`, a mean–difference plot
    key: str = "feature"
    details: Mapping[tuple[str, str], Sequence[Chart]] = field(default_factory=dict)
    about: str = ""  # the caption of the row's figure
    confidence: float = 0.95
    forest: Forest | None = None
    bounds: Bounds | None = None


@dataclass(frozen=True, eq=False)
class Components:
    """The samples' principal components, which the reader colours by any of `columns`."""

    samples: list[str]
    scores: list[np.ndarray]  # by component
    shares: np.ndarray
    columns: Sequence[SheetColumn]
    outliers: Sequence[str]
    caption: str


@dataclass(frozen=True, eq=False)
class FactorsOfTerm:
    name: str
    scores: Sequence[np.ndarray]  # by factor
    about: Sequence[str]  # by factor
    grid: Chart  # its first layer has a cell for each column of the sheet and each factor
    columns: Sequence[int]  # the places of the grid's rows among those columns


@dataclass(frozen=True, eq=False)
class Factors:
    """Hidden factors, each of which the reader can plot against any of `columns`."""

    samples: list[str]
    columns: Sequence[SheetColumn]
    terms: Sequence[FactorsOfTerm]
    caption: str


Block = Heading | Paragraph | Charts | Table | Explorer | Components | Factors


@dataclass(frozen=True)
class Section:
    """What `section(analysis, study, result)` of a method's report returns.

    The page opens with the headline, the `summary` and the warnings. It ends `methods`, a
    paragraph fit for a paper, with the permutations, the adjustments and the version.
    """

    blocks: list[Block]
    methods: str
    summary: Sequence[str] = ()  # sentences: what was compared, and more of what was found


def by_evidence(table: pd.DataFrame) -> pd.DataFrame:
    """Many features can share the smallest p; the statistic then decides."""
    if "statistic" in table:
        table = table.sort_values("statistic", key=abs, ascending=False, kind="stable")
    return table.sort_values("p", kind="stable")


def results_table(result: Result, caption: str = "Every feature, by p-value.") -> Table:
    return Table(by_evidence(result.table), caption)


def p_value_plot(result: Result) -> Charts:
    return Charts(
        [p_histogram(result.table, result.info)],
        "With no true effect they lie level, at the dashed line. True effects pile up near 0; a "
        "hump elsewhere suggests a batch effect or a design that the test ignores.",
    )
