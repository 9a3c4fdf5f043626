"""The `normalize` step of a matrix, and the account that it gives of itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.preprocess.log_scale import Scale, to_log2
from permpipe.preprocess.normalization import normalize
from permpipe.preprocess.quality import sample_quantiles
from permpipe.workflow.dataset import Dataset
from permpipe.workflow.sources.arrays import Normalize

_DONE = {
    "none": "none",
    "median": "each sample is shifted so that all have the same median",
    "quantile": "quantile, so that all samples have the same distribution",
}


def normalized(dataset: Dataset, settings: Normalize) -> Dataset:
    array = np.array(dataset.values.to_numpy(), dtype=float, order="C")

    def frame() -> pd.DataFrame:
        return pd.DataFrame(array, dataset.values.index, dataset.values.columns, copy=False)

    by_rma = dataset.info.get("rma", False)
    if by_rma:
        scale = Scale(False, 0, [], [])
    else:
        wanted = None if settings.log2 == "auto" else settings.log2 == "true"
        scale = to_log2(array, wanted, settings.floor)
    before = after = sample_quantiles(frame())
    note = f"{'Further normalisation' if by_rma else 'Normalisation'}: {_DONE[settings.method]}."
    if settings.method != "none":
        if apart := normalize(array, settings.method):
            note += f" {counted(apart, 'constant, empty or infinite feature')} took no part."
        after = sample_quantiles(frame())
    if "quantiles" in dataset.tables:  # of the raw arrays
        before = dataset.tables["quantiles"].set_index("sample").drop(columns="stage")
    return replace(
        dataset,
        values=frame(),
        tables={**dataset.tables, "quantiles": quantile_table(before=before, after=after)},
        notes=(*dataset.notes, *scale.notes, note),
        warnings=(*dataset.warnings, *scale.warnings),
        info={
            **dataset.info,
            "log2": scale.logged,
            "floor": settings.floor if scale.logged else None,
            "nonpositive_cells": scale.cells_affected,
            "normalization": settings.method,
        },
    )


def quantile_table(**stages: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat(stages, names=["stage", "sample"]).swaplevel()
    return table.reset_index()
