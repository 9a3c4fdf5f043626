"""The fits of one analysis, one for each sensitivity, prior and total, and how they are named."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import pandas as pd

from permpipe.methods.duration.options import DurationOptions, Sensitivity, TotalEpisodes

# The columns that tell fits apart. A table has the last two only where they vary.
LABELS = ("sensitivity", "prior", "total_prior")


class Variant(NamedTuple):
    sensitivity: Sensitivity
    prior: str
    total: TotalEpisodes | None


def variants(options: DurationOptions) -> dict[Variant, dict[str, float | str]]:
    """Every combination, with its values of the `LABELS`."""
    numeric = all(line.constant for line in options.sensitivity)
    labelled = {}
    for line, prior, total in product(options.sensitivity, options.prior, options.total_episodes):
        labels: dict[str, float | str] = {"sensitivity": line.start if numeric else str(line)}
        if len(options.prior) > 1:
            labels["prior"] = prior
        if len(options.total_episodes) > 1:
            labels["total_prior"] = str(total or "none")
        labelled[Variant(line, prior, total)] = labels
    return labelled


def sensitivity_text(label: float | str) -> str:
    """A value of a table's `sensitivity` column, as `str` gives it of a Sensitivity."""
    return label if isinstance(label, str) else f"{label:.12g}"


def name_of(labels: Mapping[str, float | str]) -> str:
    """`sensitivity 0.8, prior linear_walk, total (mean 900, sd 90)`."""
    parts = [f"sensitivity {sensitivity_text(labels['sensitivity'])}"]
    if "prior" in labels:
        parts.append(f"prior {labels['prior']}")
    if total := labels.get("total_prior"):
        parts.append("no total" if total == "none" else f"total ({total})")
    return ", ".join(parts)


def by_variant(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The name and the rows of each fit in one of a result's tables."""
    columns = [name for name in LABELS if name in table]
    for values, rows in table.groupby(columns, sort=False):
        yield name_of(dict(zip(columns, values, strict=True))), rows
