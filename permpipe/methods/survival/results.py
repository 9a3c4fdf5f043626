"""The result of a survival test, and the charts of its curves."""

import numpy as np
import pandas as pd

from permpipe.errors import InputError, suggestion
from permpipe.figures.charts import Axis, Chart, Dash, Layer, footnotes, line, points, upright
from permpipe.figures.results import feature_title
from permpipe.figures.style import COLOURS, colour, short
from permpipe.result import Result

SIDE_BY_SIDE = 6  # features
_DASHES: tuple[Dash, ...] = "solid", "dashed", "dotted"


class SurvivalResult(Result):
    """`plot` draws the curves of survival or of incidence: of the top features, or of one."""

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
    tables, table = result.tables, result.table
    kept = tables.get("kaplan_meier", tables.get("cumulative_incidence"))
    # The curves of two features of one name cannot be told apart.
    twice = table.loc[table.duplicated(["feature", "term"]), "feature"]
    if kept is None or (kept := kept[~kept["feature"].isin(twice)]).empty:
        return {}
    limit = tables["groups"].get("restricted_to") if "groups" in tables else None
    marks = [] if limit is None else [upright(limit.iloc[0])]
    return {
        str(x): _chart(own, result.info["time"], feature_title(table, x), _p(table, x), marks)
        for x, own in kept.groupby("feature", sort=False)
    }


def _p(table: pd.DataFrame, feature: object) -> str:
    rows = table[table["feature"] == feature].dropna(subset="p")
    row = rows.loc[rows["p"].idxmin()]
    text = (
        f"{'one-sided ' * (row.get('alternative', 'two_sided') != 'two_sided')}p = {row['p']:.2g}"
    )
    text += " at the margin" if pd.notna(row.get("margin")) else ""
    plain = len(rows) == 1 and row["term"].startswith(row["feature"])
    return text if plain else f"{'least ' * (len(rows) > 1)}{text}, for {short(row['term'])}"


def _chart(curves: pd.DataFrame, time: str, title: str, subtitle: str, marks: list[Layer]) -> Chart:
    """With the numbers at risk below the curves."""
    last = float(curves["time"].max()) or 1.0
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(last / 6))
    ticks = np.arange(0, last * (1 + 1e-9), steps[steps >= last / 6][0])
    layers = [footnotes([], [], 0, "at risk"), *marks]
    share, start, y = "survival", 1, Axis("share without the event", domain=(-0.02, 1.03))
    if "incidence" in curves:
        top = min(1.03, 1.15 * curves["incidence"].max())
        share, start, y = "incidence", 0, Axis("cumulative incidence", domain=(-0.02 * top, top))
    for i, (name, curve) in enumerate(curves.groupby("group", sort=False)):
        times, shares = np.r_[0, curve["time"]], np.r_[start, curve[share]]
        censored, dash = curve[curve["censored"] > 0], _DASHES[i // len(COLOURS) % len(_DASHES)]
        at_risk = np.r_[curve["at_risk"], 0][np.searchsorted(curve["time"], ticks)]
        layers += [
            line(times, shares, colour(i), dash, step=True, label=name),
            points(censored["time"], censored[share], colour(i), shape="tick", size=70),
            footnotes(ticks, [f"{x:,}" for x in at_risk], i + 1, name, colour(i)),
        ]
    x = Axis(time, domain=(-0.04 * last, 1.03 * last), ticks=ticks.tolist())
    return Chart(x, y, layers, title, subtitle)
