"""`method: survival`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pydantic import Field

from permpipe.errors import InputError
from permpipe.methods.joint.analysis import JointAnalysis
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.notices import Notice
from permpipe.settings import AnyNumber, StrataColumns, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.design.samples import Samples
    from permpipe.methods.study import Study
    from permpipe.methods.survival.problem import SurvivalProblem
    from permpipe.methods.survival.status import Status
    from permpipe.result import Result

_DESCRIBED = 12  # the most columns that notes, or warnings, speak of


class Survival(SurvivalOptions, JointAnalysis):
    report = "permpipe.methods.survival.report"
    result_class = "permpipe.methods.survival.results:SurvivalResult"
    tested_key = "status"

    time: Text
    status: Text
    event: AnyNumber[Text] = ()  # required, but the error can then show the column's values
    censored: AnyNumber[Text] = ()
    strata: StrataColumns = Field(default_factory=dict)
    covariates: AnyNumber[Text] = ()
    categorical: AnyNumber[Text] = ()  # columns whose numbers are codes of groups
    continuous: AnyNumber[Text] = ()  # columns whose few numbers are meant as a slope
    subject: AnyNumber[Text] = ()

    def design(self) -> Mapping[str, Sequence[str]]:
        return {
            "time": [self.time],
            "status": [self.status],
            "strata": [*self.strata],
            "covariates": self.covariates,
            "subject": self.subject,
        }

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        # The kernel works on 32 features at a time, however few there are.
        return (features + 32) * (3 + samples * (3 + len(self.covariates)) / 10) * 1e-9

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        seconds, megabytes = super().finishing_cost(features, samples)
        cells = features * samples * (1 + len(self.covariates))  # of the Cox fits
        return 3 * seconds + cells * 1e-6, megabytes + cells * 6e-5 + (500 if megabytes else 0)

    def _status(self, samples: Samples) -> Status:
        from permpipe.methods.survival.status import Status

        return Status(samples, self.status, self.event, self.censored)

    def _times(self, samples: Samples) -> pd.Series:
        times = samples.numbers(self.time, "time")
        lines = samples.lines()[~times.between(0, float("inf"), inclusive="left")]
        if len(lines):
            raise InputError(
                f"{samples.dataset.source}, line {lines.min()}, column {times.name!r}: "
                f"{times[lines.idxmin()]:g} is no length of follow-up. Correct the cell, or empty "
                "it if the value is missing."
            )
        return times

    def _typed(self, samples: Samples, names: Sequence[str], key: str) -> pd.DataFrame:
        """Columns of the sheet, as numbers or as Categoricals."""
        coded = set(samples.columns(self.categorical, "categorical"))
        coded |= set(samples.dataset.batch_columns if key == "covariates" else ())
        slopes = set(samples.columns(self.continuous, "continuous"))

        def typed(name: str) -> pd.Series:
            if name in coded - slopes or not samples.holds_numbers(name):
                return samples.sheet[name].astype("category")
            if name not in slopes and samples.declared_levels(name):
                return samples.as_declared(name)
            return samples.numbers(name, key)

        columns = samples.columns(dict.fromkeys(names), key)
        return columns.assign(**{name: typed(name) for name in columns.columns})

    def _values(self, study: Study) -> pd.DataFrame:
        """`features` may name text columns of a table, and columns of a matrix's sheet."""
        import pandas as pd

        from permpipe.design.samples import normalise_name

        samples, dataset = study.samples, study.samples.dataset
        named = self.features if isinstance(self.features, tuple) else ()
        if dataset.kind == "table":
            return self._typed(samples, study.values(text=bool(named)).columns.tolist(), "features")
        in_sheet = set(map(normalise_name, samples.sheet.columns))
        own = [
            x for x in named if normalise_name(x) in in_sheet and x not in dataset.values.columns
        ]
        if not own:
            return study.values()
        rest = [x for x in named if x not in own]
        measured = [replace(study, features=rest).values()] if rest else []
        return pd.concat([self._typed(samples, own, "features"), *measured], axis=1)

    def prepare(self, study: Study) -> SurvivalProblem:
        from permpipe.methods.survival.cohort import cohort_of
        from permpipe.methods.survival.problem import SurvivalProblem

        samples = study.samples
        if samples.name(self.time, "time") == samples.name(self.status, "status"):
            raise InputError("`time` and `status` name the same column. Name one for each.", "time")
        times, status = self._times(samples), self._status(samples)
        cohort = cohort_of(
            self._values(study),
            times,
            status.happened,
            samples.strata(self.strata),
            self._typed(samples, self.covariates, "covariates") if self.covariates else None,
            samples.columns(self.subject, "subject") if self.subject else None,
            self.reference,
        )
        return SurvivalProblem(cohort, self, samples.dataset.annotation)

    def design_notices(self, study: Study) -> list[Notice]:
        """On the status, and on the covariates and features that are in the sheet."""
        from permpipe.design.diagnostics.suspicions import slope_of_codes

        samples, values = study.samples, self._values(study)
        columns = dict(self._typed(samples, self.covariates, "covariates").items())
        columns |= dict(values.loc[:, values.columns.isin(samples.sheet.columns)].items())
        meant, notes, doubts = samples.columns(self.continuous, "continuous"), [], []
        for name, column in columns.items():
            if column.dtype == "category":
                notes.append(samples.group_sizes(str(name)))
                doubts += samples.misspelt_groups(str(name))
                if name in values and self.reference is None:
                    by_name = column.cat.categories.is_monotonic_increasing
                    doubts += samples.other_reference(str(name)) if by_name else []
            elif name not in meant:
                doubts += slope_of_codes(samples, str(name))
        status = self._status(samples)
        return [status.note(), *notes[:_DESCRIBED], *status.warnings(), *doubts[:_DESCRIBED]]

    def headline(self, result: Result) -> str:
        given = f", given {' and '.join(self.covariates)}" if self.covariates else ""
        what = f"are associated with survival ({self.time}){given}"
        return self.discoveries(result, what) + self.headline_of_sets(result)
