"""Whether values are still to be logged, and what becomes of those that have no logarithm."""

from dataclasses import dataclass

import numpy as np

from permpipe.data.checks import look_like_ratios
from permpipe.engine.arrays import Flags, Floats
from permpipe.errors import counted
from permpipe.notices import Notice, note, warning

# No log2 intensity and no Ct value comes near this.
_HIGHEST_LOG = 50


@dataclass(frozen=True)
class Scale:
    logged: bool  # by permpipe
    cells_affected: int  # set to missing, or raised to the floor
    notices: list[Notice]


def feature_kinds(values: Floats) -> tuple[Flags, Flags]:
    """Which features are ordinary, and which constant. The rest are empty or infinite."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    seen = sum(~np.isnan(sample) for sample in values)
    constant = (low == high) & (seen > 1)
    return np.isfinite(low) & np.isfinite(high) & ~constant, constant


def to_log2(
    values: Floats, wanted: bool | None, floor: float | None, *, final: bool = False
) -> Scale:
    """In place. If `wanted` is None, the values decide; untestable features have no say.

    `final` values are on their proper scale by their format's word, as beta values are.
    """
    ordinary, _ = feature_kinds(values)
    cells = large = very_negative = 0
    low, high = np.inf, -np.inf
    for sample in values:
        seen = sample[ordinary & ~np.isnan(sample)]
        cells += len(seen)
        large += int((seen > _HIGHEST_LOG).sum())
        very_negative += int((seen < -_HIGHEST_LOG).sum())
        low, high = seen.min(initial=low), seen.max(initial=high)
    many_large, centred = large * 100 > cells, very_negative * 2 > large
    share = f"{large / cells:.1%} exceed" if large else "none exceeds"
    found = f"values run from {low:.5g} to {high:.5g} and {share} {_HIGHEST_LOG}"
    found = found if cells else "no feature varies"
    taken = (many_large and not centred) if wanted is None else wanted

    notices = []
    ratios = None if many_large or final else look_like_ratios(values)
    if wanted is not None:
        done = "log2 taken" if taken else "left as it is"
        scale = note("scale", f"Scale: {done}, as `log2` says; {found}.")
        if taken and cells and not large and not ratios:
            text = f"`log2: true`, but {found}: they may have been logged already."
            notices.append(warning("logged-twice", text))
    elif taken:
        scale = note("scale", f"Scale: log2 taken, because {found}, which logged values do not.")
    elif many_large:
        text = f"Scale: left as it is, because {found}, but they spread to both sides of zero."
        scale = note("scale", text)
    elif final:
        text = f"Scale: left as it is, because this kind of value needs no log; {found}."
        scale = note("scale", text)
    else:
        scale = note("logged-already", f"Scale: taken to be logged already, because {found}.")
        if ratios:
            notices.append(ratios)
        elif high > 2 * _HIGHEST_LOG and low >= 0:
            text = (
                f"The values were not logged, since few are large, but the largest is {high:.5g}. "
                "Set `normalize.log2` to true or false to settle it."
            )
            notices.append(warning("scale-unclear", text))
    if not taken:
        return Scale(False, 0, [scale, *notices])

    affected = 0
    for sample in values:
        finite = np.isfinite(sample)
        small = finite & (sample <= 0 if floor is None else sample < floor)
        affected += int(small.sum())
        sample[small] = np.nan if floor is None else floor
        np.log2(sample, out=sample, where=finite)
    these = f"{counted(affected, 'cell')} ({100 * affected / values.size:.2g}%)"
    if affected and floor is not None:
        text = f"Raised {these} to the floor of {floor:g} before the log."
        notices.append(note("raised-to-floor", text))
    elif affected:
        text = (
            f"Set {these} to missing, because zero and negative values have no logarithm. To keep "
            "them as low values instead, set `normalize.floor`, for instance to 1."
        )
        many = affected * 100 > values.size
        notices.append(warning("no-logarithm", text) if many else note("no-logarithm", text))
    return Scale(True, affected, [scale, *notices])
