"""The types from which the config's sections are built.

The config loader keeps every scalar as text, so `01005` and `yes` arrive as typed and pydantic
converts the fields that are numbers. Config that Snakemake parsed arrives already typed.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

T = TypeVar("T")


class Settings(BaseModel):
    """Frozen, and strict about unknown keys. Modules that define one import no numerics at the
    top, because every call of the command loads them all."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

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


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_count(value: Any) -> Any:
    if isinstance(value, str) and "e" in value.lower():  # 1e6
        try:
            return float(value)
        except ValueError:
            return value
    return value


def _columns_and_cuts(given: Any) -> Any:
    """`sex`, `[sex, site]`, `{age: [40, 60]}` or `[sex, {age: [40, 60]}]`."""
    strata: dict[Any, Any] = {}
    for item in _as_list(given):
        if isinstance(item, list | tuple):
            raise ValueError("give column names, or bands such as {age: [40, 60]}")
        if item is not None:
            strata |= item if isinstance(item, dict) else {item: []}
    return strata


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


Text = Annotated[str, BeforeValidator(_as_text)]
Count = Annotated[int, BeforeValidator(_as_count), Field(ge=1, le=10**12)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
InputPath = Annotated[Path, AfterValidator(_beside_config)]
OneOrMore = Annotated[list[T], BeforeValidator(_as_list), Field(min_length=1)]
AnyNumber = Annotated[list[T], BeforeValidator(_as_list)]
# Each column with the values at which a new band begins; none to take it as it is.
Strata = Annotated[dict[Text, AnyNumber[float]], BeforeValidator(_columns_and_cuts)]
