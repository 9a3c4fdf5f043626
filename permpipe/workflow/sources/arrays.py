"""What matrices and raw arrays share in a config: the sample sheet, annotation, normalisation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, field_validator

from permpipe.formats.options import ReadOptions
from permpipe.workflow.settings import AnyNumber, InputPath, Settings, Text
from permpipe.workflow.sources.base import Source

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset


class Normalize(Settings):
    log2: Literal["auto", "true", "false"] = "auto"
    method: Literal["none", "median", "quantile"] = "none"
    floor: float | None = Field(
        default=None, gt=0
    )  # without it, zeros and negatives become missing

    @field_validator("log2", "method", mode="before")
    @classmethod
    def _as_word(cls, value: Any) -> Any:
        word = str(value).lower()
        return {"yes": "true", "on": "true", "no": "false", "off": "false"}.get(word, word)


class ArraySource(Source):
    kind: ClassVar[str] = "matrix"

    samples: InputPath | None = None
    samples_format: ReadOptions = ReadOptions()
    sample_column: Text | None = None
    batch_column: AnyNumber[Text] | None = None
    annotation: InputPath | None = None
    annotation_format: ReadOptions = ReadOptions()
    symbol_column: Text | None = None
    normalize: Normalize = Normalize()

    def normalized(self, dataset: Dataset) -> Dataset:
        from permpipe.workflow.sources.normalizing import normalized

        return normalized(dataset, self.normalize)
