"""Features that are seen in one group and never in another, as a bait's partners are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from permpipe.design.model import ModelSpec
from permpipe.design.variables import MOST_CODES, Variable
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.inputs import as_frame
from permpipe.engine.screening import LACKS_A_GROUP
from permpipe.errors import counted, listing
from permpipe.notices import Notice, warning
from permpipe.result import Result, text_column

TABLE = "one_group_only"
_SHUFFLES = 50
_Result = TypeVar("_Result", bound=Result)


def compared_groups(model: ModelSpec) -> Iterator[Variable]:
    """A factor for each tested term that has groups. A sample in none of them has the code −1."""
    if model.contrasts is not None:
        frame = model.frame()
        x, weighed = frame.predictors[0], np.any([x.columns[:, 0] for x in frame.hypotheses], 0)
        yield replace(x, values=np.where(weighed, x.values, -1))
        return
    for term in model.tested:
        coded = (x.as_factor() if _few_values(x) else x for x in term.variables)
        if groups := replace(term, variables=tuple(coded)).groups():
            yield groups


def _few_values(x: Variable) -> bool:
    return x.levels is None and len(np.unique(x.values)) <= MOST_CODES


class OneGroupOnly:
    """The features that two thirds of one group have, and no sample of another.

    No test of values can speak for them, though they may be the clearest finding. `y` has a row
    for each sample, before any are paired or averaged.
    """

    def __init__(self, y: Any, groups: Sequence[Variable]) -> None:
        self._frame, self._groups = as_frame(y), groups

    @cached_property
    def _gappy(self) -> tuple[Integers, Floats]:
        """The features that have gaps, and 1 or 0 for each of their values."""
        present = self._frame.notna().to_numpy()
        places = np.flatnonzero(~present.all(axis=0))
        return places, present[:, places].astype(float)

    @cached_property
    def table(self) -> pd.DataFrame:
        frame, (gappy, present) = self._frame, self._gappy
        rows = []
        for x in self._groups:
            seen, absent = self._by_level(x, present)
            names = np.array(x.levels)
            for j in np.flatnonzero(seen.any(axis=0) & absent.any(axis=0)):
                where = (", ".join(names[which[:, j]]) for which in (seen, absent))
                rows.append((gappy[j], x.name, *where, int(present[:, j].sum())))
        table = pd.DataFrame(sorted(rows), columns=["at", "term", "seen_in", "absent_from", "n"])
        at = table.pop("at").to_numpy(int)
        table.insert(0, "feature", text_column([str(x) for x in frame.columns[at]]))
        values = frame.iloc[:, at].apply(pd.to_numeric, errors="coerce")
        return table.assign(mean=values.astype(float).mean().to_numpy())

    @staticmethod
    def _by_level(x: Variable, present: Floats) -> tuple[Flags, Flags]:
        """Whether each feature is seen in a group, and absent from it. One sample shows neither."""
        members = (x.values == np.arange(len(x.levels or ()))[:, None]).astype(float)
        counts, sizes = members @ present, members.sum(axis=1, keepdims=True)
        return (3 * counts >= 2 * sizes) & (sizes > 1), (counts == 0) & (sizes > 1)

    def _by_chance(self) -> float:
        """How many there are on average once the samples are shuffled."""
        rng, present, total = np.random.default_rng(0), self._gappy[1], 0
        for _ in range(_SHUFFLES):
            order = rng.permutation(len(present))
            each = (self._by_level(x.at(order), present) for x in self._groups)
            total += np.any([a.any(axis=0) & b.any(axis=0) for a, b in each], axis=0).sum()
        return total / _SHUFFLES

    def warnings(self) -> list[Notice]:
        names = self.table["feature"].unique()
        if not len(names):
            return []
        chance = round(self._by_chance())
        text = (
            f"{counted(len(names), 'feature')} ({listing(names, 5)}) "
            f"{'is' if len(names) == 1 else 'are'} complete, or nearly, in one group and absent "
            f"from another{f'; shuffled labels give about {chance:,}' if chance else ''}. Without "
            "values those groups cannot be compared, yet this may be the clearest finding. The "
            f"table `{TABLE}` and the report list them."
        )
        return [warning("one-group-only", text)]

    def added_to(self, result: _Result) -> _Result:
        """With the table, and a note on each of these features' rows that has no p-value."""
        if self.table.empty:
            return result
        first, rows = self.table.drop_duplicates("feature").set_index("feature"), result.table
        said = "seen in " + first["seen_in"] + "; absent from " + first["absent_from"]
        notes = rows["feature"].map(said)
        vague = notes.notna() & rows["p"].isna() & (rows["note"] != LACKS_A_GROUP)
        rows = rows.assign(note=text_column(np.where(vague, notes, rows["note"])))
        return replace(result, table=rows, tables={**result.tables, TABLE: self.table})
