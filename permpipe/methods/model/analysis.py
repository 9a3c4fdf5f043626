"""The config keys that name a model's columns in the sample sheet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from permpipe.design.expressions import formula_names
from permpipe.errors import InputError
from permpipe.methods.analysis import ResamplingAnalysis
from permpipe.methods.model.options import ModelOptions
from permpipe.settings import AnyNumber, StrataColumns, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.design.columns import ModelColumns
    from permpipe.methods.study import Study
    from permpipe.notices import Notice


class ModelAnalysis(ModelOptions, ResamplingAnalysis):
    """A subclass has a field called `tested_key`, for which `formula` may stand."""

    covariates: AnyNumber[Text] = ()
    categorical: AnyNumber[Text] = ()  # columns whose numbers are codes of groups
    continuous: AnyNumber[Text] = ()  # columns whose few whole numbers are meant as a slope
    strata: StrataColumns = Field(default_factory=dict)
    subject: AnyNumber[Text] = ()

    @model_validator(mode="after")
    def _one_way_to_state_the_model(self) -> Self:
        if self.formula is not None and (self.predictors() or self.covariates):
            raise InputError(
                f"`formula` takes the place of `{self.tested_key}` and `covariates`. Write all "
                "columns in it, and name those to test under `test`.",
                "formula",
            )
        self.design()  # a formula with a stray sign is refused as the config is read
        return self

    def predictors(self) -> Sequence[str]:
        return getattr(self, self.tested_key)

    def design(self) -> Mapping[str, Sequence[str]]:
        return {
            self.tested_key: self.predictors(),
            "covariates": self.covariates,
            "formula": () if self.formula is None else formula_names(self.formula),
            "strata": [*self.strata],
            "subject": self.subject,
        }

    def tested_columns(self) -> Sequence[str]:
        if self.formula is None:
            return self.predictors()
        from permpipe.design.formula import tested_names

        return list(
            dict.fromkeys(x for term in tested_names(self.formula, self.test) for x in term)
        )

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        columns = len(self.covariates) + 4 * len(self.design()["formula"])
        rows = 6 if isinstance(self.contrasts, str) else len(self.contrasts or self.test) or 1
        return super().seconds_per_permutation(features, samples) * (1 + columns) * rows

    def columns_of_model(self, study: Study) -> ModelColumns:
        from permpipe.design.columns import ModelColumns

        design, tested = self.design(), self.tested_columns()
        return ModelColumns(
            study.samples,
            {key: design[key] for key in (self.tested_key, "covariates", "formula")},
            tested,
            categorical=[*self.categorical, *(tested if self.contrasts else ())],
            continuous=self.continuous,
        )

    def reference_warnings(self, columns: ModelColumns, *, signed: bool = False) -> list[Notice]:
        """Contrasts that are written out have their own signs."""
        if isinstance(self.contrasts, dict):
            return []
        return columns.reference_warnings(self.reference, signed=signed or bool(self.contrasts))

    def tested_sheet(self, columns: ModelColumns) -> pd.DataFrame | None:
        """What the method's function takes after `y`."""
        return columns.of(self.tested_key) if self.formula is None else columns.of_formula()

    def further_data(self, study: Study, columns: ModelColumns) -> dict[str, Any]:
        """The fields of `FurtherData`."""
        samples = study.samples
        return {
            "strata": samples.strata(self.strata),
            "covariates": columns.of("covariates"),
            "subject": samples.columns(self.subject, "subject") if self.subject else None,
            "background": study.background() if self.moderate else None,
            "may_moderate": samples.dataset.kind == "matrix",
        }

    def target(self) -> str:
        """What is tested, in words."""
        joint = " and " if self.contrasts else " or "  # with contrasts, they are crossed
        tested = joint.join(self.predictors() or self.test or self.tested_columns())
        if isinstance(self.contrasts, dict):
            return f"the contrast {' or '.join(self.contrasts)} of {tested}"
        return tested

    def finding(self) -> str:
        """What discoveries do, for the headline."""
        what = f"are associated with {self.target()}" if self.target() else "differ from 0"
        return what + (f", given {' and '.join(self.covariates)}" if self.covariates else "")
