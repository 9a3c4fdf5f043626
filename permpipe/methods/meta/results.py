"""The result of a meta-analysis, and its forest plots."""

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats
from permpipe.engine.moderation import t_quantile
from permpipe.errors import InputError, suggestion
from permpipe.figures.charts import Chart
from permpipe.figures.forest import studies_chart
from permpipe.figures.results import feature_title
from permpipe.result import Result

_MOST_PANELS = 12


class MetaResult(Result):
    """`plot(gene)` draws a forest plot for each of its terms. It takes an id or a symbol."""

    def _charts(self, feature: str | None) -> list[Chart]:
        if feature is None:
            return super()._charts(None)
        table = self.table[self.table["studies"] > 0] if len(self.table) else self.table
        names = table.filter(["feature", "symbol"])
        rows = table[table["feature"] == feature]
        if rows.empty:
            rows = table[(names.map(lambda x: str(x).casefold()) == feature.casefold()).any(axis=1)]
        if rows.empty:
            known = names.melt()["value"].dropna().unique()
            raise InputError(f"No study has an effect of {feature!r}. {suggestion(feature, known)}")
        return [self._forest(row) for _, row in rows[:_MOST_PANELS].iterrows()]

    def _forest(self, row: pd.Series) -> Chart:
        own = self.tables["study_effects"]
        own = own[(own["feature"] == row["feature"]) & (own["term"] == row["term"])]
        values = own["effect"].to_numpy() + np.outer([0, -1, 1], margins(own, self))
        summary = row[["effect", "effect_lower", "effect_upper"]].to_numpy(float)
        titles = feature_title(self.table, row["feature"]), row["term"]
        return studies_chart(list(own["study"]), values.T, summary, self.info["measure"], *titles)


def margins(effects: pd.DataFrame, result: Result) -> Floats:
    """Half the widths of the intervals of some rows of `study_effects`."""
    df = effects["df"].to_numpy().round(3)  # so that few quantiles are needed
    return np.asarray(t_quantile(result.info["confidence"], df) * effects["se"])
