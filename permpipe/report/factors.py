"""The report's part on hidden factors: what they go with, and what allowing for them changed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from permpipe.data.quality import explained_by
from permpipe.engine.arrays import Floats
from permpipe.errors import counted
from permpipe.figures.charts import Axis, Chart, cells, cloud, line, words
from permpipe.figures.results import feature_names, minus_log
from permpipe.figures.style import BLACK, GREEN, GREY, PINK, short
from permpipe.multiplicity.classical import adjusted
from permpipe.multiplicity.names import CLASSICAL
from permpipe.report.blocks import (
    Block,
    Charts,
    Factors,
    FactorsOfTerm,
    Heading,
    Paragraph,
    SheetColumn,
    Table,
)
from permpipe.result import Result

_MOST_COLUMNS, _MOST_NUMBERED = 15, 10  # rows of the grid; factors whose cells have room for text
_ROW = 24  # pixels


def _scores(rows: pd.DataFrame, samples: pd.Index) -> list[Floats]:
    """Each factor's, in the order of `samples`."""
    by_factor = rows.set_index("sample").groupby("factor")["score"]
    return [x.reindex(samples).to_numpy(float) for _, x in by_factor]


def used_factors(result: Result, samples: pd.Index) -> dict[str, list[Floats]]:
    """By term: the covariates that stand for its hidden factors."""
    if (table := result.tables.get("hidden_factors")) is None or table.empty:
        return {}
    by_term = table[table["used"]].groupby("term", sort=False)
    return {str(term): _scores(rows, samples) for term, rows in by_term}


def factor_blocks(
    result: Result, samples: pd.Index, columns: Sequence[SheetColumn], tested: Sequence[str]
) -> list[Block]:
    """`columns` are the sheet's for these `samples`, and `tested` names some of them."""
    blocks: list[Block] = [Heading("Hidden factors")]
    if not result.info["hidden_factors"]:
        blocks.append(Paragraph("No hidden factor was allowed for."))
    if (table := result.tables.get("hidden_factors")) is not None and len(table):
        columns = [x for x in columns if x.name in tested or _tells_something(x)]
        terms = [
            _of_term(str(term), rows, samples, columns, tested)
            for term, rows in table.groupby("term", sort=False)
        ]
        caption = (
            "The percentage of each factor's variance that a column of the sheet explains, beyond "
            "what its number of levels would by chance (adjusted R²). A column that explains much "
            "of a factor may belong in the model. A factor that goes with a tested column is "
            "hard to tell from its effect."
        )
        if not table["used"].all():
            caption += " A factor in brackets was found, but left in the data."
        if len(columns) > _MOST_COLUMNS:
            caption += f" The grid has the {_MOST_COLUMNS} columns that explain most."
        blocks.append(Factors([str(x) for x in samples], columns, terms, caption))
    return blocks + (_with_and_without(result) if result.info["hidden_factors"] else [])


def _tells_something(column: SheetColumn) -> bool:
    """Not a constant, nor groups so small that they all but name the samples."""
    known = column.values[np.isfinite(column.values)]
    distinct = len(np.unique(known))
    return distinct > 1 and len(known) > 3 and not (column.levels and 3 * distinct > 2 * len(known))


def _explained(column: SheetColumn, scores: Floats) -> Floats:
    """Adjusted R², from 0 up."""
    values = np.where(np.isfinite(scores).all(axis=1), column.values, np.nan)
    if not (found := explained_by(values, scores, column.levels is not None)):
        return np.full(scores.shape[1], np.nan)
    known = values[np.isfinite(values)]
    fitted = len(np.unique(known)) if column.levels else 2
    return np.maximum(1 - (1 - found[0]) * (len(known) - 1) / (len(known) - fitted), 0)


def _of_term(
    term: str,
    rows: pd.DataFrame,
    samples: pd.Index,
    columns: Sequence[SheetColumn],
    tested: Sequence[str],
) -> FactorsOfTerm:
    scores, factors = _scores(rows, samples), rows.groupby("factor")[["share", "used"]].first()
    about = [
        f"{share:.1%} of the residual variance{'' if used else '; left in the data'}"
        for share, used in factors.itertuples(index=False)
    ]
    shares = np.reshape([_explained(x, np.transpose(scores)) for x in columns], (-1, len(scores)))
    most = np.nan_to_num(shares).max(axis=1)
    order = sorted(range(len(columns)), key=lambda i: (columns[i].name not in tested, -most[i]))
    order = order[:_MOST_COLUMNS]
    percent = 100 * shares[order]
    names = [short(columns[i].name, 18) + " (tested)" * (columns[i].name in tested) for i in order]
    numbers = [str(x) if used else f"({x})" for x, used in factors["used"].items()]
    shaded = cells(percent, names, [f"factor {x}" for x in numbers], "% explained")
    layers = [shaded | {"full": 100}]
    if len(numbers) <= _MOST_NUMBERED:
        y, x = np.nonzero(np.isfinite(percent))
        layers.append(words(x, y + 8 / _ROW, [f"{value:.0f}" for value in percent[y, x]]))
    across = Axis("factor", domain=(-0.5, len(numbers) - 0.5), labels=numbers)
    down = Axis(domain=(len(names) - 0.5, -0.5), labels=names)
    grid = Chart(across, down, layers, "Factors against the sheet", height=_ROW * len(names))
    return FactorsOfTerm(term, scores, about, grid, order)


def _found(result: Result) -> tuple[pd.DataFrame, str]:
    """Whether each row is a discovery `with` and `without` the factors, and by which rule."""
    table, info = result.table, result.info
    # Only each row's p is known without the factors, so the joint null's adjustments are not.
    methods = [x if x in CLASSICAL else "bh" for x in info.get("adjust", ())[:1]]
    column, found = "_".join(["p", *methods]), {}
    for name, p in (("with", "p"), ("without", "p_without_factors")):
        rows = table[["term"]].assign(p=table[p])
        rows = adjusted(rows, methods, by=info.get("family"), weights=table.get("weight"))[0]
        found[name] = rows[column] <= result.alpha
    return pd.DataFrame(found), f"{column} ≤ {result.alpha}"


def _with_and_without(result: Result) -> list[Block]:
    table, (found, rule) = result.table, _found(result)
    kinds = {
        "both": found["with"] & found["without"],
        "only with": found["with"] & ~found["without"],
        "only without": ~found["with"] & found["without"],
    }
    counts = found.add_suffix(" factors").assign(**kinds).groupby(table["term"], sort=False).sum()
    kinds = {"neither": ~found.any(axis=1), **kinds}
    names, several = feature_names(table), len(counts) > 1
    names = names + "\n" + table["term"] if several else names
    p = minus_log(table["p_without_factors"]), minus_log(table["p"])
    charts = [_against("−log10 p", *p, kinds, names)]
    if table["effect"].notna().any():
        effects = (table[x].to_numpy(float) for x in ("effect_without_factors", "effect"))
        charts.append(_against("effect", next(effects), next(effects), kinds, names))
    caption = (
        f"Each point is a test{', and all terms are shown' if several else ''}. On the dashed "
        "line, the factors changed nothing. Colours say which analysis found it."
    )
    about = (
        f"Discoveries ({rule}) with the hidden factors and without them. Choose between the two "
        "by the design, and not by which finds more."
    )
    return [Table(counts.reset_index(), about), Charts(charts, caption, 2)]


def _against(
    what: str, x: Floats, y: Floats, kinds: Mapping[str, pd.Series], names: pd.Series
) -> Chart:
    looks = (GREY, "circle"), (BLACK, "circle"), (PINK, "diamond"), (GREEN, "square")
    known, layers = np.isfinite(x) & np.isfinite(y), []
    for (label, rows), (colour, shape) in zip(kinds.items(), looks, strict=True):
        if (own := rows.to_numpy() & known).any():
            style = {"shape": shape, "opacity": 0.6, "size": 12 if own.sum() > 300 else 28}
            label = f"{label} ({own.sum():,})"
            layers.append(cloud(x[own], y[own], names[own], colour, label=label, **style))
    if known.any():
        ends = [max(x[known].min(), y[known].min()), min(x[known].max(), y[known].max())]
        layers.append(line(ends, ends, BLACK, "dashed", width=1))
    axes = Axis(f"{what} without the factors"), Axis(f"{what} with them")
    return Chart(*axes, layers, f"With and without: {what}", height=260)


def _how_many(result: Result) -> str:
    """Terms may differ in their number."""
    most, table = result.info["hidden_factors"], result.tables["hidden_factors"]
    used = table[table["used"]].groupby("term")["factor"].nunique()
    alike = (used == most).sum() == result.table["term"].nunique()
    return f"{'' if alike else 'up to '}{counted(most, 'hidden factor')}"


def factor_findings(result: Result) -> list[str]:
    """For the summary."""
    if not result.info.get("hidden_factors"):
        return []
    found, rule = _found(result)
    without = result.table.loc[found["without"], "feature"].nunique()
    return [
        f"The test allows for {_how_many(result)}; with none, "
        f"{counted(without, 'feature')} would have {rule}."
    ]


def factors_sentence(result: Result) -> str:
    """For the methods paragraph, with its leading space."""
    if "hidden_factors" not in result.info:
        return ""
    if not result.info["hidden_factors"]:
        return " Hidden factors were looked for in the residuals, and none was allowed for."
    return (
        f" The test allowed for {_how_many(result)} (Wang, Zhao, Hastie and Owen "
        "2017). Factors were estimated from the residuals, and their part in each effect by robust "
        "regression across features; both steps were repeated in each draw of the null."
    )
