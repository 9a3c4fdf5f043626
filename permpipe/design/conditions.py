"""What `where` may ask of a column. The config loads this module, so it imports no numerics."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_serializer, model_validator

from permpipe.settings import Flag, Number, OneOrMore, Settings, Text

FOR_BLANKS = "For empty cells write {blank: true}."


class Condition(Settings):
    """A cell must meet every key that is given."""

    blank: Flag | None = None
    without: OneOrMore[Text] = Field((), alias="not")  # keeps blanks
    min: Number | None = None  # a range includes its ends, and no blanks
    max: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_empty_key(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, Mapping) else ():
            if _has_blank(value):
                fix = "To leave out empty cells write {blank: false}." if key == "not" else ""
                raise ValueError(f"`{key}` has an empty value. {fix or 'Give one, or remove it.'}")
        return given

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.blank is None and not (self.without or self.is_range):
            raise ValueError("this asks nothing. Give values, or `blank`, `not`, `min` or `max`.")
        if self.blank and (self.without or self.is_range):
            raise ValueError("`blank: true` keeps only empty cells, so it takes no other key.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"`min` is {self.min:g}, above the `max` of {self.max:g}. Swap them.")
        return self

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        keys = {"blank": self.blank, "not": self.without or None, "min": self.min, "max": self.max}
        return {key: value for key, value in keys.items() if value is not None}

    @property
    def is_range(self) -> bool:
        return self.min is not None or self.max is not None

    def __str__(self) -> str:
        """What follows `age is`."""
        parts = [] if self.blank is None else ["blank" if self.blank else "not blank"]
        if self.without:
            blanks = "blank or " if self.blank is None and not self.is_range else ""
            parts.append(f"{blanks}other than {' and '.join(map(repr, self.without))}")
        if self.min is not None and self.max is not None:
            parts.append(f"from {self.min:.15g} to {self.max:.15g}")
        elif self.min is not None:
            parts.append(f"at least {self.min:.15g}")
        elif self.max is not None:
            parts.append(f"at most {self.max:.15g}")
        return " and ".join(parts)


def _has_blank(given: Any) -> bool:
    return any(x is None or x == "" for x in (given if isinstance(given, list) else [given]))


def _plain_values(given: Any) -> Any:
    if _has_blank(given):
        raise ValueError(
            f"this has an empty value. {FOR_BLANKS} To keep them beside other values, list the "
            "unwanted ones, as in {not: [a, b]}."
        )
    if isinstance(given, list) and any(isinstance(x, Mapping) for x in given):
        raise ValueError("a list holds plain values. Write one mapping, as in {min: 65, max: 80}.")
    return given


Wanted = Annotated[
    Annotated[Condition, Tag("<condition>")]
    | Annotated[OneOrMore[Text], BeforeValidator(_plain_values), Tag("<values>")],
    Discriminator(lambda x: "<condition>" if isinstance(x, Mapping | Condition) else "<values>"),
]
