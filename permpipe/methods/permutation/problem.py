"""General permutation tests in the three steps: prepare, tally, finish."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.resampling import Resampling, is_matrix
from permpipe.design.term_table import term_table
from permpipe.design.terms import Design
from permpipe.engine.arrays import Floats, Integers, scatter
from permpipe.engine.p_values import p_values
from permpipe.engine.pooling import pooled_floor, pooled_null
from permpipe.engine.problem import ROUNDS, Counts, Problem, RowCounter
from permpipe.engine.rounds import JOINT_DRAWS, Auto, budget
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import in_pieces
from permpipe.errors import InputError, whole_number
from permpipe.methods.permutation import advice, streaming
from permpipe.methods.permutation.custom import FunctionNull
from permpipe.methods.permutation.fit import Fit, prior_of
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.null import Null
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.pairwise import PairwiseNull, never_enumerated
from permpipe.methods.permutation.pooled import Pooled
from permpipe.methods.permutation.question import Question, question
from permpipe.methods.permutation.response import numbers
from permpipe.methods.permutation.results import PermutationResult
from permpipe.methods.permutation.sets import SetTests
from permpipe.methods.permutation.statistics import choose
from permpipe.methods.permutation.statistics.base import Statistic
from permpipe.multiplicity.joint import CLOSED_LIMIT, monotone
from permpipe.multiplicity.kernels import kth_largest
from permpipe.multiplicity.names import JOINT

_TOP = 8  # rows whose null distribution is kept for plots


class PermutationProblem(Problem):
    """See `permutation_test`.

    `annotation` is the dataset's, by which `sets` find their members. `background` has the features
    from which `moderate` takes its prior, if they are more than those of `y`.
    """

    def __init__(
        self,
        y: Any,
        predictor: Any,
        options: PermutationOptions,
        *,
        covariates: Any = None,
        strata: Any = None,
        subject: Any = None,
        annotation: Any = None,
        background: Any = None,
        may_moderate: bool = True,
        may_enumerate: bool = True,
        keep_null: bool = False,
    ) -> None:
        self._options, self._keep_null, self._may_moderate = options, keep_null, may_moderate
        self._adjust, self._pooled = options.adjust, options.pooled
        rotation, own = options.resampling == "rotation", callable(options.statistic)
        if own and (covariates is not None or rotation or options.pooled):
            raise InputError("A function as `statistic` takes no covariates, rotation or pooling.")
        asked = question(y, predictor, covariates, strata, subject, options)
        y, predictor, frame = asked.y, asked.predictor, asked.frame
        self._of_subjects, self._model = asked.describe(), asked.model
        statistic, frame, self._setting = choose(
            None if own else options.statistic, y, frame, rotation
        )
        if options.moderate and (own or not statistic.of_f_family):
            raise InputError("`moderate` needs the statistic t or f, whose variances it moderates.")
        if options.ordered and (own or not statistic.signed):
            raise InputError("`ordered` needs a statistic with a direction, such as t or wilcoxon.")
        paired = statistic.of_differences and not (own or is_matrix(options.permutations))
        design = Design(frame, statistic.hypotheses(frame), paired)
        if len({term.df[1] for term in design.terms}) > 1:  # their scores would not compare
            raise InputError(
                f"with {statistic.name}, a predictor of three or more levels needs an analysis of "
                "its own. List the others under `covariates` there, or use the statistic f."
            )
        fits = [] if own else _fits(asked, background, design, statistic, options)
        projected = rotation or (options.nuisance == "huh_jhun" and bool(frame.covariates))
        allowed, kind = _allowance(fits, options), NamedNull
        allowed = allowed if may_enumerate else never_enumerated(allowed)
        several = frame.hypotheses or any(term.others.size for term in design.terms)
        if not own and statistic.pairwise and several:
            allowed, kind = never_enumerated(allowed), PairwiseNull
        self._resampling = resampling = Resampling(
            design, allowed, options.seed, projected=projected, rotation=rotation
        )
        self.rearrangements = resampling.rearrangements
        self._null: Null = (
            FunctionNull(y, predictor, resampling, options.statistic, options.alternative)
            if own
            else kind(fits, resampling, statistic, options.alternative)
        )
        self._statistic = None if own else statistic
        undirected = self._null.two_sided or not (own or statistic.signed)
        if options.pooled and not (statistic.of_f_family and undirected):
            raise InputError("`pooled` needs the statistic f, or a two-sided t.")
        if options.pooled and len({term.df[0] for term in design.terms}) > 1:
            raise InputError(
                "`pooled` needs terms with equal degrees of freedom, which share a null "
                "distribution. Test each in an analysis of its own."
            )
        self._ties = resampling.mirror_images(statistic.signed) if undirected else 1
        self._set_family(annotation)
        self.notes = [*asked.notes, *self.notes]

    def _set_family(self, annotation: Any) -> None:
        """What concerns all rows of the null together."""
        self.tests = self.family_size = len(self._null.order)
        self._weights = self._null.rows.weights(self._options.weights)
        self._k = self._checked_k(self._options.k)
        self._joint = self._null.joint()
        self._sets = SetTests(self._joint, self._options, annotation, self._weights)
        self.notes, self.set_members = self._sets.notes, self._sets.members
        self._check_limits()

    @cached_property
    def warnings(self) -> Sequence[str]:  # type: ignore[override]
        found = [*self._resampling.design.warnings, *self._sets.warnings]
        if isinstance(self._null, NamedNull):
            found += advice.design_warnings(
                self._null, self._setting, self._options, self._may_moderate
            )
        return found

    def _checked_k(self, k: int | None) -> int:
        if "kfwer" not in self._adjust:
            return 0
        if k is None:
            raise InputError(
                "`adjust: kfwer` needs `k`: it bounds the chance of k or more false positives."
            )
        return whole_number("k", k, 1, max(len(self._null.rows.labels), 1))

    def _check_limits(self) -> None:
        tests, count = self.tests, self._joint.rearrangements.count
        if any(name.startswith("closed_") for name in self._adjust) and tests > CLOSED_LIMIT:
            raise InputError(
                f"closed testing tries every subset, so its limit is {CLOSED_LIMIT} tests; here "
                f"are {tests:,}. Choose fewer `features`, or use maxt or minp, which close max_t "
                "and tippett at any size."
            )
        held = tests if self._keep_null else 0
        if {"maxt", "minp"}.intersection(self._adjust):
            held = max(held, self._sets.tests)
        if held * count > 4 * streaming.MOST_CELLS:
            raise InputError(
                f"Keeping {held:,} null distributions of {count:,} values would take over 8 GB. "
                "Lower `permutations`, or drop keep_null, or maxt and minp across sets."
            )

    @cached_property
    def _pool(self) -> Pooled:
        assert isinstance(self._null, NamedNull)
        return Pooled(self._null, self._resampling)

    def row_labels(self) -> Any:
        return self._null.rows.labels[["feature", "term"]][self._null.rows.tested].to_numpy().flat

    def counter(self, tests: Integers) -> RowCounter:
        return self._null.counter(tests)

    def tally(self, start: int, stop: int) -> Counts:
        null, step_down = self._null, "maxt" in self._adjust
        if not len(null.order):
            return {}
        extra: Counts = {}
        if self._pooled or self._k:
            counts = np.zeros((3, len(null.order)), np.int64)
            bins = self._pool.empty_bins() if self._pooled else []
            kth = []
            for block in null.blocks(start, stop):
                null.count(block, counts)
                if self._k:
                    kth.append(kth_largest(block, min(self._k, len(block))))
                if self._pooled:
                    self._pool.add(block, start, bins)
                start += block.shape[1]
            if self._pooled:
                extra["pooled"] = self._pool.reached(bins)
            if self._k:
                ordered = np.sort(np.concatenate(kth))
                reached = len(ordered) - np.searchsorted(ordered, null.limits)
                extra[f"kfwer_{self._k}"] = np.r_[reached, np.isfinite(ordered).sum()]
        else:
            counts = null.tally(start, stop, step_down)
        return {"reached": counts[0], "defined": counts[1], **extra} | (
            {"maxt": counts[2]} if step_down else {}
        )

    def sweeps(self, counts: Counts) -> Sequence[Sweep]:
        if "minp" not in self._adjust or not self.tests:
            return self._sets.sweeps()
        p = self.rearrangements.p_values(counts["reached"], counts["defined"])
        return [streaming.min_p(self._joint, p).sweep, *self._sets.sweeps()]

    def _adjusted(self, name: str, counts: Counts, threads: int) -> Floats:
        null, drawn = self._joint, self._joint.rearrangements
        p = drawn.p_values(counts["reached"], counts["defined"])
        if name == "maxt":
            return monotone(np.maximum(drawn.p_values(counts["maxt"]), p), null.order)
        if name == "kfwer":
            reached, defined = np.split(counts[f"kfwer_{self._k}"], [-1])
            least = p if self._k == 1 else drawn.smallest_p()
            return np.maximum(drawn.p_values(reached, np.maximum(defined, 1)), least)
        if name == "minp":
            return streaming.min_p(null, p).adjusted(counts, threads)
        return streaming.closed(null, name.removeprefix("closed_"), p, self._tested_weights)

    @property
    def _tested_weights(self) -> Floats | None:
        return None if self._weights is None else self._weights[self._null.rows.tested]

    def _p_values(self, counts: Counts) -> dict[str, Any]:
        """The column `p`, and those that say how it came about."""
        drawn, auto = self.rearrangements, self._options.auto
        if not self.tests:
            names = ["p", *["p_feature"] * self._pooled, *["permutations"] * auto]
            return dict.fromkeys(names, np.empty(0))
        own = (
            counts[ROUNDS] if drawn.rounds else (counts["reached"], counts["defined"], drawn.count)
        )
        columns, used = {"p": drawn.p_values(own[0], own[1])}, np.full(self.tests, own[2])
        for rows, distinct, p in self._null.enumerated_apart(self._options):
            columns["p"][rows], used[rows] = p(), distinct
        if self._pooled:
            pooled, whole = counts["pooled"], drawn.exact and not self._pool.without_observed
            columns = {
                "p": p_values(pooled[: self.tests], pooled[-1], whole),
                "p_feature": columns["p"],
            }
        return columns | ({"permutations": used} if auto else {})

    def resolution(self, counts: Counts | None = None) -> dict[str, Any]:
        drawn, null, options = self.rearrangements, self._null, self._options
        info = drawn.resolution(options.auto) | {"smallest_p": drawn.smallest_p(self._ties)}
        if drawn.exact and isinstance(null, NamedNull):
            info["remedy"] = advice.past_enumeration(
                null, self._setting, options, self._may_moderate
            )
        elif not drawn.exact and (is_matrix(options.permutations) or not self._statistic):
            info["remedy"] = "Raise `permutations`."
        apart = list(null.enumerated_apart(options))
        if apart and sum(len(rows) for rows, *_ in apart) == self.tests:
            distinct = max(count for _, count, _ in apart)
            smallest = (1 + null.two_sided) / distinct
            info |= {"exact": True, "permutations": distinct, "smallest_p": smallest}
            info |= {"rounds": False, "remedy": "Only more samples can help."}
        if not (self._pooled and self.tests):
            return info
        values = int(counts["pooled"][-1]) if counts else drawn.count * self.tests
        pooled = pooled_floor(values, drawn, options.permutations, self.tests)
        if drawn.exact and not self._pool.without_observed:
            # The observed labelling and its mirror images put every true effect into the pool.
            pooled |= {"smallest_p": info["smallest_p"] / self.tests, "remedy": info["remedy"]}
            pooled["smallest_adjusted"] = info["smallest_p"]
        return pooled | {"df": list(self._pool.df)}

    def finish(self, counts: Counts, threads: int) -> PermutationResult:
        null, design, options = self._joint, self._resampling.design, self._options
        tested, tables = null.rows.tested, {}
        columns = null.columns(options.confidence)
        parametric = columns.pop("p_parametric")
        columns |= self._p_values(counts) | {"p_parametric": parametric}
        joint = [name for name in self._adjust if name in JOINT]
        info: dict[str, Any] = self.rearrangements.describe() | self.resolution(counts)
        if options.needs_joint_null() and info["permutations"] != null.rearrangements.count:
            info["joint"] = null.rearrangements.count
        if self.rearrangements.rounds and joint:
            counts = in_pieces(self.tally, 0, null.rearrangements.count, threads)
        for name in joint:
            found = self._adjusted(name, counts, threads) if self.tests else columns["p"]
            least = null.least_adjusted(name, columns["p"], self._k)
            columns[f"p_{name}"] = np.maximum(found, least)
        table = null.rows.labels.drop(columns="note")
        table = table.assign(**{name: scatter(x, tested) for name, x in columns.items()})
        table = table.assign(**null.further_columns(options.confidence))
        if options.auto:
            table["permutations"] = table["permutations"].fillna(0).astype(int)
        if self._weights is not None:
            table["weight"] = self._weights
        table["note"] = null.rows.labels["note"]
        if self._pooled and self.tests:
            tables["pooled_null"] = pooled_null(counts["pooled"], self._pool.df)
        tables |= self._sets.tables(counts, joint if self.tests else [], threads)
        tables["terms"] = term_table(self._model, table["term"].unique())
        if self._may_moderate and isinstance(self._null, NamedNull):
            tables |= self._null.fits[0].variances()
        every = self._keep_null and self.tests <= 1000
        if self.tests and null.rearrangements.count <= 10**6:
            top = np.lexsort((-null.scores, columns["p"]))[: None if every else _TOP]
            tables["null_histograms"] = streaming.histograms(null, top)
        info |= {name: getattr(options, name) for name in ("resampling", "nuisance", "pooled")}
        info |= {
            "statistic": self._statistic.name if self._statistic else "function",
            "confidence": options.confidence,
            "k": self._k,
            "design": design.kind,
            "samples_used": design.size,
            "strata": design.blocks.count,
            **null.describe(),
            **self._sets.describe(),
            **self._of_subjects,
        }
        result = PermutationResult("permutation", table, info, tables, (*self.warnings,))
        if not self._keep_null:
            return result
        rows = np.arange(self.tests)
        kept = scatter(null.statistics_of(rows, null.whole(rows, signed=True))[:, 1:], tested).T
        return replace(result, null=kept, _as_p_values=partial(streaming.null_p_values, null))


def _fits(
    asked: Question,
    background: Any,
    design: Design,
    statistic: Statistic,
    options: PermutationOptions,
) -> list[Fit]:
    if not options.moderate:
        response = statistic.response(asked.y, design)
        return [Fit(design, term, response) for term in design.terms]
    if len(design.terms) > 1 and design.frame.single is None and not design.frame.hypotheses:
        raise InputError(
            "`moderate` fits its prior to one model, but each of several predictors has its own. "
            "Test one, and list the others under `covariates`."
        )
    # With a borrowed variance, differences that are all alike are the strongest evidence.
    alike = design.pairs is not None or (design.flips and asked.reduced is not None)
    everything = response = asked.at_own_level(numbers(asked.y, design, may_be_constant=alike))
    if background is not None:
        everything = numbers(asked.rows(background), design, may_be_constant=alike)
        everything = asked.at_own_level(everything, background)
    testable = pd.isna(response.reasons).any()
    prior = prior_of(design, design.terms[0], everything, options.trend) if testable else None
    return [Fit(design, term, response, prior) for term in design.terms]


def _allowance(fits: list[Fit], options: PermutationOptions) -> Any:
    """What `Resampling` takes as `permutations`. A user's own function is not run in rounds."""
    if not isinstance(options.permutations, Auto):
        return options.permutations
    rows = sum(int(pd.isna(fit.reasons).sum()) for fit in fits) if fits else None
    allowed = budget(options.permutations, rows, options.pooled)
    if options.pooled and options.needs_joint_null() and allowed.draws < JOINT_DRAWS:
        return budget(options.permutations)
    return allowed
