"""The report's section for `method: duration`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from permpipe.errors import counted
from permpipe.methods.duration.checks import REPLICATES
from permpipe.methods.duration.draws import ESS_LIMIT, RHAT_LIMIT, sensitivity_text
from permpipe.methods.result import Result
from permpipe.plots.duration import (
    hazard_curves,
    patterns,
    sensitivity_bounds,
    survival_curves,
)
from permpipe.report.blocks import Block, Heading, Plot, Section, Table

if TYPE_CHECKING:
    from permpipe.workflow.analyses.duration import Duration
    from permpipe.workflow.study import Study

_LIKELIHOODS = {
    "exact": "the exact likelihood, which sums over every start day and pattern of false negatives",
    "approximate": "the approximate likelihood, which allows one false negative at either end",
}
_PRIORS = {
    "independent": "independent Beta(0.1, 1.9) priors",
    "random_walk": "a second-order random walk prior on their logits, in log time",
    "combined": "Beta priors guided by an earlier study",
}


def section(analysis: Duration, study: Study, result: Result) -> Section:
    tables, perfect = result.tables, result.info["perfect_tests"]
    unsure = "" if perfect["converged"] else " (that fit has not converged)"
    blocks: list[Block] = [
        Table(
            tables["summary"],
            "Posterior medians and 95% intervals. The mean and median are in days; the total "
            "counts the episodes that began in the window, detected or not.",
        ),
        Plot(
            survival_curves(result.table, tables["perfect_tests"]),
            "The share of episodes that last at least so many days, with 95% bands. Ignoring "
            f"false negatives gives a mean of {perfect['mean']:.1f} days{unsure}.",
        ),
        Plot(
            hazard_curves(result.table),
            "The hazard: the chance that an episode which has reached a day ends on it. The "
            "first days, up to the shortest gap between tests, rest largely on the prior.",
        ),
        Heading("Checks"),
        Plot(
            patterns(tables["patterns"]),
            f"The median and 95% range in {REPLICATES} surveys simulated from each fit, on this "
            "cohort's test days. A range that misses the observed share (dashed) speaks against "
            "that sensitivity; one that covers it does not confirm it.",
        ),
        Plot(
            sensitivity_bounds(tables["sensitivity_bounds"]),
            "Negatives between positives are false. The lower bound counts each episode's closing "
            "negative as false too, and the upper as true. Days with few tests are noisy.",
        ),
        Table(
            tables["diagnostics"],
            "The sampler's worst figures over the summaries and the survival curve. A fit has "
            f"converged with R-hat under {RHAT_LIMIT}, at least {ESS_LIMIT} effective draws (ess) "
            "and no divergence.",
        ),
        Heading("By day"),
        Table(result.table, "Survival and hazard, with 95% intervals."),
    ]
    return Section(blocks, _methods(analysis, result))


def _methods(analysis: Duration, result: Result) -> str:
    info, total = result.info, analysis.total_episodes
    assumed = " and, in a further fit, as ".join(
        map(sensitivity_text, result.table["sensitivity"].unique())
    )
    on_total = (
        f"a negative binomial prior (mean {total.mean:g}, dispersion {total.dispersion:g})"
        if total
        else "an uninformative prior"
    )
    return (
        f"The duration of detectability, up to {analysis.max_duration} days, was estimated from "
        f"{counted(info['episodes'], 'episode')} first detected from {' to '.join(info['window'])} "
        f"among {counted(info['people'], 'person', 'people')}, allowing for interval censoring, "
        "undetected episodes and false negatives (after Blake, Survival analysis with false "
        f"negatives). The test's sensitivity was taken as {assumed}. The model used "
        f"{_LIKELIHOODS[analysis.likelihood]}. The daily hazards had {_PRIORS[analysis.prior]}, "
        f"and the number of episodes {on_total}. The posterior was sampled with NUTS (nutpie), in "
        f"{counted(info['chains'], 'chain')} of {info['draws']:,} draws after {info['warmup']:,} "
        "of warm-up."
    )
