"""From data and options to the null of `resampling: scores` and of `mixed`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks
from permpipe.design.diagnostics.visits import time_of
from permpipe.design.model import ModelSpec
from permpipe.design.resampling import Resampling, is_matrix
from permpipe.design.subjects import Subjects
from permpipe.design.terms import Design
from permpipe.design.variables import Variable, variables
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.containers import as_pandas
from permpipe.engine.rearrangements import Given, Rearrangements, SignFlips
from permpipe.engine.rounds import budget
from permpipe.errors import InputError, Unsupported, counted
from permpipe.info import Info
from permpipe.levels import meaning
from permpipe.methods.joint.margins import Margins
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation import at_margin
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.prepared_input import PreparedInput, prepared_input
from permpipe.methods.permutation.remedies import like_pairs
from permpipe.methods.permutation.scores import advice
from permpipe.methods.permutation.scores.courses import courses
from permpipe.methods.permutation.scores.glm import RATIOS, glm, least_squares
from permpipe.methods.permutation.scores.mixed_model import MixedModel
from permpipe.methods.permutation.scores.null import ScoreNull
from permpipe.methods.permutation.scores.outcome import Outcome, outcome_of
from permpipe.methods.permutation.scores.term import TermModel
from permpipe.methods.permutation.scores.visits import Visits, groups_of
from permpipe.methods.permutation.statistics import choose
from permpipe.methods.permutation.statistics.of_values import F
from permpipe.methods.permutation.subproblem import Subproblem, of_risks
from permpipe.multiplicity.null import GeneRows, Null
from permpipe.multiplicity.stack import MixedNull, StackedNull
from permpipe.notices import Notice, note

_SMALL_STRATUM = 15


class ScoresNull(StackedNull):
    """All terms, under the same signs."""

    def __init__(self, terms: list[ScoreNull]) -> None:
        super().__init__(terms)
        self.terms = terms

    def by_term(self) -> list[tuple[Null, Integers]]:
        return [(ScoresNull([x]), rows) for x, rows in zip(self.terms, self.places, strict=True)]

    def gene_rows(self) -> list[GeneRows]:
        if not all(x.signed for x in self.terms):
            return super().gene_rows()
        found = []
        for term, rows in zip(self.terms, self.places, strict=True):
            y = term.model.y[term.rows.tested]
            # Without a predictor the mean is the effect, so it must not choose the probe.
            means = np.nanmean(y, axis=1) if term.model.nuisance.size else None
            found.append(GeneRows(term.model.term.name, rows, (~np.isnan(y)).sum(axis=1), means))
        return found


class UnequalScoresNull(ScoresNull, MixedNull):
    """Of terms whose degrees of freedom differ."""


@dataclass(frozen=True, kw_only=True)
class ScoresSubproblem(Subproblem):
    # From the finished table to further tables, and to what the estimates gave cause to say.
    findings: Callable[[pd.DataFrame], tuple[dict[str, pd.DataFrame], list[Notice]]]


def of_scores(
    y: Any, predictor: Any, options: PermutationOptions, given: FurtherData
) -> Subproblem:
    y = as_pandas(y, "y")
    if options.has_margin():
        at_margin.check_keys(options)
        if _of_plain_risks(y, predictor, options, given):
            return of_risks(y, predictor, options, given)
    outcome = outcome_of(y, options.family)
    model = options.stated_model(y, predictor, given.covariates, given.strata)
    units = _units(y, given, options, model.samples)
    stated = [*_at_each(model, options)]
    designs = [_design(x, options) for x in stated]
    margins = Margins.of(options, outcome.features, RATIOS.get(options.family))
    _require_a_fair_model(designs[0][0], margins, options)
    fit = least_squares if options.family == "gaussian" else partial(glm, options.family)
    known = _log_exposure(y, given.exposure, options)
    visits = (
        Visits(units, _time(y, given, model, units), groups_of(model, units))
        if options.mixed
        else None
    )
    tests = int(pd.isna(outcome.reasons).sum())
    tests *= 1 if options.adjust_within == "term" else sum(len(x.terms) for x, _ in designs)
    drawn, terms = _signs(units.count, options, tests), []
    for spec, (design, signed) in zip(stated, designs, strict=True):
        for term in (replace(x, name=spec.placed(x.name)) for x in design.terms):
            own = TermModel.of(design, term, outcome.values, units, fit, options.family, known)
            whole = MixedModel.of(own, spec, visits) if visits else own
            terms.append(ScoreNull(whole, outcome, drawn, margins, signed and own.width == 1))
    alike = len({(x.model.width, x.signed) for x in terms}) == 1
    null = (ScoresNull if alike else UnequalScoresNull)(terms)
    design = designs[0][0]
    info = _described(y, terms, options, given, visits)
    notes = [*stated[0].notes(), *advice.notes(outcome, options, units.count < model.samples)]
    notes += [note("by-subject", info["by_subject"])] if "by_subject" in info else []
    # One visit holds only its share of a term's variation.
    doubts = [x for x in design.warnings if not (options.at and x.code == "nearly-confounded")]
    doubts = [*doubts, *stated[0].warnings(), *margins.warnings]
    return ScoresSubproblem(
        null,
        PreparedInput(y, predictor, model, design.frame, notes, given=y),
        Resampling(design, 1, options.seed, projected=False, rotation=False),
        ties=2 if all(x.two_sided or not x.signed for x in terms) else 1,
        warnings=lambda: [*doubts, *advice.warnings(terms, design, visits, given.visit is False)],
        of_statistic=info,
        findings=partial(_findings, terms, model, visits, outcome, options),
    )


def _require_a_fair_model(design: Design, margins: Margins, options: PermutationOptions) -> None:
    if options.family != "gaussian" and design.flips:
        raise InputError(
            f"`family: {options.family}` needs a `predictor` or a `formula`.", "family"
        )
    if options.family == "binomial" and like_pairs(design.blocks):
        raise Unsupported(
            "a logistic model with a mean for each pair squares the odds ratio. Remove "
            "`resampling`, `family` and any covariates, and write `statistic: fisher`, whose ratio "
            "is conditional. Or name the pairs under `subject` in place of `strata`.",
            "strata",
        )
    small = design.blocks.count > 1 and design.size < _SMALL_STRATUM * design.blocks.count
    if options.family == "binomial" and small and np.nan_to_num(margins.values).any():
        raise Unsupported(
            f"strata of under {_SMALL_STRATUM} samples push an odds ratio away from 1, so a test "
            "at a margin would be wrong. Merge the strata. Or remove `resampling`, `family` and "
            "any covariates, and give `margin` as a difference of risks.",
            "strata",
        )


def _of_plain_risks(
    y: Any, predictor: Any, options: PermutationOptions, given: FurtherData
) -> bool:
    """Two arms' risks have a test at a margin that also holds where a risk is near 0 or 1."""
    if options.family != "gaussian" or given.subject is not None or options.at:
        return False
    inputs = prepared_input(y, predictor, options, given)
    frame, x = inputs.frame, inputs.frame.single
    two_arms = x is not None and len(set(x.values)) == 2 and not frame.hypotheses
    return two_arms and not frame.covariates and all(at_margin.risks_among(inputs, options)[0])


def _findings(
    terms: list[ScoreNull],
    model: ModelSpec,
    visits: Visits | None,
    outcome: Outcome,
    options: PermutationOptions,
    table: pd.DataFrame,
) -> tuple[dict[str, pd.DataFrame], list[Notice]]:
    tables = courses(model, visits, outcome, table, options.confidence) if visits else {}
    return tables, [*advice.of_estimates(terms, visits)]


def _units(y: Any, given: FurtherData, options: PermutationOptions, rows: int) -> Blocks:
    """What gets a sign: a subject, or else a row."""
    if given.subject is None:
        if options.mixed or options.per_subject:
            key = "mixed" if options.mixed else "per_subject"
            raise InputError(f"`{key}` needs `subject`, which says whose each row is.", key)
        return Blocks(np.arange(rows))
    units = Subjects.of(y, given.subject).rows
    if units.count < 3:
        raise Unsupported(
            f"`subject`: {counted(units.count, 'subject')} cannot show how subjects vary. At least "
            "three are needed.",
            "subject",
        )
    return units


def _at_each(model: ModelSpec, options: PermutationOptions) -> Iterator[ModelSpec]:
    at = options.at or {}
    for values in product(*({meaning(x): x for x in own}.values() for own in at.values())):
        yield model.measured_at(dict(zip(at, values, strict=True)))


def _design(model: ModelSpec, options: PermutationOptions) -> tuple[Design, bool]:
    """With whether a term of one column has a sign."""
    frame = model.frame()
    frame = frame.split_in_order(options.ordered) if options.ordered else frame
    statistic, frame, _ = choose(options.statistic, np.zeros(1), frame, rotation=False)
    return Design(frame, statistic.hypotheses(frame), paired=False), options.statistic != F.name


def _signs(units: int, options: PermutationOptions, tests: int) -> Rearrangements:
    if is_matrix(options.permutations):
        return Given(options.permutations, units, signs=True)  # type: ignore[arg-type]
    return SignFlips(units, permutations=budget(options.permutations, tests), seed=options.seed)


def _one_column(y: Any, given: Any, key: str) -> Variable:
    found = variables(y, given, key)
    if len(found) != 1:
        raise InputError(f"`{key}` must be one column.", key)
    return found[0]


def _log_exposure(y: Any, exposure: Any, options: PermutationOptions) -> Floats | float:
    if exposure is None:
        return 0.0
    x = _one_column(y, exposure, "exposure")
    if x.levels or (x.values <= 0).any():
        raise InputError(
            f"`exposure` is the time for which events were counted, so {x.name} must hold numbers "
            "above 0. Leave out the rows that have none.",
            "exposure",
        )
    return np.log(x.values)


def _time(y: Any, given: FurtherData, model: ModelSpec, units: Blocks) -> Variable | None:
    if given.visit is None:
        return time_of(model, units)
    if given.visit is False:
        return None
    time = _one_column(y, given.visit, "visit")
    if not units.varies(time.values):
        raise InputError(f"`visit`: {time.name} is the same in all rows of each subject.", "visit")
    return time


def _described(
    y: Any,
    terms: list[ScoreNull],
    options: PermutationOptions,
    given: FurtherData,
    visits: Visits | None,
) -> Info:
    title = "standardised score (Hemerik, Goeman and Finos 2020; De Santis et al. 2025)"
    info = Info(statistic="score", title=title, ranked_by_t=False, null_scale="")
    info |= {"model": "mixed" if visits else options.family}
    if ratio := RATIOS.get(options.family):
        info["ratio"] = ratio
    info["alternative"] = x if isinstance(x := options.alternative, str) else "by feature"
    if given.subject is None:
        return info
    count = terms[0].drawn.size
    how = (
        f"The rows of each of {counted(count, 'subject')} ({given.subject_name(y)}) shared a sign."
    )
    if visits:
        how += f" {visits.in_words()}"
        info |= {"time": visits.time.name} if visits.time else {}
    return info | {"subjects": count, "by_subject": how}
