"""The options that ask for uses of the joint null."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from permpipe.errors import InputError, require_choice
from permpipe.methods.options import ResamplingOptions
from permpipe.multiplicity.names import CLASSICAL, COMBINERS, ENRICHMENT
from permpipe.multiplicity.uses import USES, use_class
from permpipe.multiplicity.uses.base import Use
from permpipe.settings import AnyNumber, Count, Flag, InputPath, Number, OneOrMore, OrObject, Text

Alternative = Literal["two_sided", "greater", "less", "equivalent"]
Margin = OrObject[Number | dict[Text, Number] | None]


class JointOptions(ResamplingOptions):
    joint = True
    reads_file_names = True  # some `sets` are GMX only by their ending

    alternative: OrObject[Alternative | list[Alternative] | dict[Text, Alternative]] = "two_sided"
    margin: Margin = None
    margin_ratio: Margin = None
    combine: AnyNumber[str] = ()
    sets: OrObject[InputPath | dict[Text, OneOrMore[Text]] | None] = None
    weights: OrObject[list[float] | dict[Text, float] | None] = None
    k: Count | None = None
    bounds: Flag = False
    tail: Flag = False

    @field_validator("combine")
    @classmethod
    def _known_combiners(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            require_choice("combine", name, (*COMBINERS, ENRICHMENT))
        return tuple(dict.fromkeys(names))

    @model_validator(mode="after")
    def _kfwer_has_its_k(self) -> Self:
        if "kfwer" in self.adjust and self.k is None:
            raise InputError(
                "`adjust: kfwer` needs `k`: it bounds the chance of k or more false positives.",
                "adjust",
            )
        return self

    @model_validator(mode="after")
    def _one_margin(self) -> Self:
        if self.margin is not None and self.margin_ratio is not None:
            raise InputError(
                "`margin_ratio` is another way to give `margin`. Remove one.", "margin_ratio"
            )
        return self

    def margin_key(self) -> str:
        return "margin" if self.margin_ratio is None else "margin_ratio"

    def has_margin(self) -> bool:
        return getattr(self, self.margin_key()) is not None

    def uses(self) -> dict[str, type[Use]]:
        """The adjustments that `adjust` names, and any other use whose own key is set."""
        asked = (*self.adjust, *(name for name in USES if getattr(self, name, None)))
        return {name: use_class(name) for name in asked if name not in CLASSICAL}

    def uses_within_terms(self) -> dict[str, type[Use]]:
        """Those of `uses` that see one term at a time."""
        uses = self.uses().items() if self.family_of_terms() == "term" else ()
        return {name: use for name, use in uses if use.of_each_family}

    def joins_terms(self) -> bool:
        return bool(self.combiners() or self.uses().keys() - self.uses_within_terms().keys())

    def combines_by_feature(self) -> bool:
        """Whether each feature's rows make a set, unless `sets` says otherwise."""
        return False

    def combiners(self) -> tuple[str, ...]:
        has_sets = self.sets is not None or self.combines_by_feature()
        return self.combine or (("fisher",) if has_sets else ())

    def needs_joint_null(self) -> bool:
        return bool(self.uses() or self.combiners())
