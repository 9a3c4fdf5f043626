"""What `hidden_factors` does to a problem: each term's test, and what the result says of it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.subjects import Subjects
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.hidden.choice import Choice
from permpipe.methods.null_f.hidden.term import FactorTest
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.model import FittedModel
from permpipe.methods.null_f.signs.term import TermTest
from permpipe.multiplicity.classical import adjust_pvalues
from permpipe.notices import Notice, warning
from permpipe.result import Result, text_column

_FEWEST_LOST, _SHARE_LOST = 10, 0.25
_COLUMNS = {"term": str, "factor": int, "sample": str, "score": float, "share": float, "used": bool}


def model_rows(model: FittedModel, y: Any, data: FurtherData) -> Integers:
    """The row of the model that stands for each sample, or −1."""
    if not model.reduced:
        return np.arange(model.design.size)
    subjects = Subjects.of(y, data.subject).rows
    weights = model.reduced.rows(np.eye(model.stated.samples))
    weights = np.nan_to_num(np.abs(as_matrix(weights)[0].T))
    weights += 1e-6 * subjects.sums(weights)[subjects.codes]  # a slope skips its middle visit
    return np.where(weights.any(axis=1), weights.argmax(axis=1), -1)


class Allowance:
    def __init__(
        self, y: Any, plain: list[TermTest], options: NullFOptions, data: FurtherData
    ) -> None:
        self._y, self._options, self._data = y, options, data
        self.notes: list[Notice] = []
        self.warnings: list[Notice] = []
        self._tables: list[pd.DataFrame] = []
        self._most = 0
        self.tests = [self._test(x) for x in plain]

    def _test(self, plain: TermTest) -> TermTest:
        choice = Choice(plain, self._options.hidden_factors, bool(self._options.moderate))
        for notice in choice.notices:
            (self.notes if notice.level == "note" else self.warnings).append(notice)
        found, used = choice.found, choice.used
        if found is None:
            return plain
        scores, count = found.scores(choice.tested), used.count if used else 0
        if used and used is not found:
            scores[:, :count] = used.scores(choice.tested)
        self._record(plain, scores, found.spectrum.shares, count)
        return FactorTest(plain, used, scores[:, :count], self._options) if used else plain

    def _record(self, plain: TermTest, scores: Floats, shares: Floats, used: int) -> None:
        self._most = max(self._most, used)
        rows = model_rows(plain.model, self._y, self._data)
        samples = text_column(as_frame(self._y).index[rows >= 0].map(str).tolist())
        for number, score in enumerate(scores[rows[rows >= 0]].T):
            # An eigenvector has no sign of its own.
            score = score / score.std(ddof=1) * (1 if np.sum(score**3) >= 0 else -1)
            columns = plain.term.name, number + 1, samples, score, shares[number], number < used
            self._tables.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))))

    def added_to(self, result: Result) -> Result:
        table = result.table
        own = table["term"].isin([x.term.name for x in self.tests if isinstance(x, FactorTest)])
        for name in ("effect", "p"):
            column = f"{name}_without_factors"
            values = table[name].mask(own, table.get(column))
            table = table.drop(columns=column, errors="ignore")
            table.insert(list(table).index("note"), column, values)
        empty = pd.DataFrame(columns=[*_COLUMNS]).astype(_COLUMNS)
        factors = pd.concat(self._tables or [empty], ignore_index=True)
        return replace(
            result,
            table=table,
            info=result.info | {"hidden_factors": self._most},
            tables={**result.tables, "hidden_factors": factors},
            warnings=(*result.warnings, *_of_losses(table, self._options.alpha)),
        )


def _of_losses(table: pd.DataFrame, alpha: float) -> Iterator[Notice]:
    """No rule can tell every effect from a batch, so the user is told when much hangs on it."""
    for term, rows in table.dropna(subset=["p", "p_without_factors"]).groupby("term", sort=False):
        now, before = (adjust_pvalues(rows[x], "bh") <= alpha for x in ("p", "p_without_factors"))
        if (lost := (before & ~now).sum()) >= max(_FEWEST_LOST, _SHARE_LOST * before.sum()):
            text = (
                f"For {term}, {lost:,} of the {before.sum():,} features that BH finds without the "
                "hidden factors are not found with them. Either a batch made those, or the factors "
                "have taken a part of the effect. Compare the factors with what you know of the "
                "samples."
            )
            yield warning(
                "hidden-factors-remove-discoveries", text, "hidden_factors", brief=str(term)
            )
