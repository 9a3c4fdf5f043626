"""A `tests:` dataset: one row for each test of a person."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from permpipe.formats.options import ReadOptions
from permpipe.workflow.settings import AnyNumber, InputPath, OneOrMore, Settings, Text
from permpipe.workflow.sources.base import Source

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset


class Columns(Settings):
    person: Text = "person"
    day: Text = "day"
    result: Text = "result"


class NewEpisode(Settings):
    negatives: int = Field(ge=1)
    days: int = Field(ge=0)


class TestsSource(Source):
    __test__ = False  # not for pytest

    key: ClassVar[str] = "tests"
    kind: ClassVar[str] = "tests"

    tests: InputPath
    format: ReadOptions = ReadOptions()
    columns: Columns = Columns()
    date_format: Text | None = None
    positive: OneOrMore[Text] | None = None
    negative: AnyNumber[Text] = Field(default_factory=list)
    void: AnyNumber[Text] = Field(default_factory=list)
    positive_below: float | None = Field(None, gt=0)
    empty: Literal["void", "negative"] = "void"
    new_episode: AnyNumber[NewEpisode] | None = None

    def read(self, threads: int) -> Dataset:
        from permpipe.workflow.sources.tests_reading import read_tests_source

        return read_tests_source(self)
