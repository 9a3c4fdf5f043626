"""The entries of `datasets`: the keys of each kind of dataset, and the module that reads it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from permpipe.formats.options import ReadOptions
from permpipe.settings import AnyNumber, InputPath, OneOrMore, Settings, Text

if TYPE_CHECKING:
    from permpipe.data.dataset import Dataset

Rule = Sequence[Mapping[str, int]]
# The chapter's: a positive starts a new episode after at least so many negatives in a row, if
# more than so many days have passed since the last episode's first positive.
NEW_EPISODE: Rule = (
    {"negatives": 1, "days": 120},
    {"negatives": 2, "days": 90},
    {"negatives": 3, "days": 60},
    {"negatives": 4, "days": 0},
)


class Source(Settings):
    """A path may name a folder, which stands for the files in it."""

    key: ClassVar[str]  # the config key that marks this kind, and the name of its reader's module
    kind: ClassVar[str]  # of the Dataset that it reads

    # For `{batch}` patterns: when a batch has arrived.
    ready: InputPath | None = None
    settle_seconds: float = Field(2, ge=0)
    # What drift is measured from. It is left out of `portable`, as it changes no batch's results.
    baseline: int | OneOrMore[Text] = Field(5, exclude=True)

    @field_validator("baseline")
    @classmethod
    def _some_batches(cls, given: Any) -> Any:
        if isinstance(given, int) and given < 1:
            raise ValueError("give a number of batches from 1 up, or a list of their names.")
        return given

    @property
    def main_file(self) -> Path:
        return Path(getattr(self, self.key))

    @property
    def reader(self) -> str:
        return f"permpipe.data.{self.key}"

    @property
    def normalizes_as_it_reads(self) -> bool:
        """Whether `normalize` acts on what `read` does not keep: probes, members or a reference."""
        return False

    def read(self, threads: int) -> Dataset:
        """The `ingest` step. It may use `normalize` only if `normalizes_as_it_reads`."""
        dataset: Dataset = import_module(self.reader).read(self, threads)
        return dataset.noting()

    def normalized(self, dataset: Dataset) -> Dataset:
        """The `normalize` step, for the kinds that have one."""
        step = getattr(import_module(self.reader), "normalized", None)
        return step(self, dataset) if step else dataset


class Across(Settings):
    """The keys of `normalize` that concern several samples, which are all that a merge has."""

    method: Literal["none", "median", "quantile", "tmm"] = "none"
    keep: Literal["expressed", "all"] | None = None  # `expressed` with `tmm`, and else `all`
    smallest_group: int | None = Field(default=None, ge=1)  # for `expressed`; else all samples
    reference: Text | None = None  # the dataset or batch that gives the target
    # The workflow fills it in, so that the reference's files are this dataset's.
    reference_source: MatrixSource | CelSource | None = None

    @model_validator(mode="before")
    @classmethod
    def _quantiles_of_a_reference(cls, keys: Any) -> Any:
        named = isinstance(keys, Mapping) and keys.get("reference") is not None
        return {"method": "quantile", **keys} if named else keys

    @field_validator("log2", "method", mode="before", check_fields=False)
    @classmethod
    def _as_word(cls, value: Any) -> Any:
        word = str(value).lower()
        return {"yes": "true", "on": "true", "no": "false", "off": "false"}.get(word, word)

    @property
    def filters(self) -> bool:
        return self.keep == "expressed" or (self.keep is None and self.method == "tmm")

    @property
    def takes_counts(self) -> bool:
        return self.filters or self.method == "tmm"

    @model_validator(mode="after")
    def _has_a_use(self) -> Self:
        if self.smallest_group and not self.filters:
            raise ValueError("`smallest_group` is for `keep: expressed`. Add that, or remove it.")
        if self.reference is not None and self.method == "none":
            raise ValueError("`reference` has no use with `method: none`. Remove one of them.")
        return self


class Normalize(Across):
    log2: Literal["auto", "true", "false"] = "auto"
    floor: float | None = Field(default=None, gt=0)  # without it, zeros and less become missing

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "tmm" and (self.log2 == "false" or self.floor is not None):
            raise ValueError("`tmm` gives log2 counts per million. Remove `log2` and `floor`.")
        return self


class Long(Settings):
    """The columns of a file with a row for each sample and feature."""

    sample: OneOrMore[Text]
    feature: OneOrMore[Text]
    value: Text
    replicates: Literal["error", "mean"] = "error"  # several rows of one sample and feature


BeyondLimit = Literal["tied", "half", "missing"]
# What the lists of a Matrix Market file may be called, in place of `matrix.mtx` or after `.mtx`.
_LISTS = {"feature_list": ("features", "genes", "_rows"), "sample_list": ("barcodes", "_cols")}


def _list_beside(matrix: Path, words: Sequence[str]) -> Path | None:
    named = re.fullmatch(r"(.*?)(matrix)?\.mtx(\.gz)?", matrix.name)
    names = (
        f"{named[1]}{named[2] or ''}.mtx{word}{packed}"
        if word[0] == "_"
        else f"{named[1]}{mark}{word}{ending}{packed}"
        for word in words
        if named
        for mark in ("", "_", ".")
        for ending in (".tsv", ".txt", ".csv")
        for packed in ("", ".gz")
    )
    return next((matrix.with_name(x) for x in names if matrix.with_name(x).is_file()), None)


class ArraySource(Source):
    """What matrices and raw arrays share: the sample sheet, annotation and normalisation."""

    kind: ClassVar[str] = "matrix"

    samples: InputPath | None = None
    samples_format: ReadOptions = ReadOptions()
    sample_column: Text | None = None
    absent_samples: Literal["error", "skip"] = "error"
    batch_column: AnyNumber[Text] | None = None
    annotation: InputPath | None = None
    annotation_format: ReadOptions = ReadOptions()
    symbol_column: Text | None = None
    normalize: Normalize = Field(default_factory=Normalize)  # which names classes below

    @property
    def normalizes_as_it_reads(self) -> bool:
        return self.normalize.reference is not None

    @property
    def reader(self) -> str:
        return "permpipe.data.reference" if self.normalizes_as_it_reads else super().reader


class MatrixSource(ArraySource):
    key: ClassVar[str] = "matrix"

    matrix: InputPath
    format: ReadOptions = ReadOptions()
    samples_in: Literal["auto", "columns", "rows"] = "auto"
    feature_column: Text | None = None
    annotation_columns: AnyNumber[Text] = ()
    repeated_features: Literal["keep", "mean", "median", "highest"] = "keep"
    value_columns: Text | None = None
    long: Long | None = None
    beyond_limit: BeyondLimit | None = None
    # Found here and not by the reader, so that a change in them reruns the dataset.
    feature_list: InputPath | None = Field(None, validate_default=True)
    sample_list: InputPath | None = Field(None, validate_default=True)

    @field_validator("feature_list", "sample_list")
    @classmethod
    def _found_beside(cls, given: Path | None, info: ValidationInfo) -> Path | None:
        if given or "matrix" not in info.data:
            return given
        return _list_beside(info.data["matrix"], _LISTS[str(info.field_name)])


class CelSource(ArraySource):
    """Raw Affymetrix arrays, summarised by RMA."""

    key: ClassVar[str] = "cel"
    reads_file_names = True  # a binary CDF has no other name

    cel: InputPath  # a folder, or one file
    cdf: InputPath
    chip: Text | None = None  # vouches for a CDF that is not named after the arrays' chip

    @field_validator("normalize")
    @classmethod
    def _logged_by_rma(cls, settings: Normalize) -> Normalize:
        if settings.log2 == "true" or settings.floor is not None:
            raise ValueError("takes no `log2` or `floor` here, because RMA takes the log itself")
        if settings.takes_counts:
            raise ValueError("takes no `tmm` or `keep` here, because arrays give no counts")
        return settings


class TableSource(Source):
    """One row for each subject or measurement."""

    key: ClassVar[str] = "table"
    kind: ClassVar[str] = "table"

    table: InputPath
    format: ReadOptions = ReadOptions()
    id: Text | None = None
    batch_column: AnyNumber[Text] | None = None
    long: Long | None = None
    beyond_limit: BeyondLimit | None = None


class MergeSource(Source):
    """Other datasets as one. The config fills in `members`, so that their files are this one's."""

    key: ClassVar[str] = "merge"
    reads_file_names = True  # its members may
    kind: ClassVar[str] = "matrix"

    merge: OneOrMore[Text]
    without: AnyNumber[Text] = ()  # batches to leave out
    normalize: Across = Field(default_factory=Across)
    members: dict[str, MatrixSource | CelSource | TableSource] = Field(default_factory=dict)

    @property
    def main_file(self) -> Path:
        return next((x.main_file for x in self.members.values()), Path(self.merge[0]))

    @property
    def normalizes_as_it_reads(self) -> bool:
        own = self.normalize
        return own.reference is not None or own.keep is not None or own.takes_counts


class MergedTables(MergeSource):
    kind: ClassVar[str] = "table"

    @field_validator("normalize")
    @classmethod
    def _only_matrices(cls, settings: Across) -> Across:
        raise ValueError("is for matrices, and these datasets are tables. Remove it.")


class Columns(Settings):
    person: Text = "person"
    day: Text = "day"
    result: Text = "result"


class NewEpisode(Settings):
    negatives: int = Field(ge=1)
    days: int = Field(ge=0)


class TestsSource(Source):
    """One row for each test of a person."""

    __test__ = False  # not for pytest

    key: ClassVar[str] = "tests"
    kind: ClassVar[str] = "tests"

    tests: InputPath
    format: ReadOptions = ReadOptions()
    columns: Columns = Columns()
    date_format: Text | None = None
    positive: OneOrMore[Text] | None = None
    negative: AnyNumber[Text] = ()
    void: AnyNumber[Text] = ()
    positive_below: float | None = Field(None, gt=0)
    positive_above: float | None = None
    empty: Literal["void", "negative"] = "void"
    new_episode: AnyNumber[NewEpisode] | None = None


SOURCES = {
    source.key: source
    for source in (MatrixSource, CelSource, TableSource, TestsSource, MergeSource)
}
