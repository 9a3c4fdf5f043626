"""A `cel:` dataset: raw Affymetrix arrays, summarised by RMA."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from pydantic import field_validator

from permpipe.workflow.settings import InputPath, Text
from permpipe.workflow.sources.arrays import ArraySource, Normalize

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset


class CelSource(ArraySource):
    key: ClassVar[str] = "cel"

    cel: InputPath  # a folder, or one file
    cdf: InputPath
    chip: Text | None = None  # vouches for a CDF that is not named after the arrays' chip

    @field_validator("normalize")
    @classmethod
    def _logged_by_rma(cls, settings: Normalize) -> Normalize:
        if settings.log2 == "true" or settings.floor is not None:
            raise ValueError("takes no `log2` or `floor` here, because RMA takes the log itself")
        return settings

    def read(self, threads: int) -> Dataset:
        from permpipe.workflow.sources.cel_reading import read_cel_source

        return read_cel_source(self, threads)
