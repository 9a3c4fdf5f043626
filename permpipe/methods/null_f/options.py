"""The options of `null_f_test` and of `method: null_f`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from permpipe.errors import InputError
from permpipe.methods.options import LinearOptions
from permpipe.settings import Number, OrObject, Text


class NullFOptions(LinearOptions):
    reference: OrObject[Text | None] = None
    scheme: Literal["within", "across"] = "within"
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
        if self.moderate and self.scheme != "within":
            raise InputError(
                "`moderate` takes its null from splits within the groups. Remove `scheme: across`.",
                "moderate",
            )
        return self
