"""`method: concordance`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from permpipe.errors import InputError, counted, listing
from permpipe.workflow.analyses.base import ResamplingAnalysis
from permpipe.workflow.settings import OneOrMore, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.methods.concordance.problem import ConcordanceProblem
    from permpipe.methods.result import Result
    from permpipe.workflow.study import Study

_MEASURES = {
    "ccc": "concordance",
    "pearson": "Pearson correlation",
    "spearman": "Spearman correlation",
}
_RELATIONS = {"greater": "above", "less": "below", "two_sided": "other than"}
_PASSES_FOR_BOUND = 15  # over all permutations, as a rule fewer


class Concordance(ResamplingAnalysis):
    finish_only: ClassVar[frozenset[str]] = frozenset({"confidence"})

    x: Text
    y: Text
    rater: Text | None = None
    subject: OneOrMore[Text] | None = None
    measure: Literal["ccc", "pearson", "spearman"] = "ccc"
    null_value: OneOrMore[Annotated[float, Field(gt=-1, lt=1)]] = Field(
        default_factory=lambda: [0.0]
    )
    alternative: Literal["greater", "less", "two_sided"] = "greater"
    symmetric: bool = True
    confidence: float | None = Field(0.95, ge=0.5, lt=1)

    @field_validator("confidence", mode="before")
    @classmethod
    def _switched_off(cls, value: Any) -> Any:
        return None if str(value).casefold() in ("off", "false", "no", "none") else value

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.x == self.y:
            raise InputError(f"`x` and `y` are both {self.x!r}. Name two measurements.")
        if (self.rater is None) != (self.subject is None):
            raise InputError(
                "`rater` and `subject` go together: one column says which method made a "
                "measurement, the other on whom. Give both, or neither if `x` and `y` are columns."
            )
        if self.rater is None and self.features is not None:
            raise InputError(
                "`features` has no use where `x` and `y` name the two columns. Remove it, or give "
                "`rater` and `subject`."
            )
        return self

    @property
    def measure_name(self) -> str:
        return _MEASURES[self.measure]

    @property
    def labels(self) -> tuple[str, str]:
        """What to call x and y: `batch 1` says more than `1`."""
        bare = self.rater is None or (self.x[:1].isalpha() and self.y[:1].isalpha())
        return (self.x, self.y) if bare else (f"{self.rater} {self.x}", f"{self.rater} {self.y}")

    def design_columns(self) -> list[str]:
        return [self.rater, *self.subject] if self.rater and self.subject else []

    def prepare(self, study: Study) -> ConcordanceProblem:
        from permpipe.methods.concordance.problem import ConcordanceProblem

        x, y = self.measurements(study, study.notes)
        problem = ConcordanceProblem(
            x,
            y,
            measure=self.measure,
            null_value=self.null_value,
            alternative=self.alternative,
            symmetric=self.symmetric,
            confidence=self.confidence,
            permutations=self.permutations,
            seed=self.seed,
        )
        incomplete = problem.subjects - problem.sizes
        if incomplete.any():
            among = f" from {counted((incomplete > 0).sum(), 'feature')}" * (len(incomplete) > 1)
            study.notes.append(f"Left out {counted(incomplete.sum(), 'incomplete pair')}{among}.")
        if study.dataset.kind == "table" and self.features is None and x.shape[1] > 1:
            study.warnings.append(
                f"Every numeric column is tested: {listing(x.columns)}. If one only numbers the "
                "rows or replicates, name the measured ones under `features`."
            )
        normalization = study.dataset.info.get("normalization", "none")
        if self.rater is not None and (normalization != "none" or study.dataset.info.get("rma")):
            study.warnings.append(
                "Both measurements were normalised together, which removes shifts between them. "
                "The agreement is that of the normalised values, and can exceed that of the raw."
            )
        return problem

    def measurements(self, study: Study, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """x and y, alike in shape: a row for each subject and a column for each feature."""
        if self.rater is not None:
            return self._by_rater(study, notes)
        x, y = self._column(study, "x"), self._column(study, "y")
        if x.name == y.name:
            raise InputError(f"`x` and `y` both name column {x.name!r}. Name two measurements.")
        name = " vs ".join(sorted([str(x.name), str(y.name)]))
        return x.to_frame(name), y.to_frame(name)

    def _column(self, study: Study, key: str) -> pd.Series:
        name, values = getattr(self, key), study.dataset.values
        if name not in values:
            try:
                name = study.column(name, key)
            except InputError as error:
                holders = [column for column, cells in study.sheet.items() if (cells == name).any()]
                if not holders:
                    raise
                raise InputError(
                    f"`{key}`: {name!r} is no column of {study.dataset.source}, but a value of "
                    f"column {holders[0]!r}. Add `rater: {holders[0]}`, and `subject` for the "
                    "column that says who was measured."
                ) from error
        return values.loc[study.sheet.index, name] if name in values else study.numbers(name, key)

    def _by_rater(self, study: Study, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        import numpy as np
        import pandas as pd

        from permpipe.methods.concordance.replicates import subject_means
        from permpipe.methods.inputs import as_levels

        raters = study.design(rater=self.rater)["rater"].iloc[:, 0]
        levels = study.level(raters, self.x, "x"), study.level(raters, self.y, "y")
        if shared := set(levels[0]) & set(levels[1]):
            raise InputError(f"`x` and `y` both name {listing(shared)}. Name two measurements.")
        other = ~raters.isin([*levels[0], *levels[1]])
        if other.any():
            notes.append(
                f"Left out {counted(other.sum(), 'measurement')} whose {raters.name} is "
                f"{listing(sorted(raters[other].unique()), 5)}."
            )
            study.sheet = study.sheet[~other]
        ids = study.design(subject=self.subject)["subject"]
        subjects, names = as_levels(ids, "subject")
        is_x = raters[ids.index].isin(levels[0]).to_numpy()
        paired = np.intersect1d(subjects[is_x], subjects[~is_x])
        if not len(paired):
            raise InputError(
                f"`subject`: no value of {listing(ids.columns)} in {study.dataset.source} occurs "
                f"with both {self.x!r} and {self.y!r}. Name the column that is the same for both "
                "measurements of a subject."
            )
        if len(paired) < len(names):
            alone = np.delete(np.array(names, object), paired)
            notes.append(f"Measured by only one of the two: {listing(alone, 5)}.")
        if len(subjects) > len(names) + len(paired):
            notes.append(
                f"Replicates were averaged: {counted(len(subjects), 'measurement')} of "
                f"{counted(len(names), 'subject')}."
            )
        values = study.values()
        x, y = (
            pd.DataFrame(
                subject_means(values.to_numpy()[rows], subjects[rows], len(names)),
                columns=values.columns,
            )
            for rows in (is_x, ~is_x)
        )
        return x, y

    def _trials(self) -> int:
        return sum(2 if value and self.symmetric else 1 for value in self.null_value)

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        # A part-filled tile of 32 costs as much as a full one.
        return (features * self._trials() + 32) * (3 + samples / 3) * 1e-9

    def work(self, features: int, samples: int) -> tuple[float, float]:
        passes = _PASSES_FOR_BOUND if self.confidence and self.measure == "ccc" else 1
        seconds = passes * self.permutations * self.seconds_per_permutation(features, samples)
        return seconds, features * samples * 2e-4

    def headline(self, result: Result) -> str:
        several = result.table["feature"].nunique() > 1
        return self._of_several(result) if several else self._of_one(result)

    def _of_several(self, result: Result) -> str:
        from permpipe.methods.result import ALPHA

        column, relation = result.deciding_column, _RELATIONS[self.alternative]
        found = [
            f"{relation} {value:g} in {(p <= ALPHA).sum():,} of {counted(len(p), 'feature')}"
            for value, p in result.table.dropna(subset="p").groupby("null_value")[column]
        ]
        if not found:
            return "No feature could be tested; the note column says why."
        return (
            f"The {self.measure_name} of {' and '.join(self.labels)} is shown to be "
            f"{', and '.join(found)} ({column} ≤ {ALPHA})."
        )

    def _of_one(self, result: Result) -> str:
        table, both = result.table, " and ".join(self.labels)
        row = table.iloc[0]
        if table["estimate"].isna().all():
            return f"{both} could not be compared: {row['note']}."
        digits = 3 if row["estimate"] < 0.995 else 5
        about = counted(row["n"], "pair")
        if self.confidence and table["lower_bound"].notna().all():
            about += f", {100 * self.confidence:g}% lower bound {row['lower_bound']:.{digits}f}"
        tests = [
            f"p = {p:.3g} for a value {_RELATIONS[self.alternative]} {value:g}"
            for value, p in table[["null_value", "p"]].dropna().to_numpy()
        ]
        doubt = " An offset can make these too favourable." * result.info["offset_dominates"]
        return (
            f"The {self.measure_name} of {both} is {row['estimate']:.{digits}f} ({about}): "
            f"{'; '.join(tests) or row['note']}.{doubt}"
        )
