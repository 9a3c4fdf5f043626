"""One way to read a user's file: the keys of a dataset, and what they give."""

import os
from dataclasses import dataclass
from typing import Any

from permpipe.data.dataset import Dataset
from permpipe.data.sources import SOURCES
from permpipe.errors import InputError
from permpipe.init.question import Question

_DEFAULT_FIXES = {
    "beyond_limit": ("tied", "Some cells lie beyond a limit. They are tied, and ranks are tested."),
    "absent_samples": (
        "skip",
        "The sheet lists samples that the matrix lacks; check that they were dropped.",
    ),
}


@dataclass(frozen=True)
class Detected:
    """A dataset's keys as they will be written, what they give, and why they were chosen."""

    keys: dict[str, Any]
    dataset: Dataset
    reasons: list[str]
    question: Question | None = None  # if the file could be read in another way
    drafted: str | None = None  # a sample sheet as CSV, whose columns `dataset` has already


class DatasetError(InputError):
    """With the dataset's keys that were tried, which the user has not seen yet."""

    def __init__(self, cause: InputError, tried: dict[str, Any]) -> None:
        super().__init__(str(cause), cause.key)
        self.tried = tried


def read_as(keys: dict[str, Any], reasons: list[str]) -> Detected:
    kind = next(key for key in SOURCES if key in keys)
    try:
        return Detected(keys, SOURCES[kind].model_validate(keys).read(os.cpu_count() or 1), reasons)
    except InputError as error:
        raise DatasetError(error, keys) from None


def read_as_matrix(keys: dict[str, Any], reasons: list[str]) -> Detected:
    """Adds the keys that an error asks for, where there is one sensible value."""
    try:
        return read_as(keys, reasons)
    except InputError as error:
        if error.key not in _DEFAULT_FIXES or error.key in keys:
            raise
        value, why = _DEFAULT_FIXES[error.key]
        return read_as_matrix({**keys, error.key: value}, [*reasons, why])
