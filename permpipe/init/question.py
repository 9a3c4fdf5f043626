"""What `init` cannot tell from the files, and the options that settle it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Choices:
    """What the user has settled. Each is an option of `permpipe init`."""

    samples: Path | None = None
    group: str | None = None
    sheet: str | None = None  # of a workbook, or the object or assay in a file of several
    samples_in: str | None = None  # `columns` or `rows` of a matrix, or `table` for a clinical one
    subject: str | None = None  # columns with commas between them, or `none`
    event: str | None = None  # the status that means that the event happened
    repeats: str | None = None  # what a subject's rows, or columns like sbp1 and sbp2, are


@dataclass(frozen=True)
class Answer:
    text: str  # one line, with the sizes that let a user recognise it
    settles: Mapping[str, Any]  # fields of `Choices`


@dataclass(frozen=True)
class Question:
    text: str
    answers: tuple[Answer, ...]  # the likeliest first
