"""The options that state a linear model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from permpipe.errors import InputError
from permpipe.methods.options import LinearOptions
from permpipe.settings import AnyNumber, Flag, OrObject, Text

if TYPE_CHECKING:
    from permpipe.design.model import ModelSpec


class ModelOptions(LinearOptions):
    reference: OrObject[Text | dict[Text, Text] | None] = None
    formula: str | None = None
    test: AnyNumber[Text] = ()
    contrasts: Literal["pairwise"] | dict[Text, Text] | None = Field(
        None,
        description='`pairwise`, or names with sums of levels, as in {late: "c - (a + b) / 2"}',
    )
    per_subject: Flag = False

    @model_validator(mode="after")
    def _model_keys_agree(self) -> Self:
        if self.test and self.formula is None:
            raise InputError("`test` names terms of a `formula`. Add one, or remove it.", "test")
        if self.contrasts == {}:
            raise InputError("`contrasts` is empty. Name one, or write `pairwise`.", "contrasts")
        return self

    def stated_model(self, y: Any, predictor: Any, covariates: Any, strata: Any) -> ModelSpec:
        from permpipe.design.model import of_formula, of_predictor

        if self.formula is None:
            model = of_predictor(y, predictor, covariates, strata, self.reference)
        elif covariates is None:
            model = of_formula(y, predictor, self.formula, self.test, strata, self.reference)
        else:
            raise InputError("With `formula`, write the covariates in it, and remove `covariates`.")
        return replace(model, contrasts=self.contrasts)

    def may_go_term_by_term(self) -> bool:
        """Whether, with subjects, each tested term is rearranged in the way that it needs."""
        return self.formula is not None and not self.contrasts and not self.joins_terms()

    def terms_apart(self) -> list[str]:
        """The terms of repeated measures, if there are several, and each is to have the p that an
        analysis of it alone gives."""
        from permpipe.design.formula import tested_names

        if self.formula is None or not self.may_go_term_by_term():
            return []
        tested = tested_names(self.formula, self.test)
        terms = list({frozenset(x): ":".join(f"`{name}`" for name in x) for x in tested}.values())
        return terms if len(terms) > 1 else []
