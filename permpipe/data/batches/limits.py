"""Control limits of one measure, from the batches of a baseline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from permpipe.data.batches.measures import Measure

_FALSE_ALARMS = 0.002  # for each measure and batch, if batches vary normally
_SCREEN = 10  # MADs, past which a batch of the baseline sets no limit
_ERRORS = 4.5  # standard errors of a batch's median
_ALONE = 6  # MADs of one sample


def _mad(values: pd.Series) -> float:
    """On the scale of a standard deviation."""
    return float(1.4826 * (values - values.median()).abs().median()) if values.count() else 0.0


@dataclass(frozen=True, eq=False)
class Limits:
    """`batches` has each batch's `value`, `low`, `high` and `out`; `odd` is by sample."""

    measure: Measure
    centre: float
    batches: pd.DataFrame
    odd: pd.Series

    @classmethod
    def of(cls, measure: Measure, samples: pd.Series, baseline: list[str]) -> "Limits":
        """`samples` are indexed by batch and sample. A batch's value is their median."""
        least, least_alone, most = measure.least, measure.least_alone, measure.most
        if measure.ratio:
            samples = np.log(samples.clip(lower=1e-9))
            least, least_alone, most = np.log([least, least_alone, most])
        by_batch = samples.groupby(level=0, sort=False)
        values, within = by_batch.median(), samples - by_batch.transform("median")
        usual = values[baseline].dropna()
        usual = usual[(usual - usual.median()).abs() <= max(_SCREEN * _mad(usual), least)]
        # A sample that is its batch's median says nothing of the spread about it.
        spread = _mad(within[baseline].where(lambda x: x != 0))
        errors = 1.25 * spread / np.sqrt(by_batch.size())
        # The MAD of five values is too often tiny to set limits by. It only screens the baseline.
        # The rest give Student's prediction interval, for what their samples' spread leaves over.
        between = 0.0
        if len(usual) > 1:
            # With fewer degrees of freedom than 4, a young baseline would never flag anything.
            student = stdtrit(max(len(usual) - 1, 4), 1 - _FALSE_ALARMS / 2)
            variance = max(0, usual.var() - np.square(errors[usual.index]).mean())
            between = min(student * np.sqrt(variance * (1 + 1 / len(usual))), most)
        width = (_ERRORS * errors).clip(lower=max(between, least))
        centre = float(usual.median()) if len(usual) else np.nan

        def size(change: pd.Series) -> pd.Series:
            return change if measure.upper_only else change.abs()

        far = max(_ALONE * spread, least_alone)
        odd = (size(within) > far) & (size(samples - centre) > max(far, between))
        batches = pd.DataFrame({"value": values, "low": centre - width, "high": centre + width})
        if measure.upper_only:
            batches["low"] = np.nan
        out = size(values - centre) > width
        if measure.ratio:
            centre, batches = float(np.exp(centre)), batches.map(np.exp)
        return cls(measure, centre, batches.assign(out=out), odd)
