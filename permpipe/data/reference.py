"""What `normalize.reference` fixes, so that a sample's values depend on no other sample.

Nothing here may look at the other rows of an array, except to refuse or to warn.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.data import cel, checks, counts, matrix
from permpipe.data.dataset import Dataset
from permpipe.data.log_scale import feature_kinds
from permpipe.data.normalization import mean_quantiles, prepared, require_counts, to_target
from permpipe.data.normalization import normalized as normalized
from permpipe.data.sources import Across, CelSource, MatrixSource, Normalize
from permpipe.data.versions import same_features
from permpipe.engine.arrays import Flags, Floats
from permpipe.errors import InputError, counted, listing
from permpipe.notices import Notice, warning

_WIDER = 3  # log2 spreads 3.3 times as far as log10
_UNLOGGED = 50  # a spread that no logarithms have
_STRONG = 100  # reads, ten times what the filter asks for


def read(source: MatrixSource | CelSource, threads: int) -> Dataset:
    """The reader of a dataset that has a reference. It normalises too."""
    reference = Reference(source.normalize, threads)
    return prepared(read_raw(source, threads, reference), source.normalize, reference)


def read_raw(
    source: MatrixSource | CelSource, threads: int, reference: "Reference | None"
) -> Dataset:
    if isinstance(source, MatrixSource):
        dataset = matrix.read(source, threads)
        repeats = any(x.code == "repeated-features" for x in dataset.notices)
        if reference and repeats and source.repeated_features in ("keep", "highest"):
            text = (
                f"In {source.matrix.name}, the means of all samples decide which row has a "
                "repeated id, so a new sample can change earlier values in spite of the reference. "
                "Set `repeated_features: mean` or `median`, here and in the reference."
            )
            return dataset.noting(warning("repeats-matched-by-mean", text, "repeated_features"))
        return dataset
    if reference is None:
        return cel.read(source, threads)
    return cel.read_against(source, threads, reference.name, reference.probes)


class Reference:
    """It is read once, however many members of a merge it serves."""

    def __init__(self, settings: Normalize | Across, threads: int) -> None:
        self.name, source = str(settings.reference), settings.reference_source
        if source is None:
            raise InputError(f"`normalize.reference`: there is no dataset {self.name!r}.")
        self.settings, self.probes = source.normalize, None
        with self._blamed():
            if isinstance(source, CelSource):
                self.raw, self.probes = cel.read_as_reference(source, threads)
            else:
                self.raw = matrix.read(source, threads)
        self._targets: dict[tuple[str, bytes], Floats] = {}
        self._expressed: dict[int | None, Flags] = {}
        self._standards: dict[bytes, counts.Standard] = {}

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"in the reference {self.name!r}: {error}", error.key) from None

    def _refused(self, why: str) -> InputError:
        return InputError(f"`normalize.reference`: {self.name!r} cannot serve, because {why}")

    def _places(self, ids: pd.Index, known: pd.Index) -> np.ndarray:
        """Where each id is among the reference's `known`, or -1."""
        if ids.equals(known):
            return np.arange(len(ids))
        pairs = same_features(ids, known)
        if len(pairs) < max(min(len(ids), len(known)) / 2, len(ids) / 10):
            raise self._refused(
                f"it has only {len(pairs):,} of these {counted(len(ids), 'feature')}. Its ids are "
                f"like {listing(known[:2])}, and these like {listing(ids[:2])}. Name them alike, "
                "or choose a reference of the same platform."
            )
        return known.get_indexer(pd.Index([pairs.get(x) for x in ids]))

    @cached_property
    def _values(self) -> pd.DataFrame:
        """As it would be alone. If that is by quantiles, the target is the very one it has then."""
        settings = self.settings
        if settings.method == "quantile":
            settings = settings.model_copy(update={"method": "none"})
        with self._blamed():
            return prepared(self.raw, settings).values

    @cached_property
    def _kinds(self) -> tuple[Flags, Floats]:
        """Which features are ordinary, and the value of each that is constant."""
        values = self._values.to_numpy()
        ordinary, constant = feature_kinds(values)
        return ordinary, np.where(constant, np.fmin.reduce(values), np.nan)

    def _target(self, method: str, places: np.ndarray) -> Floats:
        if (key := (method, places.tobytes())) not in self._targets:
            samples = (x[places] for x in self._values.to_numpy())
            if method == "quantile":
                self._targets[key] = mean_quantiles(samples, len(places))
            else:
                seen = (x[~np.isnan(x)] for x in samples)
                self._targets[key] = np.array([np.median(x) for x in seen if len(x)])
        return self._targets[key]

    def normalize(self, values: Floats, ids: pd.Index, method: str) -> int:
        """In place. Returns the number of features that took no part.

        The target is of the features that both have, so a part of a platform is not stretched to
        the whole. It is the reference that says which features are constant, and these stay so.
        """
        places = self._places(ids, self._values.columns)
        ordinary, constants = self._kinds
        basis = (places >= 0) & ordinary[places]
        constants = np.where(places >= 0, constants[places], np.nan)
        if basis.sum() < 2:
            raise self._refused("hardly any of these features varies in it. Choose another.")
        quantiles = self._target("quantile", places[basis])
        self._require_same_scale((x[basis] for x in values), quantiles, method)
        for sample in values:
            own, kept = basis & ~np.isinf(sample), sample == constants
            if not len(seen := sample[own & ~np.isnan(sample)]):
                continue
            if method == "median":
                sample += self._target(method, places[basis]).mean() - np.median(seen)
            else:
                beyond = np.where(np.isinf(sample), 0, sample - sample.clip(seen.min(), seen.max()))
                to_target(sample, own, quantiles)
                sample += beyond
            sample[kept] = constants[kept]
        return int((~basis).sum())

    def _require_same_scale(self, samples: Iterator[Floats], target: Floats, method: str) -> None:
        seen = (x[np.isfinite(x)] for x in samples)
        if not (ends := [np.quantile(x, [0.01, 0.99]) for x in seen if len(x) > 1]):
            return
        (low, high), (least, most) = np.median(ends, 0), np.quantile(target, [0.01, 0.99])
        narrow, wide = sorted([high - low, most - least])
        # Where neither is logged they differ by a factor, which is what quantiles remove.
        if wide > _WIDER * narrow and not (method == "quantile" and narrow > _UNLOGGED):
            raise self._refused(
                f"it is on another scale: most of its values lie between {least:.4g} and "
                f"{most:.4g}, and most of these between {low:.4g} and {high:.4g}. Give both in "
                "the same units, and check `normalize.log2` of each."
            )

    @cached_property
    def _counts(self) -> Floats:
        if self.probes:
            raise self._refused("it has arrays, and `tmm` and `keep` need one of raw counts.")
        with self._blamed():
            require_counts(self.raw)
        values = self.raw.values.to_numpy()
        if len(values) > 1 and any(checks.equal_totals(values)):
            raise self._refused("its samples all have one total, as TPM do. Give its raw counts.")
        return values

    def expressed(self, values: pd.DataFrame, smallest: int | None) -> tuple[Flags, list[Notice]]:
        """Which of the features the reference expresses, and a warning if strong ones are not."""
        if smallest not in self._expressed:
            self._expressed[smallest] = counts.expressed(self._counts, smallest)
        places = self._places(values.columns, self.raw.values.columns)
        kept = (places >= 0) & self._expressed[smallest][places]
        # One that is merely near the filter's limit in the reference is no loss to speak of.
        silent = (places < 0) | (np.median(self._counts, 0)[places] < 2)
        strong = (values.to_numpy() >= _STRONG).sum(0) >= min(smallest or 3, len(values))
        if not len(lost := values.columns[~kept & silent & strong]):
            return kept, []
        text = (
            f"The reference {self.name!r} does not express {listing(lost, 5)}, which some samples "
            "express strongly. They are not tested. To keep them, set `keep: all` in `normalize`."
        )
        return kept, [warning("silent-in-reference", text)]

    def standard(self, ids: pd.Index) -> tuple[Flags, counts.Standard]:
        """The features that the reference has too, and what TMM measures against on those."""
        places = self._places(ids, self.raw.values.columns)
        shared = places[places >= 0]
        if (key := shared.tobytes()) not in self._standards:
            own = np.ascontiguousarray(self._counts[:, shared])
            if not own.any(1).all():
                raise self._refused("some of its samples have no reads of these features.")
            self._standards[key] = counts.Standard(own)
        return places >= 0, self._standards[key]


class References:
    """Those of a merge and its members."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._read: dict[str, Reference] = {}

    def of(self, settings: Normalize | Across) -> Reference | None:
        if settings.reference is None:
            return None
        # Two patterns may each have a batch of one name.
        if (key := f"{settings.reference} {settings.reference_source!r}") not in self._read:
            self._read[key] = Reference(settings, self._threads)
        return self._read[key]
