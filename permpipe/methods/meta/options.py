"""The options of `meta_analysis` and of `method: meta`."""

from typing import Literal

from pydantic import field_validator

from permpipe.methods.options import Confidence, Options
from permpipe.multiplicity.uses import adjustments
from permpipe.settings import AnyNumber


class MetaOptions(Options):
    match: Literal["auto", "symbol", "feature"] = "auto"
    test: Literal["z_scores", "random_effects"] = "z_scores"  # what the column `p` holds
    confidence: Confidence = 0.95
    adjust: AnyNumber[str] = ("bh",)
    adjust_within: Literal["term", "all"] = "all"

    @field_validator("adjust")
    @classmethod
    def _known_adjustments(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return adjustments(names, joint=False)
