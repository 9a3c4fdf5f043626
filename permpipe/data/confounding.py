"""Technical batches that go together with what is tested."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from permpipe.formats.names import plain_name
from permpipe.formats.vocabulary import BATCH
from permpipe.notices import Notice, warning

_PROCESS_WORDS = r"scan|run|hyb\w*|process\w*|extract\w*|assay|array|experiment|label\w*"
_BATCH_NAME = re.compile(
    rf"(.* )?({BATCH}) ?(id|no|nr|num|number|name|code|barcode|\d+)?|(.* )?batch .*|date"
    rf"|({_PROCESS_WORDS}) ?(date|day)|date ?(of )?({_PROCESS_WORDS})"
)


def likely_batch_columns(columns: Iterable[str]) -> list[str]:
    """Those named like `batch`, `Plate ID` or `DateRun`, but not `birth date`."""
    words = ((x, plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])|#\d*$", " ", x))) for x in columns)
    return [name for name, spaced in words if _BATCH_NAME.fullmatch(spaced)]


def batch_warnings(
    sheet: pd.DataFrame,
    tested: Sequence[str],
    batch_columns: Sequence[str],
    accounted: Sequence[str] = (),
) -> list[Notice]:
    """A warning for each tested column that a batch column outside the design explains."""
    used = {plain_name(name) for name in (*tested, *accounted)}
    wanted = {plain_name(name) for name in tested}
    warnings: list[Notice] = []
    for batch in batch_columns:
        if batch not in sheet or plain_name(batch) in used:
            continue
        for name in (x for x in sheet.columns if plain_name(x) in wanted):
            known = sheet[name].notna() & sheet[batch].notna()
            warnings += _confounded(sheet.loc[known, name], sheet.loc[known, batch])
    return warnings


def _confounded(tested: pd.Series, batch: pd.Series) -> Iterator[Notice]:
    batches = batch.nunique()
    if tested.nunique() < 2 or batches < 2:
        return
    if batches * 2 <= len(batch) and (tested.groupby(batch.to_numpy()).nunique() == 1).all():
        yield warning(
            "batch-confounded",
            f"{tested.name!r} is completely confounded with {batch.name!r}: each of its {batches} "
            "batches holds one group only. No test can tell a difference between the groups from "
            "a difference between the batches.",
        )
        return
    p, share, measure = _with_groups(tested, batch)
    # A weak link in a large study, or a chance one in a small study, is not worth an alarm.
    if p > 0.05 or share < (0.1 if p < 0.001 else 0.4):
        return
    yield warning(
        "batch-partly-confounded",
        f"{tested.name!r} is partly confounded with {batch.name!r} ({measure}), so a batch effect "
        f"can pass for a finding. Allow for it with {batch.name!r} under `strata` or "
        "`covariates`, in `method: null_f` or `method: permutation`.",
    )


def associated(a: pd.Series, b: pd.Series) -> bool:
    """Whether two columns of a sheet, groups or numbers, clearly go together (p < 0.01)."""
    known = a.notna() & b.notna()
    a, b = a[known], b[known]
    if min(a.nunique(), b.nunique()) < 2:
        return False
    x, y = _measurements(a), _measurements(b)
    if x is not None and y is not None:
        return _share_p(x.rank().corr(y.rank()) ** 2, 1, len(x)) < 0.01
    return (_with_groups(a, b) if y is None else _with_groups(b, a))[0] < 0.01


def _measurements(column: pd.Series) -> pd.Series | None:
    """The column as numbers, unless it has words or only a few codes."""
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    return numbers if numbers.nunique() > 6 and (numbers.abs() < 1e100).all() else None


def _share_p(share: float, terms: int, size: int) -> float:
    """The F test of a share of variance that `terms` explain."""
    left = size - terms - 1
    return float(fdtrc(terms, left, share / terms / (max(1 - share, 1e-12) / left)))


def _with_groups(column: pd.Series, groups: pd.Series) -> tuple[float, float, str]:
    """The p-value of no association, its strength from 0 to 1, and that strength in words."""
    size, count, levels = len(groups), groups.nunique(), column.nunique()
    numbers = _measurements(column)
    if count == size or (numbers is None and (levels == size or count * levels > 10**7)):
        return 1.0, 0.0, ""  # ids, not groups
    if numbers is not None:
        means = numbers.groupby(groups.to_numpy()).transform("mean")
        share = float(means.var() / numbers.var())
        p = _share_p(share, count - 1, size)
        return p, share, f"the batches explain {share:.0%} of its variance"
    counts = pd.crosstab(column.to_numpy(), groups.to_numpy()).to_numpy()
    expected = np.outer(counts.sum(1), counts.sum(0)) / size
    chi_square = ((counts - expected) ** 2 / expected).sum()
    share = chi_square / size / (min(levels, count) - 1)
    p = float(chdtrc((levels - 1) * (count - 1), chi_square))
    return p, share, f"Cramér's V is {np.sqrt(share):.2f}"
