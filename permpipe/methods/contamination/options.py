"""The options of `contamination_test`, `skewness_scan` and `method: contamination`."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from permpipe.engine.rounds import Auto
from permpipe.errors import InputError, whole_number
from permpipe.methods.options import ResamplingOptions
from permpipe.settings import Flag, Number, OneOrMore

Direction = Literal["negatives_higher", "negatives_lower", "auto", "skewness"]
STATED = ("negatives_higher", "negatives_lower")
Percentages = Annotated[
    OneOrMore[Annotated[Number, Field(ge=0, le=100)]],
    Field(description="numbers from 0 to 100, such as [0, 5, 10]", validate_default=True),
]
_SCANNED = tuple(range(51))
MOST_PERMUTATIONS = 10**9  # so many differences still fit the kernel's fixed-point sum


class ContaminationOptions(ResamplingOptions):
    percentages: Percentages = (0, 5, 10)
    direction: Literal[Direction, "both"] = "auto"
    alternative: Literal["one_sided", "two_sided"] = "one_sided"
    skewness_scan: Flag = False
    scan_percentages: Percentages = _SCANNED

    @field_validator("permutations")
    @classmethod
    def _not_too_many(cls, given: int | Auto) -> int | Auto:
        count = given.most if isinstance(given, Auto) else given
        whole_number("permutations", count, 1, MOST_PERMUTATIONS)
        return given

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.direction == "both" and self.alternative == "two_sided":
            raise InputError(
                "`direction: both` already looks on both sides, with a one-sided test for each. "
                "Remove `alternative: two_sided`.",
                "direction",
            )
        if self.scan_percentages != _SCANNED and not self.skewness_scan:
            raise InputError(
                "`scan_percentages` has no use without `skewness_scan: true`.", "scan_percentages"
            )
        return self


class ScanOptions(ResamplingOptions):
    percentages: Percentages = _SCANNED
    direction: Direction = "skewness"
