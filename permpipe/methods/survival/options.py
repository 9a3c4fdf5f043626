"""The options of `survival_test` and of `method: survival`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from permpipe.errors import InputError
from permpipe.methods.joint.options import JointOptions
from permpipe.methods.options import Confidence, Moderation
from permpipe.settings import AnyNumber, Flag, Number, OrObject, Text

EACH = "feature"  # in a formula, it stands for each feature in turn


class SurvivalOptions(JointOptions):
    reference: OrObject[Text | dict[Text, Text] | None] = None
    formula: str | None = None
    test: AnyNumber[Text] = ()
    contrasts: Literal["pairwise"] | dict[Text, Text] | None = Field(
        None,
        description='`pairwise`, or names with sums of levels, as in {drug: "(a + b) / 2 - c"}',
    )
    restricted_to: Annotated[Number, Field(gt=0, allow_inf_nan=False)] | None = Field(
        None, description="a time above 0, in the units of `time`"
    )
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
        if self.test and self.formula is None:
            raise InputError("`test` names terms of a `formula`. Add one, or remove it.", "test")
        if self.contrasts == {}:
            raise InputError("`contrasts` is empty. Name one, or write `pairwise`.", "contrasts")
        return self
