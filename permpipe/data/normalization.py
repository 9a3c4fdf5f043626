"""The `normalize` step, which makes a matrix's samples comparable and says what it did.

Samples are in rows. Arrays are changed in place to spare memory.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from permpipe.data import checks, counts
from permpipe.data.dataset import Dataset
from permpipe.data.log_scale import Scale, feature_kinds, to_log2
from permpipe.data.quality import sample_quantiles
from permpipe.data.sources import Across, ArraySource, Normalize
from permpipe.engine.arrays import Flags, Floats
from permpipe.errors import InputError, counted, listing
from permpipe.notices import Notice, note, warning

_DONE = {
    "median": "each sample is shifted so that all have the same median",
    "quantile": "quantile, so that all samples have the same distribution",
}
_TOWARDS = {
    "median": "each sample is shifted to the median",
    "quantile": "quantile, so that each sample has the distribution",
}


class Target(Protocol):
    """What stands in for the dataset's own samples; see `permpipe.data.reference`."""

    name: str
    settings: Normalize

    def normalize(self, values: Floats, ids: pd.Index, method: str) -> int: ...
    def expressed(
        self, values: pd.DataFrame, smallest: int | None
    ) -> tuple[Flags, list[Notice]]: ...
    def standard(self, ids: pd.Index) -> tuple[Flags, counts.Standard]: ...


def normalized(source: ArraySource, dataset: Dataset) -> Dataset:
    if not source.normalizes_as_it_reads:
        dataset = prepared(dataset, source.normalize)
    return dataset.noting(*checks.outliers(dataset.values))


def prepared(dataset: Dataset, settings: Normalize, reference: Target | None = None) -> Dataset:
    """Filtered, logged and normalised."""
    if settings.takes_counts:
        dataset = as_counts(dataset, settings)
    if settings.filters:
        dataset = only_expressed(dataset, settings.smallest_group, reference)
    if settings.method == "tmm":
        return by_tmm(dataset, reference)
    return _on_log_scale(dataset, settings, reference)


def as_counts(dataset: Dataset, settings: Across) -> Dataset:
    require_counts(dataset)
    doubts = checks.equal_totals(dataset.values.to_numpy()) if settings.method == "tmm" else ()
    return dataset.noting(*doubts)


def _on_log_scale(dataset: Dataset, settings: Normalize, reference: Target | None) -> Dataset:
    array = _copy(dataset)
    if gaps := counts.are_counts_with_gaps(array, dataset.info.get("quantity")):
        dataset = dataset.noting(checks.gaps_in_counts(dataset.values))
    if reads := gaps or counts.are_counts(array, dataset.info.get("quantity")):
        sizes = pd.Series([np.nansum(x) for x in array], dataset.values.index)
        libraries = pd.DataFrame({"sample": sizes.index, "size": sizes.to_numpy()})
        dataset = replace(dataset, tables={**dataset.tables, "libraries": libraries})
        if settings.method == "none":
            dataset = dataset.noting(*checks.uneven_depths(sizes))
    scale = Scale(False, 0, [])
    if not dataset.info.get("rma"):
        scale = _logged(array, dataset, settings, reads=reads)
    floor = settings.floor if scale.logged else None
    facts = {"log2": scale.logged, "floor": floor, "nonpositive_cells": scale.cells_affected}
    dataset = dataset.noting(*scale.notices, **facts)
    return across_samples(dataset, settings.method, array, reference)


def _copy(dataset: Dataset) -> Floats:
    return np.array(dataset.values.to_numpy(), dtype=float, order="C")


def _frame(array: Floats, dataset: Dataset) -> pd.DataFrame:
    return pd.DataFrame(array, dataset.values.index, dataset.values.columns, copy=False)


def _logged(array: Floats, dataset: Dataset, settings: Normalize, *, reads: bool) -> Scale:
    wanted = None if settings.log2 == "auto" else settings.log2 == "true"
    scale = to_log2(array, wanted, settings.floor, final=dataset.info.get("quantity") == "final")
    if scale.logged or reads or dataset.info.get("log_base"):  # whose zeros are log1p's
        return scale
    return replace(scale, notices=[*checks.zeros_among_logs(array), *scale.notices])


def across_samples(
    dataset: Dataset, method: str, array: Floats | None = None, reference: Target | None = None
) -> Dataset:
    """`array` stands for the dataset's values."""
    array = _copy(dataset) if array is None else array
    before = after = sample_quantiles(_frame(array, dataset))
    earlier = dataset.info.get("normalization", "none")
    again = dataset.info.get("rma") or earlier != "none"
    text = f"{'Further normalisation' if again else 'Normalisation'}: "
    if method == "none":
        text += "none."
    elif reference:
        text += f"{_TOWARDS[method]} of the reference {reference.name!r}."
        dataset, constant = _used(dataset, reference), feature_kinds(array)[1]
        if apart := reference.normalize(array, dataset.values.columns, method):
            text += f" {counted(apart, 'feature')} that it lacks, or has constant, took no part."
        if freed := int((constant & ~feature_kinds(array)[1]).sum()):
            text += f" In {counted(freed, 'feature')}, only this step makes the samples differ."
    else:
        text += f"{_DONE[method]}."
        if apart := normalize(array, method):
            text += f" {counted(apart, 'constant, empty or infinite feature')} took no part."
    if method != "none":
        after = sample_quantiles(_frame(array, dataset))
    if (stages := dataset.tables.get("quantiles")) is not None:  # of raw arrays, or of counts
        before = stages[stages["stage"] == "before"].set_index("sample").drop(columns="stage")
    done = earlier if method == "none" else method
    dataset = dataset.noting(note("normalization", text), normalization=done)
    return _with_values(dataset, array, quantiles=quantile_table(before=before, after=after))


def _used(dataset: Dataset, reference: Target | None) -> Dataset:
    if reference is None:
        return dataset
    return dataset.noting(references=sorted({*dataset.info.get("references", ()), reference.name}))


def _with_values(dataset: Dataset, array: Floats, **tables: pd.DataFrame) -> Dataset:
    return replace(dataset, values=_frame(array, dataset), tables={**dataset.tables, **tables})


def mean_quantiles(samples: Iterable[Floats], size: int) -> Floats:
    """The mean of the sorted samples, each stretched to `size` values if some are missing."""
    total, count = np.zeros(size), 0
    for sample in samples:
        ordered = np.sort(sample[~np.isnan(sample)])
        if len(ordered) == size:
            total += ordered
        elif len(ordered) > 1:
            at = np.arange(size) * (len(ordered) - 1) / (size - 1)
            total += np.interp(at, np.arange(len(ordered)), ordered)
        else:
            continue
        count += 1
    return total / max(count, 1)


def to_quantiles(sample: Floats, target: Floats) -> Floats:
    """Each value becomes the target's quantile at its rank. Ties share their mean rank."""
    order = np.argsort(sample)[: np.count_nonzero(~np.isnan(sample))]
    result = np.full(len(sample), np.nan)
    if len(order) < 2:
        result[order] = np.median(target) if len(order) else np.nan
        return result
    ordered = sample[order]
    edges = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
    ranks = (edges[:-1] + edges[1:] - 1) / 2 * (len(target) - 1) / (len(order) - 1)
    result[order] = np.repeat(np.interp(ranks, np.arange(len(target)), target), np.diff(edges))
    return result


def normalize_quantiles(values: Floats, basis: Flags | None = None) -> None:
    """Bolstad et al. (2003), with ties and missing values treated as limma treats them.

    Only the features in `basis` shape the result. The others are interpolated between them.
    """
    basis = np.ones(values.shape[1], bool) if basis is None else basis
    target = mean_quantiles((sample[basis] for sample in values), int(basis.sum()))
    for sample in values:
        to_target(sample, basis, target)


def to_target(sample: Floats, basis: Flags, target: Floats) -> None:
    before = sample[basis]
    after = to_quantiles(before, target)
    others = ~basis & np.isfinite(sample)
    seen = ~np.isnan(before)
    if others.any() and seen.any():
        sample[others] = np.interp(sample[others], np.sort(before[seen]), np.sort(after[seen]))
    sample[basis] = after


def _normalize_medians(values: Floats, basis: Flags) -> None:
    """Shift each sample so that its median over `basis` is the mean of all the medians."""
    seen = (sample[basis & ~np.isnan(sample)] for sample in values)
    medians = np.array([np.median(x) if len(x) else np.nan for x in seen])
    known = ~np.isnan(medians)
    if known.any():
        values += np.where(known, medians[known].mean() - medians, 0)[:, None]


def normalize(values: Floats, method: str) -> int:
    """Normalise so that an untestable feature neither changes another nor becomes testable.

    Returns the number of such features, which took no part.
    """
    ordinary, constant = feature_kinds(values)
    if ordinary.any():
        kept = values[:, constant]
        {"median": _normalize_medians, "quantile": normalize_quantiles}[method](values, ordinary)
        values[:, constant] = kept
    return int((~ordinary).sum())


def require_counts(dataset: Dataset) -> None:
    array, samples = dataset.values.to_numpy(), dataset.values.index
    fix = "Give the raw counts, or remove `tmm` and `keep` from `normalize`."
    for name, sample in zip(samples, array, strict=True):
        for at in np.flatnonzero(~(np.isfinite(sample) & (sample >= 0)))[:1]:
            cell = "missing" if np.isnan(sample[at]) else f"{sample[at]:g}"
            if cell == "missing":
                fix = f"Fill it in, with 0 if there were no reads, or remove the feature. {fix}"
            raise InputError(
                f"`normalize`: {dataset.values.columns[at]!r} is {cell} in sample {name!r}, which "
                f"is no count. {fix}"
            )
    if array.max() < 30 and (array != np.rint(array)).any():
        raise InputError(
            f"`normalize`: the values reach only {array.max():.3g}, and look logged. {fix}"
        )
    _require_reads(dataset)


def _require_reads(dataset: Dataset) -> None:
    if empty := dataset.values.index[~dataset.values.to_numpy().any(1)].tolist():
        raise InputError(
            f"`normalize`: no reads of an expressed feature in {listing(empty, 8)}. Take those "
            "samples out of the sample sheet."
        )


def only_expressed(
    dataset: Dataset, smallest_group: int | None, reference: Target | None = None
) -> Dataset:
    doubts: list[Notice] = []
    if reference:
        smallest_group = smallest_group or reference.settings.smallest_group
        kept, doubts = reference.expressed(dataset.values, smallest_group)
    else:
        kept = counts.expressed(dataset.values.to_numpy(), smallest_group)
    if not kept.any():
        raise InputError(
            "`normalize`: no feature has about 10 reads in enough samples. Set `smallest_group` "
            "to the size of the smallest group, or `keep: all`."
        )
    text = f"Kept {kept.sum():,} of {counted(len(kept), 'feature')} as expressed"
    text += f" in the reference {reference.name!r}" if reference else ""
    text += ": they have about 10 reads in "
    if smallest_group:
        text += f"enough samples for a group of {smallest_group}."
    else:
        text += (
            "most samples. That drops those that only one group expresses; to keep them, set "
            "`normalize.smallest_group` to the size of the smallest group."
        )
    return replace(
        dataset.noting(note("kept-expressed", text), *doubts, expressed=True),
        values=dataset.values.loc[:, kept],
        annotation=None if dataset.annotation is None else dataset.annotation[kept],
    )


def by_tmm(dataset: Dataset, reference: Target | None = None) -> Dataset:
    _require_reads(dataset)
    array = _copy(dataset)
    if reference:
        shared, standard = reference.standard(dataset.values.columns)
        _require_reads(replace(dataset, values=dataset.values.loc[:, shared]))
        totals = np.array([x[shared].sum() for x in array])
        factors = np.array([standard.factor(x[shared]) for x in array])
    else:
        totals, factors = array.sum(1), counts.tmm_factors(array)
    sizes = pd.Series(totals, dataset.values.index)
    before = sample_quantiles(_frame(np.log2(array + 1), dataset))
    warnings = []
    if sizes.max() > 3 * sizes.min():
        text = (
            f"The library sizes differ more than threefold, {checks.depths_in_words(sizes)}. Low "
            "counts are then noisier in some samples than in others, which neither `tmm` nor "
            "`moderate` allows for. Read weakly expressed discoveries with care."
        )
        warnings.append(warning("uneven-libraries", text))
    counts.to_log_cpm(array, totals * factors, standard.mean_size if reference else None)
    against = f" against the reference {reference.name!r}" if reference else ""
    text = (
        f"Normalisation: TMM{against}, with factors from {factors.min():.3f} to "
        f"{factors.max():.3f}. Values are log2 counts per million, with a prior count of 2."
    )
    dataset = _used(dataset, reference).noting(log2=True, floor=None, nonpositive_cells=0)
    dataset = dataset.noting(note("normalization", text), *warnings, normalization="tmm", tmm=True)
    quantiles = quantile_table(before=before, after=sample_quantiles(_frame(array, dataset)))
    libraries = pd.DataFrame({"size": sizes, "factor": factors}).rename_axis("sample").reset_index()
    return _with_values(dataset, array, quantiles=quantiles, libraries=libraries)


def quantile_table(**stages: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(stages, names=["stage", "sample"]).swaplevel().reset_index()
