"""What the workflow asks of a kind of dataset."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from permpipe.workflow.settings import InputPath, Settings

if TYPE_CHECKING:
    from permpipe.workflow.dataset import Dataset


class Source(Settings):
    """One entry of `datasets`. A path may name a folder, which stands for the files in it."""

    key: ClassVar[str]  # the config key that marks this kind
    kind: ClassVar[str]  # of the Dataset that it reads

    # For `{batch}` patterns: when a batch has arrived.
    ready: InputPath | None = None
    settle_seconds: float = Field(2, ge=0)

    @property
    def main_file(self) -> Path:
        return Path(getattr(self, self.key))

    def read(self, threads: int) -> Dataset:
        """The `ingest` step. It must not depend on a field called `normalize`."""
        raise NotImplementedError

    def normalized(self, dataset: Dataset) -> Dataset:
        """The `normalize` step."""
        return dataset
