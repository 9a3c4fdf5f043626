"""The result of a survival test, and its Kaplan–Meier charts."""

import numpy as np
import pandas as pd

from permpipe.errors import InputError, suggestion
from permpipe.figures.charts import Axis, Chart, Dash, footnotes, line, points
from permpipe.figures.results import feature_title
from permpipe.figures.style import COLOURS, colour
from permpipe.result import Result

SIDE_BY_SIDE = 6  # features
_DASHES: tuple[Dash, ...] = "solid", "dashed", "dotted"


class SurvivalResult(Result):
    """`plot` draws Kaplan–Meier curves: those of the top features, or of one."""

    def _charts(self, feature: str | None) -> list[Chart]:
        charts = curve_charts(self)
        if not charts:  # nothing could be tested
            return super()._charts(feature)
        if feature is not None and feature not in charts:
            raise InputError(
                f"No curves of {feature!r} were kept: a result has those of its {len(charts)} top "
                f"features. Test it alone to draw them. {suggestion(feature, charts)}"
            )
        return [*charts.values()][:SIDE_BY_SIDE] if feature is None else [charts[feature]]


def curve_charts(result: Result) -> dict[str, Chart]:
    """By feature, the strongest first."""
    kept = result.tables.get("kaplan_meier", pd.DataFrame({"feature": []}))
    p = result.table.drop_duplicates("feature", keep=False).set_index("feature")["p"]
    return {
        x: _chart(own, result.info["time"], feature_title(result.table, x), f"p = {p[x]:.2g}")
        for x, own in kept.groupby("feature", sort=False)
        if x in p  # the curves of two features of one name cannot be told apart
    }


def _chart(curves: pd.DataFrame, time: str, title: str, subtitle: str) -> Chart:
    """With the numbers at risk below the curves."""
    last = float(curves["time"].max()) or 1.0
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(last / 6))
    ticks = np.arange(0, last * (1 + 1e-9), steps[steps >= last / 6][0])
    layers = [footnotes([], [], 0, "at risk")]
    for i, (name, curve) in enumerate(curves.groupby("group", sort=False)):
        times, shares = np.r_[0, curve["time"]], np.r_[1, curve["survival"]]
        censored, dash = curve[curve["censored"] > 0], _DASHES[i // len(COLOURS) % len(_DASHES)]
        at_risk = np.r_[curve["at_risk"], 0][np.searchsorted(curve["time"], ticks)]
        layers += [
            line(times, shares, colour(i), dash, step=True, label=name),
            points(censored["time"], censored["survival"], colour(i), shape="tick", size=70),
            footnotes(ticks, [f"{x:,}" for x in at_risk], i + 1, name, colour(i)),
        ]
    x = Axis(time, domain=(-0.04 * last, 1.03 * last), ticks=ticks.tolist())
    return Chart(x, Axis("share without the event", domain=(-0.02, 1.03)), layers, title, subtitle)
