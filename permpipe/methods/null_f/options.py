"""The options of `null_f_test` and of `method: null_f`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from permpipe.errors import InputError
from permpipe.methods.model.options import ModelOptions
from permpipe.settings import Flag, Number, Whole


class NullFOptions(ModelOptions):
    least_effect: Number = Field(
        0,
        ge=0,
        allow_inf_nan=False,
        description="0 or more, such as 1 for a twofold change in log2",
    )
    hidden_factors: Literal["auto"] | Annotated[Whole, Field(ge=0)] = Field(
        0, description="`auto`, or a whole number of 0 or more"
    )
    bounds: Flag = False
    scheme: Literal["within", "across", "signs"] = "within"
    split: Literal["seeded", "ordered"] = "seeded"
    homogeneity_alpha: Number | None = Field(None, gt=0, lt=1, description="between 0 and 1")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.homogeneity_alpha is not None and self.scheme != "across":
            raise InputError(
                "`homogeneity_alpha` applies only to `scheme: across`, since `within` never "
                "changes a group's variance. Remove it, or change the scheme.",
                "homogeneity_alpha",
            )
        if self.moderate and self.scheme == "across":
            raise InputError(
                "`moderate` takes its null from splits within the groups. Remove `scheme: across`.",
                "moderate",
            )
        if self.asks_for_signs():
            self.refuse_halves()
        return self

    def asks_for_signs(self) -> bool:
        """Whether these options alone rule out the one-way test."""
        of_model = self.formula is not None or self.contrasts or self.per_subject
        return bool(of_model or self.least_effect or self.hidden_factors or self.scheme == "signs")

    def refuse_halves(self) -> None:
        for key, value in (("scheme", "across"), ("split", "ordered")):
            if getattr(self, key) == value:
                raise InputError(
                    f"`{key}: {value}` is for the halves of plain groups, but this design takes "
                    "its null from signs. Remove it.",
                    key,
                )
