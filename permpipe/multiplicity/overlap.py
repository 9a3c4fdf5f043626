"""Which features several lists of discoveries share, and in which direction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, suggestion
from permpipe.figures.charts import Chart
from permpipe.figures.overlap import DOWN, FOUND, UP, effects_chart, upset
from permpipe.figures.results import feature_names
from permpipe.result import Result, text_column

_MOST_DRAWN = 30  # lists
_MOST_PAIRS = 6


@dataclass(frozen=True, eq=False)
class Calls:
    """What one term of one analysis decided. `rows` has each `feature`'s `call`, `effect`, `p`."""

    name: str
    analysis: str
    term: str
    rule: str
    rows: pd.DataFrame


def parts_of(result: Result) -> list[str]:
    """The columns that tell a feature's rows apart.

    With one row for each feature, `term` only describes the row, and may differ between them.
    """
    table = result.table
    if not table["feature"].duplicated().any():
        return []
    wanted = dict.fromkeys(["term", result.info.get("family", "term")])
    return [x for x in wanted if x in table and table[x].nunique() > 1]


def discoveries_of(result: Result) -> tuple[list[list[str]], bool]:
    """Its features and then its sets, the strongest first, and whether their names tell them apart.

    Each is its name, and then its term or whatever else its row has.
    """
    found, plain, column = [], True, result.deciding_column
    for table, key in ((result.table, "feature"), (result.combined, "set")):
        if table is not None and {key, column} <= set(table):
            parts = ["term", result.info.get("family") if key == "feature" else "method"]
            parts = [x for x in dict.fromkeys(parts) if x in table]
            rows = table[table[column] <= result.alpha].sort_values("p", kind="stable")
            found += [list(map(str, row)) for row in rows[[key, *parts]].to_numpy()]
            plain &= not table[key].duplicated().any()
    return found, plain


def calls_of(analysis: str, result: Result, directions: pd.Series) -> list[Calls]:
    """One for each term, by the result's own adjustment and alpha."""
    table, keys = result.table, parts_of(result)
    p = table.get(result.deciding_column, table["p"])  # an empty result has no adjusted column
    call = directions.where(directions.isin([UP, DOWN]), FOUND).where(p <= result.alpha, 0)
    rows = table.filter(["feature", "symbol"]).assign(
        call=call.where(p.notna()), effect=table.get("effect", np.nan), p=table["p"]
    )
    rule = f"{result.deciding_column} ≤ {result.alpha}" if len(table) else ""
    groups: Any = table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]
    found = []
    for values, own in groups:
        parts = [
            str(x) if key == "term" else f"{key} {x:g}" if isinstance(x, float) else f"{key} {x}"
            for key, x in zip(keys, values, strict=True)
        ]
        terms = own["term"].unique() if "term" in own else []
        term = str(terms[0]) if len(terms) == 1 else ""
        name = " / ".join(filter(None, [analysis, *parts]))
        found.append(Calls(name, analysis, term, rule, rows.loc[own.index]))
    return found


class Overlap:
    """`table` has a row for each feature, and a column for each term of each analysis.

    A cell is 1 for up, -1 for down, 2 for found with no direction, 0 for not found, and null for
    not tested. `counts` describes those columns, `pairs` compares every two, and `intersections`
    counts the features of each pattern.
    """

    def __init__(self, lists: Sequence[Calls], order: Iterable[str] = ()) -> None:
        """The features in `order` come first."""
        self.lists: dict[str, Calls] = {}
        for own in lists:
            name = own.name
            while name in self.lists or name in ("feature", "symbol", "features"):
                name += "_"
            self.lists[name] = own
        about = pd.concat([x.rows.filter(["feature", "symbol"]) for x in lists])
        first = pd.Series(text_column(list(order)))
        codes = pd.factorize(pd.concat([first, about["feature"]]))[0][len(first) :]
        _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
        self._about = about.iloc[firsts].reset_index(drop=True)
        ends = np.cumsum([len(x.rows) for x in lists])
        self._places = dict(zip(self.lists, np.split(places, ends[:-1]), strict=True))
        self.calls = self.column("call").astype(np.float32)  # NaN where not tested

    def column(self, name: str, lists: Iterable[str] | None = None) -> pd.DataFrame:
        """The results' `effect` or `p`, in the rows and columns of `table`."""
        columns = {}
        for own in self.lists if lists is None else lists:
            columns[own] = np.full(len(self._about), np.nan)
            columns[own][self._places[own]] = self.lists[own].rows[name]
        return pd.DataFrame(columns)

    @cached_property
    def table(self) -> pd.DataFrame:
        return pd.concat([self._about, self.calls.astype("Int8")], axis=1)

    @cached_property
    def counts(self) -> pd.DataFrame:
        calls = self.calls
        described = {
            key: [getattr(x, key) for x in self.lists.values()]
            for key in ("analysis", "term", "rule")
        }
        sums = {"tested": calls.notna(), "found": calls.abs() > 0}
        sums |= {"up": calls == UP, "down": calls == DOWN}
        table = pd.DataFrame(described | {key: x.sum() for key, x in sums.items()})
        return table.rename_axis("name").reset_index()

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A feature that one of the two did not test is counted apart from those it missed."""
        calls = self.calls.to_numpy()
        a, b = np.triu_indices(len(self.lists), 1)

        def both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return (first.T.astype(float) @ second.astype(float))[a, b].astype(int)

        tested, found, missed = ~np.isnan(calls), np.abs(calls) > 0, calls == 0
        up, down = calls == UP, calls == DOWN
        return pd.DataFrame(
            {
                "first": self.calls.columns[a],
                "second": self.calls.columns[b],
                "tested_in_both": both(tested, tested),
                "shared": both(found, found),
                "same_direction": both(up, up) + both(down, down),
                "opposite_direction": both(up, down) + both(down, up),
                "only_first": both(found, missed),
                "only_second": both(missed, found),
                "untested_in_second": both(found, ~tested),
                "untested_in_first": both(~tested, found),
            }
        )

    @cached_property
    def intersections(self) -> pd.DataFrame:
        """Each pattern of `table` that has a discovery, with its number of `features`."""
        calls = self.table[list(self.lists)][(self.calls.abs() > 0).any(axis=1)]
        return calls.value_counts(dropna=False).rename("features").reset_index()

    @cached_property
    def drawn(self) -> list[str]:
        """The lists that tested something, or of very many those that found most."""
        counts = self.counts[self.counts["tested"] > 0]
        return counts.nlargest(_MOST_DRAWN, "found").sort_index()["name"].tolist()

    def drawn_pairs(self) -> pd.DataFrame:
        """Those that share most come first."""
        pairs = self.pairs[self.pairs[["first", "second"]].isin(self.drawn).all(axis=1)]
        return pairs.sort_values("shared", ascending=False, kind="stable")

    def upset(self) -> list[Chart]:
        calls = self.calls[self.drawn]
        return [upset(calls)] if (calls.abs() > 0).any(axis=None) else []

    def effects(self, titles: dict[str, str]) -> list[Chart]:
        """Of the pairs that share most. `titles` say what the effects of a list are."""
        effects = self.column("effect", self.drawn).where(self.calls[self.drawn].notna())
        known, names, charts = np.isfinite(effects), feature_names(self._about), list[Chart]()
        for pair in self.drawn_pairs()[["first", "second"]].to_numpy().tolist():
            if len(charts) < _MOST_PAIRS and known[pair].all(axis=1).any():
                own = [titles.get(x, "") for x in pair]
                charts.append(effects_chart(effects[pair], self.calls[pair], names, own))
        return charts

    def plot(self, first: str | None = None, second: str | None = None) -> Any:
        """A matplotlib figure: the UpSet figure, or the effects of two columns of `table`."""
        from permpipe.figures.drawing import draw  # matplotlib takes a second to load

        if first is None and second is None:
            charts, lack = self.upset(), "Nothing was found, so there is no overlap to draw."
        else:
            for name in (x for x in (first, second) if x not in self.lists):
                hint = suggestion(str(name), self.lists)
                raise InputError(f"Name two columns of `.table`: {name!r} is none. {hint}")
            pair = Overlap([self.lists[str(first)], self.lists[str(second)]])
            charts = pair.effects({})
            lack = f"No feature has an `effect` in both {first!r} and {second!r}."
        if not charts:
            raise InputError(lack)
        return draw(charts)

    def __repr__(self) -> str:
        shown = self.counts.drop(columns=["analysis", "term"]), self.drawn_pairs().head(10)
        return "\n\n".join(x.to_string(index=False) for x in shown if len(x))
