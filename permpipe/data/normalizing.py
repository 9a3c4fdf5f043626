"""The `normalize` step of a matrix, and the account that it gives of itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.data import checks, counts
from permpipe.data.dataset import Dataset
from permpipe.data.log_scale import Scale, to_log2
from permpipe.data.normalization import Values, normalize
from permpipe.data.quality import sample_quantiles
from permpipe.data.sources import ArraySource, Normalize
from permpipe.errors import InputError, counted, listing
from permpipe.notices import Notice, note, warning

_DONE = {
    "none": "none",
    "median": "each sample is shifted so that all have the same median",
    "quantile": "quantile, so that all samples have the same distribution",
}


def normalized(source: ArraySource, dataset: Dataset) -> Dataset:
    settings = source.normalize
    if settings.filters or settings.method == "tmm":
        _require_counts(dataset)
    if settings.filters:
        dataset = _only_expressed(dataset, settings.smallest_group)
    if settings.method == "tmm":
        return _by_tmm(dataset)
    array = _copy(dataset)
    scale = Scale(False, 0, []) if dataset.info.get("rma") else _logged(array, dataset, settings)
    floor = settings.floor if scale.logged else None
    facts = {"log2": scale.logged, "floor": floor, "nonpositive_cells": scale.cells_affected}
    dataset = replace(dataset, info={**dataset.info, **facts}).noting(*scale.notices)
    return across_samples(dataset, settings.method, array)


def _copy(dataset: Dataset) -> Values:
    return np.array(dataset.values.to_numpy(), dtype=float, order="C")


def _frame(array: Values, dataset: Dataset) -> pd.DataFrame:
    return pd.DataFrame(array, dataset.values.index, dataset.values.columns, copy=False)


def _logged(array: Values, dataset: Dataset, settings: Normalize) -> Scale:
    quantity, warnings = dataset.info.get("quantity"), list[Notice]()
    counted_reads = counts.are_counts(array, quantity)
    scaled = not quantity and checks.may_be_scaled_counts(array)
    if settings.method == "none" and (counted_reads or scaled):
        warnings += checks.uneven_depths(array, dataset.sheet, sure=counted_reads)
    wanted = None if settings.log2 == "auto" else settings.log2 == "true"
    scale = to_log2(array, wanted, settings.floor, final=quantity == "final")
    if not scale.logged and not counted_reads:
        warnings += checks.zeros_among_logs(array)
    return replace(scale, notices=[*warnings, *scale.notices])


def across_samples(dataset: Dataset, method: str, array: Values | None = None) -> Dataset:
    """`array` stands for the dataset's values, and is changed in place."""
    array = _copy(dataset) if array is None else array
    before = after = sample_quantiles(_frame(array, dataset))
    earlier = dataset.info.get("normalization", "none")
    again = dataset.info.get("rma") or earlier != "none"
    text = f"{'Further normalisation' if again else 'Normalisation'}: {_DONE[method]}."
    if method != "none":
        if apart := normalize(array, method):
            text += f" {counted(apart, 'constant, empty or infinite feature')} took no part."
        after = sample_quantiles(_frame(array, dataset))
    if "quantiles" in dataset.tables:  # of the raw arrays
        before = dataset.tables["quantiles"].set_index("sample").drop(columns="stage")
    values = _frame(array, dataset)
    return replace(
        dataset.noting(note("normalization", text), *checks.outliers(values)),
        values=values,
        tables={**dataset.tables, "quantiles": quantile_table(before=before, after=after)},
        info={**dataset.info, "normalization": earlier if method == "none" else method},
    )


def _require_counts(dataset: Dataset) -> None:
    array, samples = dataset.values.to_numpy(), dataset.values.index
    fix = "Give the raw counts, or remove `tmm` and `keep` from `normalize`."
    for name, sample in zip(samples, array, strict=True):
        for at in np.flatnonzero(~(np.isfinite(sample) & (sample >= 0)))[:1]:
            cell = "missing" if np.isnan(sample[at]) else f"{sample[at]:g}"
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


def _only_expressed(dataset: Dataset, smallest_group: int | None) -> Dataset:
    kept = counts.expressed(dataset.values.to_numpy(), smallest_group)
    if not kept.any():
        raise InputError(
            "`normalize`: no feature has about 10 reads in enough samples. Set `smallest_group` "
            "to the size of the smallest group, or `keep: all`."
        )
    text = f"Kept {kept.sum():,} of {counted(len(kept), 'feature')} as expressed: "
    text += "they have about 10 reads in "
    if smallest_group:
        text += f"enough samples for a group of {smallest_group}."
    else:
        text += (
            "most samples. That drops those that only one group expresses; to keep them, set "
            "`normalize.smallest_group` to the size of the smallest group."
        )
    return replace(
        dataset.noting(note("kept-expressed", text)),
        values=dataset.values.loc[:, kept],
        annotation=None if dataset.annotation is None else dataset.annotation[kept],
        info={**dataset.info, "expressed": True},
    )


def _by_tmm(dataset: Dataset) -> Dataset:
    _require_reads(dataset)
    array = _copy(dataset)
    sizes, factors = pd.Series(array.sum(1), dataset.values.index), counts.tmm_factors(array)
    before = sample_quantiles(_frame(np.log2(array + 1), dataset))
    warnings = []
    if sizes.max() > 3 * sizes.min():
        text = (
            f"The library sizes differ more than threefold, {checks.depths_in_words(sizes)}. Low "
            "counts are then noisier in some samples than in others, which neither `tmm` nor "
            "`moderate` allows for. Read weakly expressed discoveries with care."
        )
        warnings.append(warning("uneven-libraries", text))
    if sizes.max() < 1.001 * sizes.min() and (array != np.rint(array)).any():
        text = (
            "Every sample has the same total, so these values are normalised already, as TPM "
            "are. `tmm` is meant for raw counts."
        )
        warnings.append(warning("normalized-already", text))
    counts.to_log_cpm(array, sizes.to_numpy() * factors)
    text = (
        f"Normalisation: TMM, with factors from {factors.min():.3f} to {factors.max():.3f}. Values "
        "are log2 counts per million, with a prior count of 2."
    )
    tables = {
        "quantiles": quantile_table(before=before, after=sample_quantiles(_frame(array, dataset))),
        "libraries": pd.DataFrame({"size": sizes, "factor": factors})
        .rename_axis("sample")
        .reset_index(),
    }
    facts = {
        "log2": True,
        "floor": None,
        "nonpositive_cells": 0,
        "normalization": "tmm",
        "tmm": True,
    }
    values = _frame(array, dataset)
    return replace(
        dataset.noting(note("normalization", text), *warnings, *checks.outliers(values)),
        values=values,
        tables={**dataset.tables, **tables},
        info={**dataset.info, **facts},
    )


def quantile_table(**stages: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat(stages, names=["stage", "sample"]).swaplevel()
    return table.reset_index()
