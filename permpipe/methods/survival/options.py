"""The options of `survival_test` and of `method: survival`."""

from typing import Self

from pydantic import model_validator

from permpipe.errors import InputError
from permpipe.methods.joint.options import JointOptions
from permpipe.methods.options import Confidence, Moderation
from permpipe.settings import Flag, OrObject, Text


class SurvivalOptions(JointOptions):
    reference: OrObject[Text | dict[Text, Text] | None] = None
    confidence: Confidence = 0.95
    moderate: Moderation | Flag = False  # known only so that it can be refused with the reason

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.moderate:
            raise InputError(
                "`moderate` lets residual variances borrow from each other, but a survival test "
                "has none: its variance follows from who is at risk at each event. Remove it.",
                "moderate",
            )
        return self
