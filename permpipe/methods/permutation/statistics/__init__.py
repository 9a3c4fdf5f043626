"""The statistics by name, and the choice of one for a design."""

from dataclasses import replace
from typing import Any

from permpipe.design.features import text_columns
from permpipe.design.frame import ModelFrame
from permpipe.design.variables import MOST_CODES
from permpipe.errors import InputError, Unsupported, listing, require_choice
from permpipe.methods.permutation.statistics.base import Setting, Statistic
from permpipe.methods.permutation.statistics.of_categories import ChiByCell, ChiSquared, Fisher
from permpipe.methods.permutation.statistics.of_ranks import (
    Kruskal,
    McNemar,
    Sign,
    Spearman,
    Wilcoxon,
)
from permpipe.methods.permutation.statistics.of_values import Coefficient, F, Pearson, Sum, T, TOrF
from permpipe.methods.permutation.statistics.welch import Welch

_ALL: list[type[Statistic]] = [
    *(T, F, Sum, Coefficient, Pearson),
    *(Spearman, Wilcoxon, Kruskal),
    *(ChiSquared, ChiByCell, Fisher),
    *(McNemar, Sign),
    Welch,
]
STATISTICS = {kind.name: kind() for kind in _ALL}


def choose(
    name: Any, y: Any, frame: ModelFrame, rotation: bool
) -> tuple[Statistic, ModelFrame, Setting]:
    """The statistic of that name, or the usual one; the frame as it takes it; and the setting."""
    text, numbers = text_columns(y)
    widths = {x.columns.shape[1] for x in frame.hypotheses or frame.predictors}
    unequal = bool(frame.hypotheses) and len(widths) > 1
    if name is None:
        usual = TOrF() if unequal else F() if max(widths, default=1) > 1 else T()
        statistic: Statistic = ChiSquared() if text else usual
    else:
        require_choice("statistic", name, STATISTICS)
        statistic = STATISTICS[name]
    if text and numbers and (name is None or not statistic.of_any_feature):
        raise InputError(
            f"{listing(text)} holds text, and the other features numbers. Test them apart."
        )
    single, coded = frame.single, statistic.of_groups and not frame.by_formula
    if single and single.levels is None and coded and single.looks_coded:
        frame = replace(frame, predictors=[single := single.as_factor()])
    setting = Setting(
        predictors=len(frame.predictors),
        groups=len(single.levels) if single and single.levels else None,
        paired=frame.pairs is not None,
        strata=frame.blocks.count > 1,
        covariates=bool(frame.covariates),
        rotation=rotation,
        text=bool(text),
        hypotheses=bool(frame.hypotheses),
        two_levels=all(x.levels for x in frame.hypotheses),
        unequal_terms=unequal,
    )
    asked = (x for x in STATISTICS.values() if setting.predictors or x.of_differences)
    if setting.hypotheses or frame.whole_block_moves:
        pairwise = setting.two_levels and not frame.whole_block_moves
        asked = (x for x in asked if x.of_any_term or (x.pairwise and pairwise))
    allowed = [x.name for x in asked if x.fits(setting)]
    if statistic.name not in allowed:
        fix = f"These do: {', '.join(allowed)}." if allowed else "None does: simplify it."
        banded = replace(setting, covariates=False, strata=True)
        if (
            setting.covariates
            and setting.predictors
            and not setting.hypotheses
            and statistic.fits(banded)
        ):
            fix += " Or move the covariates to `strata`."
        with_more = _with_more_samples(setting, frame, coded)
        would_fit = not setting.hypotheses and with_more != setting and statistic.fits(with_more)
        raise (Unsupported if would_fit else InputError)(
            f"the statistic {statistic.name!r} does not fit this design ({setting}). {fix}",
            "statistic",
        )
    return statistic.variant(setting), frame, setting


def _with_more_samples(setting: Setting, frame: ModelFrame, coded: bool) -> Setting:
    """Pairs show only if two are complete, and codes of groups only if each repeats."""
    if frame.single is None:
        return setting
    values = set(frame.single.values.tolist())
    few_whole = len(values) <= MOST_CODES and not any(x % 1 for x in values)
    if coded and few_whole and not setting.groups:
        setting = replace(setting, groups=len(values))
    may_pair = len(values) == 2 and (frame.summarised or frame.samples == 2)
    return replace(setting, paired=setting.paired or may_pair)
