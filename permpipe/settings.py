"""The types from which the config's sections and the functions' options are built.

The config loader keeps every scalar as text, so `01005` and `yes` arrive as typed and pydantic
converts the fields that are numbers. In Python a number must be given as a number.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
)

T = TypeVar("T")
ALPHA = 0.05  # the default of `alpha`, and the level of checks that are no discoveries


class Settings(BaseModel):
    """Frozen, and strict about unknown keys.

    Modules that define one import no numerics at the top, because every call of the command
    loads them, also one that has nothing to do.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    reads_file_names: ClassVar[bool] = False  # so that renaming one of its files reruns it

    def files(self) -> list[Path]:
        """Every file that these settings name. Their digests decide what reruns."""
        found: list[Path] = []
        self.portable(found.append)
        return found

    def portable(self, describe: Callable[[Path], Any]) -> dict[str, Any]:
        """The settings as JSON values, with each path replaced by what `describe` says of it."""

        def walk(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: walk(item) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [walk(item) for item in value]
            return describe(value) if isinstance(value, Path) else value

        return dict(walk(self.model_dump()))


def in_python(info: ValidationInfo) -> bool:
    """Whether the value is a function's argument, and not from a config."""
    return bool((info.context or {}).get("python"))


def as_number(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and in_python(info)):
        raise ValueError(f"this should be a number, not {value!r}.")
    if isinstance(value, str) and "e" in value.lower():  # 1e6
        with suppress(ValueError):
            return float(value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _as_flag(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and in_python(info):
        raise ValueError("text is always true in Python")
    return bool(value) if in_python(info) else value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any, info: ValidationInfo) -> list[Any]:
    if value is None and in_python(info):
        return []
    single = isinstance(value, str | Mapping | BaseModel) or getattr(value, "ndim", None) == 0
    return list(value) if isinstance(value, Iterable) and not single else [value]


def _columns_and_cuts(given: Any, info: ValidationInfo) -> Any:
    """`sex`, `[sex, site]`, `{age: [40, 60]}` or `[sex, {age: [40, 60]}]`."""
    strata: dict[Any, Any] = {}
    for item in _as_list(given, info):
        if isinstance(item, list | tuple):
            raise ValueError("give column names, or bands such as {age: [40, 60]}")
        if item is not None:
            strata |= item if isinstance(item, dict) else {item: []}
    return strata


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


def _unless_in_python(value: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
    return value if in_python(info) else check(value)


def between(least: int, most: int) -> Any:
    """The range of a whole number. A field's description is what an error in Python asks for."""
    return Field(ge=least, le=most, description=f"a whole number from {least:,} to {most:,}")


Text = Annotated[str, BeforeValidator(_as_text)]
Flag = Annotated[bool, BeforeValidator(_as_flag), Field(description="true or false")]
Number = Annotated[float, BeforeValidator(as_number)]
Whole = Annotated[int, BeforeValidator(as_number)]
Count = Annotated[int, between(1, 10**12), BeforeValidator(as_number)]
Seed = Annotated[int, between(0, 2**64 - 1), BeforeValidator(as_number)]
InputPath = Annotated[Path, AfterValidator(_beside_config)]
OneOrMore = Annotated[tuple[T, ...], Field(min_length=1), BeforeValidator(_as_list)]
AnyNumber = Annotated[tuple[T, ...], BeforeValidator(_as_list)]
# In Python it may also be a function, a Series and more, which the problem checks.
OrObject = Annotated[T, WrapValidator(_unless_in_python)]
# Each column with the values at which a new band begins; none to take it as it is.
StrataColumns = Annotated[dict[Text, AnyNumber[float]], BeforeValidator(_columns_and_cuts)]
