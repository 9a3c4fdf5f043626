"""A `matrix:` dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from permpipe.formats.options import ReadOptions
from permpipe.workflow.settings import AnyNumber, InputPath, Text
from permpipe.workflow.sources.arrays import ArraySource

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset


class MatrixSource(ArraySource):
    key: ClassVar[str] = "matrix"

    matrix: InputPath
    format: ReadOptions = ReadOptions()
    samples_in: Literal["auto", "columns", "rows"] = "auto"
    feature_column: Text | None = None
    annotation_columns: AnyNumber[Text] = Field(default_factory=list)
    repeated_features: Literal["keep", "mean", "median", "highest"] = "keep"

    def read(self, threads: int) -> Dataset:
        from permpipe.workflow.sources.matrix_reading import read_matrix_source

        return read_matrix_source(self, threads)
