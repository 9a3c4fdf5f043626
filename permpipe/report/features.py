"""What the sections of methods that test features have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.data.quality import feature_means
from permpipe.errors import counted
from permpipe.figures.results import feature_names
from permpipe.figures.style import short
from permpipe.report.blocks import Effect, Explorer, SheetColumn, Term, Values, by_evidence
from permpipe.report.bounds import bounds_of
from permpipe.result import Result

_FEW = 10  # features; fewer are read from the table
_MOST_NAMED = 8


def logarithm(dataset: Dataset) -> str:
    """Its name, if a difference is a log fold change. Shares, as of methylation, have none."""
    if dataset.kind != "matrix":
        return ""
    if dataset.info.get("log2") or dataset.info.get("rma"):
        return "log2"
    if base := dataset.info.get("log_base"):
        return "natural log" if base == np.e else f"log{base:g}"
    if dataset.info.get("quantity") == "counts":  # too small for `log2: auto`
        return ""
    quantiles = dataset.tables["quantiles"]
    shares = quantiles["q05"].min() >= 0 and quantiles["q95"].max() <= 1
    return "log2" if not shares and _came_logged(dataset) else ""


def _came_logged(dataset: Dataset) -> bool:
    return any(x.code == "logged-already" for x in dataset.notes)


def _change(dataset: Dataset) -> str:
    return f"{log} fold change" if (log := logarithm(dataset)) else "difference"


def difference(dataset: Dataset, level: str, reference: str) -> Effect:
    what = _change(dataset)
    level, reference = short(level), short(reference)
    return Effect(f"{what}, {level} vs {reference}", f"higher in {level}", f"higher in {reference}")


def largest_gap(dataset: Dataset, rows: pd.DataFrame, means: pd.DataFrame) -> Effect:
    """Three or more groups have no one effect. Adds the range of their `means` to `rows`."""
    rows.insert(list(rows).index("n") + 1, "range_of_means", means.max(axis=1) - means.min(axis=1))
    return Effect(f"largest {_change(dataset)} between groups", columns=("range_of_means",))


def joined_labels(columns: pd.DataFrame, separator: str = ", ") -> pd.Series:
    """Several columns of a sheet as one."""
    first, *rest = (x for _, x in columns.items())
    labels = first.str.cat(rest, sep=separator) if rest else first
    return labels.rename(" and ".join(columns))


def values_of(
    dataset: Dataset,
    samples: pd.Index,
    own: pd.DataFrame | None = None,
    joined: pd.Series | None = None,
) -> Values:
    title = f"{logarithm(dataset)} value".strip() if dataset.kind == "matrix" else ""
    return Values(samples, title, own, None if joined is None else SheetColumn.of(joined))


def explorer(
    result: Result, dataset: Dataset, samples: pd.Index, terms: Sequence[Term], **parts: Any
) -> Explorer:
    """Only features that are measured alike can share a volcano."""
    rows = parts.pop("rows") if "rows" in parts else by_evidence(result.table)
    overview = dataset.kind == "matrix" and rows["p"].count() >= _FEW
    caption = parts.pop("caption", "Every feature, by p-value.")
    if _came_logged(dataset) and any(x.effect and "log2" in x.effect.title for x in terms):
        caption += " The values came logged, and their base is taken to be 2."
    return Explorer(
        rows,
        caption,
        result.deciding_column,
        result.alpha,
        terms,
        means=feature_means(dataset.values, samples) if overview else None,
        overview=overview,
        confidence=result.info.get("confidence", 0.95),
        bounds=bounds_of(result.info),
        **parts,
    )


def abridged(names: Sequence[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def compared(x: SheetColumn, dataset: Dataset) -> str:
    """`79 samples by subtype: NEG (42), BCR/ABL (37).`"""
    total = counted(len(x.values), "sample" if dataset.kind == "matrix" else "row")
    if x.levels is None:
        return f"{total}, with {x.name} from {x.values.min():g} to {x.values.max():g}."
    sizes = np.bincount(x.values.astype(int), minlength=len(x.levels))
    groups = [f"{short(name)} ({size:,})" for name, size in zip(x.levels, sizes, strict=True)]
    return f"{total} by {x.name}: {abridged(groups, _MOST_NAMED)}."


def findings(block: Explorer) -> list[str]:
    """Which way the discoveries go, and the names of the first."""
    rows = block.rows
    found = rows[rows[block.p_column] <= block.alpha]
    if found.empty:
        least = rows[block.p_column].min()
        return [f"The smallest {block.p_column} is {least:.2g}."] if pd.notna(least) else []
    sentences = []
    for term in block.terms[:_MOST_NAMED] if block.overview else ():
        own, lead, effect = found, "", term.effect
        if len(block.terms) > 1:
            own, lead = found[found["term"] == term.name], f"{term.name}: "
        if effect and effect.up and len(own):
            signs = np.sign(own[effect.columns[0]] - effect.ratio)
            up, down = (signs > 0).sum(), (signs < 0).sum()
            sentences.append(f"{lead}{up:,} {effect.up}, {down:,} {effect.down}.")
        elif lead:
            sentences.append(f"{lead}{len(own):,} found.")
    names = feature_names(found).drop_duplicates()
    if rows["feature"].nunique() > 1:
        lead = "Strongest" if len(names) > 5 else "Found"
        sentences.append(f"{lead}: {', '.join(map(short, names[:5]))}.")
    return sentences
