"""A `table:` dataset: one row for each subject or measurement."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from permpipe.formats.options import ReadOptions
from permpipe.workflow.settings import AnyNumber, InputPath, Text
from permpipe.workflow.sources.base import Source

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset


class TableSource(Source):
    key: ClassVar[str] = "table"
    kind: ClassVar[str] = "table"

    table: InputPath
    format: ReadOptions = ReadOptions()
    id: Text | None = None
    batch_column: AnyNumber[Text] | None = None

    def read(self, threads: int) -> Dataset:
        from permpipe.workflow.sources.table_reading import read_table_source

        return read_table_source(self)
