"""The options of `permutation_test` and of `method: permutation`."""

from collections.abc import Callable, Mapping, Sized
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from permpipe.errors import InputError
from permpipe.methods.joint.options import JointOptions
from permpipe.methods.model.options import ModelOptions
from permpipe.settings import Flag, OneOrMore, OrObject, Text, in_python

Pair = Annotated[tuple[Text, ...], Field(min_length=2, max_length=2)]
_OF_SCORES = "t", "f"  # a row for each level, or one for the term


class PermutationOptions(JointOptions, ModelOptions):
    differences: dict[Text, Pair] | None = Field(
        None, description="names with two columns each, as in {weight: [before, after]}"
    )
    ordered: Flag | list[Text] = Field(False, description="true, or the levels from low to high")
    statistic: OrObject[str | dict[Text, str] | None] = None
    resampling: Literal["permutation", "rotation", "scores"] = "permutation"
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian"
    mixed: Flag = False
    at: dict[Text, OneOrMore[Text]] | None = Field(
        None, description="columns with their values, as in {week: 12}"
    )
    nuisance: Literal["freedman_lane", "huh_jhun"] = "freedman_lane"
    pooled: Flag = False

    @field_validator("ordered", mode="wrap")
    @classmethod
    def _levels(cls, given: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        listed = isinstance(given, Sized) and not isinstance(given, str)
        return list(given) if listed and in_python(info) else check(given)

    @field_validator("permutations", mode="wrap")
    @classmethod
    def _matrix(cls, given: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        rows = isinstance(given, Sized) and not isinstance(given, str | Mapping)
        return given if rows and in_python(info) else check(given)

    @model_validator(mode="after")
    def _design_keys_agree(self) -> Self:
        if self.differences and self.moderate:
            raise InputError(
                "`moderate` takes no `differences`, which are of a table's columns. For pairs in a "
                "matrix, name them under `subject`.",
                "moderate",
            )
        if self.tail and self.pooled:
            raise InputError(
                "`tail` estimates a feature's p under its own rearrangements, but `pooled` takes p "
                "from those of all features. Remove one of them.",
                "tail",
            )
        for name, (first, second) in (self.differences or {}).items():
            if first == second:
                raise InputError(
                    f"`differences`: {name} names {first!r} twice. Name two columns.", "differences"
                )
        return self

    @model_validator(mode="after")
    def _keys_suit_scores(self) -> Self:
        if self.mixed and self.family != "gaussian":
            raise InputError(
                f"`mixed` is for measurements, and takes no `family`. For `family: {self.family}` "
                "write `resampling: scores` in its place, which keeps a subject's rows together.",
                "mixed",
            )
        if not self.by_scores:
            if self.family != "gaussian":
                raise InputError("`family` needs `resampling: scores`. Add it.", "family")
            if self.at:
                raise InputError("`at` needs `mixed: true` or `resampling: scores`.", "at")
            return self
        unfit = {
            "resampling": self.resampling == "rotation",
            "nuisance": self.nuisance != "freedman_lane",
            "moderate": self.moderate,
            "pooled": self.pooled,
            "statistic": not (self.statistic is None or self.statistic in _OF_SCORES),
        }
        if keys := [key for key, given in unfit.items() if given]:
            raise InputError(
                f"`{'mixed' if self.mixed else 'resampling: scores'}` flips the signs of each "
                f"feature's own scores, so remove {' and '.join(f'`{x}`' for x in keys)}.",
                keys[0],
            )
        return self

    @property
    def by_scores(self) -> bool:
        return self.resampling == "scores" or self.mixed

    def may_go_term_by_term(self) -> bool:
        return not self.by_scores and super().may_go_term_by_term()

    def combines_by_feature(self) -> bool:
        return bool(self.ordered)
