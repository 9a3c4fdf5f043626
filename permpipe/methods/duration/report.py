"""The report's section for `method: duration`."""

from collections.abc import Iterator

from permpipe.methods.duration import charts
from permpipe.methods.duration.analysis import Duration
from permpipe.methods.duration.checks import REPLICATES
from permpipe.methods.duration.draws import ESS_LIMIT, RHAT_LIMIT
from permpipe.methods.duration.paragraph import methods_paragraph
from permpipe.methods.study import Study
from permpipe.report.blocks import Block, Charts, Heading, Section, Table
from permpipe.result import Result


def section(analysis: Duration, study: Study, result: Result) -> Section:
    tables, perfect = result.tables, result.info["perfect_tests"]
    unsure = "" if perfect["converged"] else " (that fit has not converged)"
    mean = result.info["reported_mean"]
    several = "prior" in result.table or "total_prior" in result.table
    first = ", under the first prior and total," if several else ""
    blocks: list[Block] = [
        Table(
            tables["summary"],
            "Posterior medians and 95% intervals. The total is the expected number of episodes "
            "that began in the window, detected or not; the rest are days. The follow-up is how "
            "far into an episode the tests reach, and the restricted mean stops counting there.",
        ),
        Charts(
            [charts.survival_curves(result.table, tables), charts.hazard_curves(result.table)],
            "Survival is the share of episodes that last at least so many days, with 95% bands. "
            f"Ignoring false negatives{first} gives a {mean.replace('_', ' ')} of "
            f"{perfect[mean]:.1f} days{unsure}. The hazard is the chance that an episode which has "
            "reached a day ends on it. Its first days, up to the shortest gap between tests, rest "
            "largely on the prior.",
            2,
        ),
        *_comparisons(result, mean),
        Heading("Checks"),
        Charts(
            charts.patterns(tables["patterns"]),
            f"The median and 95% range in {REPLICATES} surveys simulated from each fit, on this "
            "cohort's test days. A range that misses the observed share (dashed) speaks against "
            "that sensitivity; one that covers it does not confirm it.",
            3,
        ),
        Charts(
            charts.sensitivity_bounds(tables["sensitivity_bounds"]),
            "Negatives between positives are false. The lower bound counts each episode's closing "
            "negative as false too, and the upper as true. Days with few tests are noisy.",
            2,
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
    return Section(blocks, methods_paragraph(result))


def _comparisons(result: Result, mean: str) -> Iterator[Block]:
    tables, info = result.tables, result.info
    if len(tables["diagnostics"]) > 1:
        day = min(info["max_duration"] // 2, info["follow_up"])
        yield Charts(
            charts.side_by_side(result.table, tables["summary"], mean, day),
            "The fits side by side, with 95% intervals. Where they disagree, the answer rests on "
            "an assumption and not on the tests.",
            2,
        )
    if "earlier_ratio" in tables:
        yield Table(
            tables["earlier_ratio"],
            "The mean as a multiple of the earlier study's, both within the days that both curves "
            "cover. The 95% interval takes the two as independent.",
        )
