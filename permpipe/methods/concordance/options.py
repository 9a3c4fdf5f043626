"""The options of `concordance_test` and of `method: concordance`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from permpipe.errors import InputError
from permpipe.methods.options import ResamplingOptions
from permpipe.settings import Flag, Number, OneOrMore, in_python


class ConcordanceOptions(ResamplingOptions):
    measure: Literal["ccc", "pearson", "spearman"] = "ccc"
    null_value: OneOrMore[Annotated[Number, Field(gt=-1, lt=1)]] = Field(
        0, description="one or more numbers between -1 and 1, both excluded", validate_default=True
    )
    alternative: Literal["greater", "less", "two_sided"] = "greater"
    test: Literal["combined", "hutson_yu"] = "combined"
    symmetric: Flag = True
    confidence: Number | None = Field(
        0.95, ge=0.5, lt=1, description="at least 0.5 and below 1, such as 0.95"
    )
    normality: Flag = True

    @field_validator("confidence", mode="before")
    @classmethod
    def _switched_off(cls, value: Any, info: ValidationInfo) -> Any:
        off = not in_python(info) and str(value).casefold() in ("off", "false", "no", "none")
        return None if off else value

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for key, usual in (("alternative", "greater"), ("measure", "ccc")):
            if any(self.null_value) and getattr(self, key) != usual:
                raise InputError(
                    f"`{key}: {getattr(self, key)}` is defined only for `null_value: 0`. For any "
                    f"other null value, use `{usual}`.",
                    key,
                )
        return self
