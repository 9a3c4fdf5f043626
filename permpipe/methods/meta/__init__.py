"""One analysis, summed over batches or studies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from permpipe.errors import InputError
from permpipe.methods.meta.options import MetaOptions
from permpipe.notices import fold
from permpipe.warnings import warn

if TYPE_CHECKING:
    from permpipe.result import Result


def meta_analysis(
    results: Sequence[Result] | Mapping[str, Result],
    *,
    match: str = "auto",
    test: str = "z_scores",
    confidence: float = 0.95,
    adjust: str | Sequence[str] | None = ("bh",),
    adjust_within: str = "all",
    alpha: float = 0.05,
    threads: int | None = None,
) -> Result:
    """Sum up the same comparison in independent studies, gene by gene.

    `results` is a dict of results by name, or a list, whose names are then 1, 2 and so on. They
    are those of `permutation_test`, `null_f_test` or `survival_test`, or of `read_results`.
    `match` is `symbol` or `feature`; `auto` takes symbols if any result has that column.

    `effect` is the mean of a random-effects model, by REML with Knapp and Hartung's interval, and
    `p_random_effects` tests that the mean is zero. `p` adds the studies' signed z-scores, and so
    tests that no study has an effect. With `test="random_effects"`, `p` is `p_random_effects`.
    """
    options = MetaOptions.of_call(locals())
    from permpipe.methods.meta.summary import summarize
    from permpipe.multiplicity.adjusting import adjust as adjusted

    if isinstance(results, Mapping):
        named = {str(name): x for name, x in results.items()}
    elif isinstance(results, list | tuple):
        named = {str(place): x for place, x in enumerate(results, 1)}
    else:
        named = {}
    if not named or len(named) < len(results):
        raise InputError(
            "`results` must be a list of results, or a dict of them with distinct names.", "results"
        )
    result = summarize(named, options, threads)
    result = adjusted(result, options.adjust, options.alpha, options.adjust_within)
    for notice in (warnings := fold(result.warnings)):
        warn(notice, stacklevel=2)
    return replace(result, warnings=warnings)
