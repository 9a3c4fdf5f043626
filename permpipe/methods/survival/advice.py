"""What to tell the user about a cohort's design."""

from collections.abc import Iterator

import numpy as np

from permpipe.engine.arrays import Flags
from permpipe.errors import Unsupported, counted
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.null_model import NullModel
from permpipe.notices import Notice, warning

_EVENTS_FOR_EACH = 5  # coefficient of the covariates


def check_size(cohort: Cohort, null: NullModel) -> None:
    fitted, events = null.covariates.shape[1], int(cohort.event.sum())
    if fitted >= events:
        raise Unsupported(
            f"the covariates take {counted(fitted, 'coefficient')}, which "
            f"{counted(events, 'event')} cannot estimate. Use fewer `covariates`, or move one that "
            "has many groups to `strata`.",
            "covariates",
        )
    if null.blocks.count == len(cohort.time) > 1:
        raise Unsupported(
            "every sample is a stratum of its own, so no rearrangement is possible. Use coarser "
            "`strata`, or none."
        )


def warnings(cohort: Cohort, null: NullModel, tested: Flags) -> Iterator[Notice]:
    fitted, events = null.covariates.shape[1], int(cohort.event.sum())
    if events < _EVENTS_FOR_EACH * fitted:
        yield warning(
            "few-events",
            f"The covariates take {counted(fitted, 'coefficient')} from only "
            f"{counted(events, 'event')}. With fewer than {_EVENTS_FOR_EACH} events for each, the "
            "p-values and hazard ratios are rough. Use fewer `covariates`, or move groups to "
            "`strata`.",
        )
    blocks = null.blocks
    if blocks.count == 1 or not tested.any():
        return
    values, starts = cohort.features.values[blocks.members][:, tested], blocks.edges[:-1]
    mixed = (np.fmin.reduceat(values, starts) < np.fmax.reduceat(values, starts)).any(axis=1)
    # A stratum with no event is an outcome, and no fault of the design.
    if not mixed.all():
        yield warning(
            "idle-strata",
            f"{(~mixed).sum():,} of {blocks.count:,} strata, with "
            f"{counted(blocks.sizes[~mixed].sum(), 'sample')}, contribute nothing: no feature "
            "varies within them. Use coarser `strata` to keep those samples.",
        )
