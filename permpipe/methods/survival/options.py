"""The options of `survival_test` and of `method: survival`."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from permpipe.errors import InputError
from permpipe.methods.joint.options import JointOptions
from permpipe.methods.options import Moderation
from permpipe.settings import Flag, Number, Text, in_python


class SurvivalOptions(JointOptions):
    reference: Text | dict[Text, Text] | None = None
    confidence: Number = Field(
        0.95, ge=0.5, lt=1, description="at least 0.5 and below 1, such as 0.95"
    )
    moderate: Moderation | Flag = False  # known only so that it can be refused with the reason

    @field_validator("reference", mode="wrap")
    @classmethod
    def _any_level(cls, given: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        return given if in_python(info) else check(given)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.moderate:
            raise InputError(
                "`moderate` lets residual variances borrow from each other, but a survival test "
                "has none: its variance follows from who is at risk at each event. Remove it.",
                "moderate",
            )
        return self
