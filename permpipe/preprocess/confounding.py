"""Technical batches that go together with what is tested."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from permpipe.formats.tables import folded

_BATCH_WORDS = r"batch|run|plate|slide|chip|lane|flow ?cell|lot|operator|technician|scanner|sentrix"
_PROCESS_WORDS = r"scan|run|hyb\w*|process\w*|extract\w*|assay|array|experiment|label\w*"
_BATCH_NAME = re.compile(
    rf"(.* )?({_BATCH_WORDS}) ?(id|no|nr|num|number|name|code|barcode|\d+)?|(.* )?batch .*|date"
    rf"|({_PROCESS_WORDS}) ?(date|day)|date ?(of )?({_PROCESS_WORDS})"
)


def likely_batch_columns(columns: Iterable[str]) -> list[str]:
    """Those named like `batch`, `Plate ID` or `DateRun`, but not `birth date`."""
    words = ((x, folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", x))) for x in columns)
    return [name for name, spaced in words if _BATCH_NAME.fullmatch(spaced)]


def batch_warnings(
    sheet: pd.DataFrame,
    tested: Sequence[str],
    batch_columns: Sequence[str],
    accounted: Sequence[str] = (),
) -> list[str]:
    """A warning for each tested column that a batch column outside the design explains."""
    used = {folded(name) for name in (*tested, *accounted)}
    wanted = {folded(name) for name in tested}
    warnings = []
    for batch in batch_columns:
        if batch not in sheet or folded(batch) in used:
            continue
        for name in (x for x in sheet.columns if folded(x) in wanted):
            known = sheet[name].notna() & sheet[batch].notna()
            if warning := _warning(sheet.loc[known, name], sheet.loc[known, batch]):
                warnings.append(warning)
    return warnings


def _warning(tested: pd.Series, batch: pd.Series) -> str | None:
    from scipy.special import chdtrc, fdtrc

    size, batches, levels = len(batch), batch.nunique(), tested.nunique()
    if levels < 2 or not 2 <= batches < size:
        return None
    names = f"{tested.name!r} is %s confounded with {batch.name!r}"
    if batches * 2 <= size and (tested.groupby(batch).nunique() == 1).all():
        return (
            f"{names % 'completely'}: each of its {batches} batches holds one group only. No test "
            "can tell a difference between the groups from a difference between the batches."
        )
    numbers = pd.to_numeric(tested, errors="coerce")
    if levels > 6 and np.isfinite(numbers).all():
        centred = numbers - numbers.mean()
        total = (centred**2).sum()
        within = ((centred - centred.groupby(batch).transform("mean")) ** 2).sum()
        if not total > 0:
            return None
        within = max(within, 1e-12 * total) / (size - batches)
        ratio = (total - within * (size - batches)) / (batches - 1) / within
        p = fdtrc(batches - 1, size - batches, max(ratio, 0))
        strength = 1 - within / (total / (size - 1))
        measure = f"the batches explain {strength:.0%} of its variance"
    else:
        counts = pd.crosstab(tested.to_numpy(), batch.to_numpy()).to_numpy()
        expected = np.outer(counts.sum(1), counts.sum(0)) / size
        chi_square = ((counts - expected) ** 2 / expected).sum()
        p = chdtrc((levels - 1) * (batches - 1), chi_square)
        strength = chi_square / size / (min(levels, batches) - 1)
        measure = f"Cramér's V is {np.sqrt(strength):.2f}"
    # A weak link in a large study, or a chance one in a small study, is not worth an alarm.
    if p > 0.05 or strength < (0.1 if p < 0.001 else 0.4):
        return None
    return (
        f"{names % 'partly'} ({measure}), so a batch effect can pass for a finding. Allow for it "
        f"with `method: permutation` and {batch.name!r} under `strata` or `covariates`."
    )
