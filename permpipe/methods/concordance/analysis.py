"""`method: concordance`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from permpipe.errors import InputError, counted, listing
from permpipe.methods.analysis import MOST_SWEEPS, ResamplingAnalysis
from permpipe.methods.concordance.options import ConcordanceOptions
from permpipe.notices import Notice, note, warning
from permpipe.settings import OneOrMore, Text

if TYPE_CHECKING:
    from permpipe.data.dataset import Dataset
    from permpipe.design.samples import Samples
    from permpipe.methods.concordance.measurements import Measurements
    from permpipe.methods.concordance.problem import ConcordanceProblem
    from permpipe.methods.study import Study
    from permpipe.result import Result

_MEASURES = {
    "ccc": "concordance",
    "pearson": "Pearson correlation",
    "spearman": "Spearman correlation",
}
_RELATIONS = {"greater": "above", "less": "below", "two_sided": "other than"}
_PASSES_FOR_BOUND = 15  # over all permutations, as a rule fewer


class Concordance(ConcordanceOptions, ResamplingAnalysis):
    report = "permpipe.methods.concordance.report"
    finds_features = False
    finish_only = frozenset({"confidence", "test", "normality"})

    x: Text
    y: Text
    rater: Text | None = None
    subject: OneOrMore[Text] | None = None

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.x == self.y:
            raise InputError(f"`x` and `y` are both {self.x!r}. Name two measurements.", "x")
        if (self.rater is None) != (self.subject is None):
            raise InputError(
                "`rater` and `subject` go together: one column says which method made a "
                "measurement, the other on whom. Give both, or neither if `x` and `y` are columns.",
                "rater",
            )
        if self.rater is None and self.features is not None:
            raise InputError(
                "`features` has no use where `x` and `y` name the two columns. Remove it, or give "
                "`rater` and `subject`.",
                "features",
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

    def samples(self, dataset: Dataset) -> Samples:
        """In long form, the measurements by one of the two raters, and of a known subject."""
        samples = super().samples(dataset)
        if self.rater is None or self.subject is None:
            return samples
        samples = samples.complete({"rater": [self.rater]})
        raters = samples.column(self.rater, "rater")
        levels = samples.level(raters, self.x, "x"), samples.level(raters, self.y, "y")
        if shared := set(levels[0]) & set(levels[1]):
            raise InputError(
                f"`x` and `y` both name {listing(shared)}. Name two measurements.", "x"
            )
        other = ~raters.isin([*levels[0], *levels[1]])
        text = (
            f"Left out {counted(other.sum(), 'measurement')} whose {raters.name} is "
            f"{listing(sorted(raters[other].unique()), 5)}."
        )
        return samples.only(~other, note("other-raters", text)).complete({"subject": self.subject})

    def measurements(self, study: Study) -> Measurements:
        from permpipe.methods.concordance.measurements import by_rater, in_columns

        if self.rater is None or self.subject is None:
            return in_columns(study.samples, self.x, self.y)
        return by_rater(study, self.rater, self.subject, self.x, self.y)

    def prepare(self, study: Study) -> ConcordanceProblem:
        from permpipe.methods.concordance.problem import ConcordanceProblem

        measured = self.measurements(study)
        return ConcordanceProblem(measured.x, measured.y, self, measured.replicates)

    def design_notices(self, study: Study) -> list[Notice]:
        dataset, found = study.samples.dataset, list(self.measurements(study).notes)
        if self.rater is None:
            return found
        names = study.values().columns
        if dataset.kind == "table" and self.features is None and len(names) > 1:
            text = (
                f"Every numeric column is tested: {listing(names)}. If one only numbers the "
                "rows or replicates, name the measured ones under `features`."
            )
            found.append(warning("all-columns-tested", text))
        if dataset.info.get("normalization", "none") != "none" or dataset.info.get("rma"):
            text = (
                "Both measurements were normalised together, which removes shifts between them. "
                "The agreement is that of the normalised values, and can exceed that of the raw."
            )
            found.append(warning("normalized-together", text))
        return found

    def in_rounds(self) -> bool:
        return True

    def most_sweeps(self) -> int:
        """Without `rater` there is one feature."""
        by_feature = self.confidence is not None or any(self.null_value)
        return MOST_SWEEPS if by_feature and self.rater is not None else 0

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        trials = sum(2 if value and self.symmetric else 1 for value in self.null_value)
        # A part-filled tile of 32 costs as much as a full one.
        return (features * trials + 32) * (3 + samples / 3) * 1e-9

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        passes = _PASSES_FOR_BOUND if self.confidence and self.measure == "ccc" else 1
        draws = self.shared_permutations
        seconds = passes * draws * self.seconds_per_permutation(features, samples)
        megabytes = features * samples * 2e-4
        if self.test == "combined":  # the bootstrap holds at least one feature's whole null
            seconds += draws * (features * (40 + 2 * samples) + 30 * samples) * 1e-9
            megabytes += 2 * max(70, draws * 1e-5)
        if self.normality:
            seconds += features * (1e-3 + min(samples, 10_000) ** 2 * 2e-9)
        return seconds, megabytes

    def headline(self, result: Result) -> str:
        if result.table["feature"].nunique() <= 1:
            return self._headline_of_one(result)
        column, relation = result.deciding_column, _RELATIONS[self.alternative]
        found = [
            f"{relation} {value:g} in {(p <= self.alpha).sum():,} of {counted(len(p), 'feature')}"
            for value, p in result.table.dropna(subset="p").groupby("null_value")[column]
        ]
        if not found:
            return "No feature could be tested; the note column says why."
        return (
            f"The {self.measure_name} of {' and '.join(self.labels)} is shown to be "
            f"{', and '.join(found)} ({column} ≤ {self.alpha})."
        )

    def _headline_of_one(self, result: Result) -> str:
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
        offset = result.info["offset_dominates"]
        caveat = " An offset can make these too favourable." if offset else ""
        return (
            f"The {self.measure_name} of {both} is {row['estimate']:.{digits}f} ({about}): "
            f"{'; '.join(tests) or row['note']}.{caveat}"
        )
