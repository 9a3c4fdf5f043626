"""`method: survival`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from permpipe.design.expressions import formula_names
from permpipe.errors import InputError, counted, listing
from permpipe.methods.joint.analysis import JointAnalysis
from permpipe.methods.survival.options import EACH, SurvivalOptions
from permpipe.notices import Notice
from permpipe.settings import AnyNumber, StrataColumns, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.data.dataset import Dataset
    from permpipe.design.samples import Samples
    from permpipe.methods.study import Study
    from permpipe.methods.survival.problem import SurvivalProblem
    from permpipe.methods.survival.status import Status
    from permpipe.result import Result

_DESCRIBED = 12  # the most columns that notes, or warnings, speak of
_NAMED = 3  # the most terms that a headline names


class Survival(SurvivalOptions, JointAnalysis):
    report = "permpipe.methods.survival.report"
    result_class = "permpipe.methods.survival.results:SurvivalResult"
    tested_key = "status"

    time: Text
    status: Text
    event: AnyNumber[Text] = ()  # required, but the error can then show the column's values
    censored: AnyNumber[Text] = ()
    competing: AnyNumber[Text] = ()
    entry: Text | None = None
    strata: StrataColumns = Field(default_factory=dict)
    covariates: AnyNumber[Text] = ()
    categorical: AnyNumber[Text] = ()  # columns whose numbers are codes of groups
    continuous: AnyNumber[Text] = ()  # columns whose few numbers are meant as a slope
    subject: AnyNumber[Text] = ()

    @model_validator(mode="after")
    def _one_way_to_state_the_model(self) -> Self:
        if self.formula is not None and self.covariates:
            raise InputError(
                "`formula` takes the place of `covariates`. Write all columns in it, and name "
                "those to test under `test`.",
                "formula",
            )
        self._named()  # a formula with a stray sign is refused as the config is read
        return self

    def _named(self) -> list[str]:
        """The columns that the formula names."""
        return [x for x in formula_names(self.formula) if x != EACH] if self.formula else []

    def of_each_feature(self) -> bool:
        """Whether the rows of the results are features, and not a formula's terms."""
        return self.formula is None or EACH in formula_names(self.formula)

    def samples(self, dataset: Dataset) -> Samples:
        """A formula may also name a matrix's features, so its columns are no part of `design`."""
        own = [x for x in self._named() if dataset.kind == "table" or x not in dataset.values]
        return super().samples(dataset).complete({"formula": own})

    def design(self) -> Mapping[str, Sequence[str]]:
        return {
            "time": [self.time],
            "status": [self.status],
            "entry": [self.entry] if self.entry else [],
            "strata": [*self.strata],
            "covariates": self.covariates,
            "subject": self.subject,
        }

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        # The kernel works on 32 features at a time, however few there are.
        each = 3 + samples * (3 + self._fitted()) / 10 * (3 if self.competing or self.entry else 1)
        if self.restricted_to or self.competing:  # groups go one at a time
            each += 30 * samples
        return (features * self._rows() + 32) * each * 1e-9

    def _fitted(self) -> int:
        return len(self.covariates) + 4 * len(self._named())

    def _rows(self) -> int:
        """For each feature; a guess."""
        return 6 if isinstance(self.contrasts, str) else len(self.contrasts or self.test) or 1

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        seconds, megabytes = super().finishing_cost(features, samples)
        cells = features * self._rows() * samples * (1 + self._fitted())  # of the Cox fits
        return 3 * seconds + cells * 1e-6, megabytes + cells * 6e-5 + (500 if megabytes else 0)

    def _status(self, samples: Samples) -> Status:
        from permpipe.methods.survival.status import Status

        return Status(samples, self.status, self.event, self.censored, self.competing)

    def _times(self, samples: Samples, name: str, key: str) -> pd.Series:
        times = samples.numbers(name, key)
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
        coded |= set(samples.dataset.batch_columns if key != "features" else ())
        if self.contrasts and key != "covariates":  # a lone tested column can only be groups
            tested = (self.test or names) if key == "formula" else names
            coded |= set(samples.columns(names, key)) & {*tested} if len(tested) == 1 else set()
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
        """The columns that a formula names, under its spelling, and then the features."""
        import pandas as pd

        if self.formula is None:
            return self._features(study)
        samples, names, dataset = study.samples, self._named(), study.samples.dataset
        genes = [x for x in names if dataset.kind != "table" and x in dataset.values]
        own = [x for x in names if x not in genes]
        sheet = self._typed(samples, own, "formula")
        taken = {*sheet.columns, *genes}
        if len(taken) < len(names):
            raise InputError("`formula` spells one column in two ways. Keep one.", "formula")
        parts = [sheet.set_axis(own, axis=1), dataset.values.loc[samples.sheet.index, genes]]
        if self.of_each_feature():
            features = self._features(study)
            parts.append(features.loc[:, ~features.columns.isin([*taken, *names])])
        elif self.features and (rest := [x for x in self._features(study) if x not in taken]):
            raise InputError(
                f"`formula` says what is tested, and leaves out the `features` {listing(rest)}. "
                f"Remove `features`, or write `{EACH}` where each is to stand, as in "
                f'"~ arm * {EACH}".',
                "formula",
            )
        return pd.concat(parts, axis=1)

    def _features(self, study: Study) -> pd.DataFrame:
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
        times, status = self._times(samples, self.time, "time"), self._status(samples)
        cohort = cohort_of(
            self._values(study),
            times,
            status.happened,
            samples.strata(self.strata),
            self._typed(samples, self.covariates, "covariates") if self.covariates else None,
            samples.columns(self.subject, "subject") if self.subject else None,
            self.reference,
            self._times(samples, self.entry, "entry") if self.entry else None,
            status.competed if self.competing else None,
        )
        return SurvivalProblem(cohort, self, samples.dataset.annotation)

    def columns_of_a_subject(self, study: Study) -> tuple[list[str], list[str]]:
        """Those of the sheet that `subject` cannot average, and those that are tested."""
        samples, values = study.samples, self._values(study)
        fitted = self._typed(samples, self.covariates, "covariates")
        groups = [str(x) for own in (values, fitted) for x in own.select_dtypes("category")]
        whole = [x for key in ("time", "status", "entry", "strata") for x in self.design()[key]]
        tested = values.columns[values.columns.isin(samples.sheet.columns)]
        return list(samples.columns(dict.fromkeys([*whole, *groups]), "subject")), list(tested)

    def design_notices(self, study: Study) -> list[Notice]:
        """On the status, and on the covariates and features that are in the sheet."""
        from permpipe.design.diagnostics.suspicions import slope_of_codes
        from permpipe.design.samples import Samples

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
        wanted = Samples(samples.dataset, samples.dataset.sheet).where(self.where)
        timeless = wanted.sheet.index[wanted.column(self.time, "time").isna()]
        return [
            status.note(),
            *notes[:_DESCRIBED],
            *status.warnings(timeless),
            *doubts[:_DESCRIBED],
        ]

    def headline(self, result: Result) -> str:
        from permpipe.methods.joint.conclusion import conclusion

        measure = f"mean {self.time} up to {self.restricted_to:g}" if self.restricted_to else ""
        text = conclusion(result, self.reference, measure) or self._finding(result)
        return text + self.headline_of_sets(result)

    def _finding(self, result: Result) -> str:
        what = f"survival ({self.time})"
        if self.competing:
            what = f"the cumulative incidence of {self.status} {' or '.join(self.event)}"
        if self.restricted_to:
            what = f"the mean time free of the event, up to {self.time} {self.restricted_to:g}"
        if self.alternative in ("greater", "less"):
            what = f"{what}, one-sided ({self.alternative})"
        what += f", given {' and '.join(self.covariates)}" if self.covariates else ""
        if self.formula is None and not self.contrasts:
            return self.discoveries(result, f"are associated with {what}")
        if self.formula and self.of_each_feature():
            terms = " or ".join(self.test or [EACH])
            return self.discoveries(result, f"are associated with {what}, through {terms}")
        table, column = result.table.dropna(subset="p"), result.deciding_column
        if table.empty:
            return self.discoveries(result, what)
        found = table.loc[table[column] <= self.alpha, "term"]
        tests = counted(len(table), "contrast" if self.contrasts else "term")
        which = f": {'; '.join(found)}" if 0 < len(found) <= _NAMED else ""
        rule, verb = f"{column} ≤ {self.alpha}", "is" if len(table) == 1 else "are"
        return f"{len(found):,} of {tests} {verb} associated with {what} ({rule}){which}."
