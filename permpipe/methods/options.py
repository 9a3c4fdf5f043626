"""The options that methods share. One model checks both the config and the Python function."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from permpipe.engine.rounds import Auto, budget
from permpipe.errors import InputError, require_choice
from permpipe.multiplicity.uses import adjustments
from permpipe.settings import ALPHA, AnyNumber, Count, Flag, Number, Seed, Settings, Text

Confidence = Annotated[
    Number, Field(ge=0.5, lt=1, description="at least 0.5 and below 1, such as 0.95")
]


class Options(Settings):
    """A method's options that are no data. A default is written here, and nowhere else."""

    seed: Seed = 0
    alpha: Number = Field(ALPHA, gt=0, lt=1, description="between 0 and 1, such as 0.05")

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """From a function's `locals()`. A mistake raises InputError."""
        given = {name: value for name, value in arguments.items() if name in cls.model_fields}
        try:
            return cls.model_validate(given, context={"python": True})
        except ValidationError as invalid:
            error = invalid.errors()[0]
        if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
            raise cause
        name = str(error["loc"][0])
        field = cls.model_fields[name]
        if get_origin(field.annotation) is Literal:
            require_choice(name, given[name], get_args(field.annotation))
        if field.description:
            raise InputError(f"`{name}` must be {field.description}, not {given[name]!r}.", name)
        raise InputError(f"`{name}` cannot be {given[name]!r}: {cause or error['msg']}.", name)


class ResamplingOptions(Options):
    joint: ClassVar[bool] = False  # whether the method has a joint null distribution

    permutations: Count | Auto = Field(
        10_000,
        description="a whole number from 1 to 1,000,000,000,000, `auto`, or "
        "{auto: true, most: 100000}",
    )
    adjust: AnyNumber[str] = ("bh",)

    @property
    def auto(self) -> bool:
        return isinstance(self.permutations, Auto)

    @property
    def most_permutations(self) -> int:
        return self.permutations.most if isinstance(self.permutations, Auto) else self.permutations

    @property
    def shared_permutations(self) -> int:
        """How many every row goes through, where they must all have the same."""
        return budget(self.permutations).draws

    def needs_joint_null(self) -> bool:
        """Whether all features must go through the same rearrangements, and enough of them."""
        return False

    def joins_terms(self) -> bool:
        """Whether all terms must go through the same rearrangements."""
        return False

    def family_of_terms(self) -> str | None:
        """`adjust_within`, for a method that can test a feature for several terms."""
        return None

    @field_validator("adjust")
    @classmethod
    def _known_adjustments(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return adjustments(names, cls.joint)


class Moderation(Settings):
    trend: Flag = True  # the prior variance follows the features' means


class LinearOptions(ResamplingOptions):
    """Of the methods that fit a linear model to each feature."""

    moderate: Moderation | Flag = Field(False, description="true, false or {trend: false}")
    confidence: Confidence = 0.95
    adjust_within: Literal["term", "all"] = "all"

    def family_of_terms(self) -> str:
        return self.adjust_within

    @field_validator("moderate", mode="wrap")
    @classmethod
    def _moderation(cls, given: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if isinstance(given, Mapping):  # in Python any mapping would pass for true
            return Moderation.model_validate(given, context=info.context)
        return check(given)

    @property
    def trend(self) -> bool:
        return not isinstance(self.moderate, Moderation) or self.moderate.trend


class Discoveries(Settings):
    """`features: {discoveries: subtypes}`: what another analysis of the dataset found."""

    discoveries: Text
    adjust: str | None = None  # by default that analysis's first
    alpha: float | None = Field(None, gt=0, le=1)  # by default that analysis's own
    top: Count | None = None
