"""What `hidden_factors` does to a problem: each term's test, and what the result says of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.subjects import Subjects
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.inputs import as_frame, as_matrix
from permpipe.errors import Unsupported, counted
from permpipe.methods.model.data import FurtherData
from permpipe.methods.null_f.hidden.factors import Estimator, Spectrum
from permpipe.methods.null_f.hidden.term import FactorTest
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.signs.model import FittedModel
from permpipe.methods.null_f.signs.term import TermTest
from permpipe.notices import Notice, note
from permpipe.result import Result, text_column

_COLUMNS = {"term": str, "factor": int, "sample": str, "score": float, "share": float, "used": bool}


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
        fit, usable = plain.model.dataset
        chosen = usable & (fit.residuals.df == plain.term.df[1]) & (fit.residuals.squares > 0)
        wanted, df = self._options.hidden_factors, plain.term.df[1]
        count = df // 3 if wanted == "auto" else wanted
        if chosen.sum() < 100 or df - count <= plain.term.df[0]:
            if wanted != "auto":
                raise Unsupported(
                    "`hidden_factors`: too few features or samples.", "hidden_factors"
                )
            count = 0
        text = f"{plain.term.name} is tested beside {counted(count, 'hidden factor')}."
        self.notes.append(note("hidden-factors", text, "hidden_factors"))
        if not count:
            return plain
        spectrum, tested = Spectrum(fit, chosen), plain.basis.tested[..., 0]
        estimator = Estimator(spectrum, count)
        axes, along = estimator.observed(tested)
        scores = axes + tested.T @ along.T
        self._record(plain, scores, spectrum.sizes / spectrum.sizes.sum(), count)
        return FactorTest(plain, estimator, scores, self._options)

    def _record(self, plain: TermTest, scores: Floats, shares: Floats, used: int) -> None:
        self._most = max(self._most, used)
        rows = self._rows(plain.model)
        samples = text_column(as_frame(self._y).index[rows >= 0].map(str).tolist())
        for number, score in enumerate(scores[rows[rows >= 0]].T):
            # An eigenvector has no sign of its own.
            score = score / score.std(ddof=1) * (1 if np.sum(score**3) >= 0 else -1)
            columns = plain.term.name, number + 1, samples, score, shares[number], number < used
            self._tables.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))))

    def _rows(self, model: FittedModel) -> Integers:
        """The row of the model that stands for each sample, or −1."""
        if not model.reduced:
            return np.arange(model.design.size)
        subjects = Subjects.of(self._y, self._data.subject).rows
        weights = np.abs(as_matrix(model.reduced.rows(np.eye(model.stated.samples)))[0].T)
        weights = np.nan_to_num(weights)
        weights += 1e-6 * subjects.sums(weights)[subjects.codes]  # a slope skips its middle visit
        return np.where(weights.any(axis=1), weights.argmax(axis=1), -1)

    def added_to(self, result: Result) -> Result:
        table = result.table
        for name in ("effect", "p"):
            column = f"{name}_without_factors"
            own = table["term"].isin([x.term.name for x in self.tests if isinstance(x, FactorTest)])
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
        )
