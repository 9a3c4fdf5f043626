"""Sequencing depth that goes with what is tested.

The logarithm of a small count is biased by the depth, however the samples are scaled. The bias is
slight for one gene, but all weak genes share it, so large studies and tests of sets find it.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.blocks import Blocks
from permpipe.design.linear import orthonormal
from permpipe.design.samples import Samples
from permpipe.design.variables import MOST_CODES
from permpipe.engine.arrays import Floats
from permpipe.notices import Notice, warning


def depth_warnings(
    samples: Samples, tested: Sequence[str], used: Sequence[str]
) -> Iterator[Notice]:
    """For each tested column, and for their combinations, given the other columns `used`."""
    if (libraries := samples.dataset.tables.get("libraries")) is None:
        return
    sheet = samples.sheet
    sizes = libraries.set_index("sample")["size"].loc[sheet.index].to_numpy(float)
    depth, mean = np.log(np.maximum(sizes, 1)), Blocks(np.zeros(len(sheet), int))
    others = [_columns(sheet[[x]]) for x in used if x not in tested]
    fitted = orthonormal(np.hstack([np.empty((len(sheet), 0)), *others]), mean)
    left = depth - depth.mean() - fitted @ (fitted.T @ depth)
    for names in [[x] for x in tested] + [list(tested)] * (len(tested) > 1):
        columns = _columns(sheet[names])
        term = orthonormal(columns, mean, fitted)
        df = term.shape[1], len(sheet) - 1 - fitted.shape[1] - term.shape[1]
        if min(df) < 1:
            continue
        along = term @ (term.T @ left)
        f = along @ along / df[0] / max(np.sum((left - along) ** 2) / df[1], 1e-20)
        slopes = np.linalg.lstsq(term.T @ columns, term.T @ left, rcond=1e-8)[0]
        p, fold = special.fdtrc(*df, f), np.exp(np.ptp(columns @ slopes))
        # A slight difference in a large study, or a chance one in a small study, is no alarm.
        if p <= 0.05 and fold >= (1.25 if p <= 0.01 else 1.5):
            yield warning(
                "depth-confounded",
                f"The library size goes with {' and '.join(names)}, along which it differs "
                f"{fold:.1f}-fold. Normalising leaves low counts biased by depth, so weakly "
                "expressed genes, and above all sets of them, can pass for a finding. Thin the "
                "counts to one depth, or trust only well expressed genes.",
            )
            return


def _columns(table: pd.DataFrame) -> Floats:
    """A measurement as it is, and else an indicator of each combination of values."""
    numbers = pd.to_numeric(table.iloc[:, 0], errors="coerce").to_numpy(float, na_value=np.nan)
    if table.shape[1] == 1 and np.isfinite(numbers).all() and len(set(numbers)) > MOST_CODES:
        return numbers[:, None]
    each = [pd.factorize(column)[0] for _, column in table.items()]
    codes = np.unique(each, axis=1, return_inverse=True)[1].ravel()
    return np.asarray(codes[:, None] == np.arange(codes.max() + 1), float)
