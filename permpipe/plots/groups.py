"""Values by group."""

from typing import Any

import numpy as np
import pandas as pd

from permpipe.plots.canvas import colour, short


def strip(axes: Any, values: pd.Series, labels: pd.Series, title: str) -> None:
    """Each sample as a dot, and each group's mean as a bar."""
    groups = list(values.groupby(labels, sort=True))
    for place, (_, group) in enumerate(groups):
        group = group[np.isfinite(group)]
        spread = (np.arange(len(group)) * 0.618034 % 1 - 0.5) * 0.5
        size = 12 if len(values) < 300 else 3
        axes.scatter(place + spread, group, s=size, color=colour(place), alpha=0.7, linewidths=0)
        axes.hlines(group.mean(), place - 0.35, place + 0.35, color="black", linewidth=1.2)
    names = [short(name, 16) for name, _ in groups]
    slanted = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > 26 else {}
    axes.set_xticks(range(len(groups)), names, **slanted)
    axes.set_title(short(title, 36))
