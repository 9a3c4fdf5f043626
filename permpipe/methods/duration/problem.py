"""The fit: from a cohort's tests to the posterior of the duration, under each variant."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.data.records import Records, checked_rule
from permpipe.data.sources import Rule
from permpipe.engine.problem import Counts, Problem
from permpipe.errors import InputError, Unsupported, counted
from permpipe.figures.charts import Chart
from permpipe.info import Info
from permpipe.methods.duration import advice
from permpipe.methods.duration.charts import survival_curves
from permpipe.methods.duration.checks import (
    compare_patterns,
    pattern_shares,
    sensitivity_bounds,
    simulated_shares,
)
from permpipe.methods.duration.draws import PosteriorDraws, survival_table
from permpipe.methods.duration.earlier import earlier_hazards, mean_ratio
from permpipe.methods.duration.follow_up import FollowUp
from permpipe.methods.duration.options import DurationOptions, Sensitivity
from permpipe.methods.duration.priors import GUIDED_DAYS, mass_of, posterior_of, survival_of
from permpipe.methods.duration.sampling import require_sampler, sample, warmup
from permpipe.methods.duration.variants import Variant, name_of, variants
from permpipe.methods.duration.weights import build_weights
from permpipe.notices import Notice, note
from permpipe.progress import part
from permpipe.result import Result

PERFECT = Sensitivity.model_construct(start=1.0, end=1.0, days=1.0)


@dataclass(frozen=True, repr=False, eq=False)
class DurationResult(Result):
    """`table` has the survival curve and the hazard, by fit and day."""

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def draws(self) -> pd.DataFrame:
        return self.tables["draws"]

    @property
    def converged(self) -> bool:
        return bool(self.info["converged"])

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return f"duration: {counted(self.info['episodes'], 'detected episode')}", self.summary

    def _charts(self, feature: str | None) -> list[Chart]:
        return [survival_curves(self.table, self.tables)]


class DurationProblem(Problem):
    """Records and options, checked. Preparing one is quick; `finish` samples."""

    def __init__(
        self, records: Records, options: DurationOptions, rule: Rule, checks: bool = True
    ) -> None:
        self.records, self.options, self.rule, self.checks = records, options, rule, checks
        self.window, self.days = records.window(options.window), options.max_duration
        self.variants = variants(options)
        given = () if options.earlier is None else options.sensitivity
        self.earlier = {s: earlier_hazards(options.earlier, s) for s in given}
        self.notes: list[Notice] = []
        self.warnings: list[Notice] = []
        self._find_episodes()
        require_sampler()

    def _find_episodes(self) -> None:
        records, episodes = self.records, self.records.episodes(self.rule)
        self.detected = detected = records.detected(episodes, self.window)
        self.people = int(records.cohort(self.window).sum())
        period = " to ".join(map(records.label, self.window))
        in_window = records.within(self.window)[episodes.first].sum()
        others = (
            f"{len(episodes) - in_window:,} were first seen outside the window and "
            f"{in_window - len(detected):,} at the person's first test"
        )
        if not len(detected):
            raise Unsupported(
                f"No episode is detected in the `window` {period}. The tests run from "
                f"{records.label(records.day.min())} to {records.label(records.day.max())}; of "
                f"their {counted(len(episodes), 'episode')}, {others}. Widen the window, or check "
                "which results count as positive."
            )
        text = (
            f"The window {period} has tests of {counted(self.people, 'person', 'people')} and "
            f"{counted(len(detected), 'detected episode')}. Of the others, {others}."
        )
        self.notes.append(note("window", text))
        table = records.describe(detected)
        spans = records.day[detected.last] - records.day[detected.first] + 1
        if spans.max() > self.days:
            worst = spans.argmax()
            raise InputError(
                f"The positives of {counted((spans > self.days).sum(), 'episode')} span more than "
                f"`max_duration` ({self.days} days): person {str(table['person'][worst])!r} has "
                f"{spans[worst]} days from {records.label(records.day[detected.first[worst]])}. "
                f"Raise it to at least {spans[worst]}, or change `new_episode` if these are "
                "separate episodes."
            )
        self.unclosed = int(table["negative_after"].isna().sum())
        if self.unclosed:
            text = (
                f"No negative follows {counted(self.unclosed, 'episode')}: these count as "
                "lasting at least to their last positive."
            )
            self.notes.append(note("unclosed-episodes", text))
        self.follow_up = FollowUp.of(records, detected)
        text = (
            f"The data reach {counted(self.follow_up.days, 'day')}: the longest time from the "
            "negative before an episode to a later test of it."
        )
        self.notes.append(note("follow-up", text))
        self.sparse = advice.sparsely_seen(table)
        self.warnings += advice.of_design(self.options, table, self.people)

    def _fit(self, variant: Variant, threads: int) -> PosteriorDraws:
        options = self.options
        by_age, exact = variant.sensitivity.by_age(self.days), options.likelihood == "exact"
        weights = build_weights(self.records, self.detected, self.window, by_age, exact)
        data = weights.likelihood(variant.total.among(self.people) if variant.total else None)
        # The fit that ignores false negatives has no earlier draws of its own.
        earlier = self.earlier.get(variant.sensitivity, self.earlier.get(options.sensitivity[0]))
        posterior = posterior_of(variant.prior, weights, data, earlier, options.strength)
        chains = sample(posterior, options.draws, options.chains, options.seed, threads)
        rate = data.rate + (mass_of(chains.hazard) * data.detection).sum(axis=-1)
        total = np.random.default_rng([options.seed, 0]).gamma(data.shape, 1 / rate)
        return PosteriorDraws(chains, total, self.follow_up.days)

    def _stacked(self, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        """The tables of all fits as one, in which each fit's rows begin with its labels."""
        labelled = [
            pd.concat([pd.DataFrame(labels, index=table.index), table], axis=1)
            for labels, table in zip(self.variants.values(), tables, strict=True)
        ]
        return pd.concat(labelled, ignore_index=True)

    def _info(self) -> Info:
        """What ran. The methods paragraph is written from this."""
        options = self.options
        totals = [total.among(self.people) if total else None for total in options.total_episodes]
        info: Info = {
            "window": [self.records.label(day) for day in self.window],
            "likelihood": options.likelihood,
            "prior": list(options.prior) if len(options.prior) > 1 else options.prior[0],
            "total_episodes": [x and {"mean": x[0], "dispersion": x[1]} for x in totals],
            "max_duration": self.days,
            "new_episode": [{"negatives": n, "days": days} for n, days in checked_rule(self.rule)],
            "people": self.people,
            "episodes": len(self.detected),
            "unclosed": self.unclosed,
            "follow_up": self.follow_up.days,
            "draws": options.draws,
            "warmup": warmup(options.draws),
            "chains": options.chains,
            "seed": options.seed,
            "notes": self.notes,
        }
        if self.earlier:
            covered = self.earlier[options.sensitivity[0]].shape[1]
            guided = min(GUIDED_DAYS, covered, self.days - 1)
            info |= {"strength": options.strength, "guided_days": guided}
        return info

    def finish(self, counts: Counts, threads: int) -> DurationResult:
        """`counts` is empty: a fit has no shards."""
        fits, most, seed = {}, len(self.variants) + self.checks, self.options.seed
        for number, variant in enumerate(self.variants):
            with part(number, most):
                fits[variant] = self._fit(variant, threads)
        names = {variant: name_of(labels) for variant, labels in self.variants.items()}
        diagnostics = {v: fit.diagnostics() for v, fit in fits.items()}
        tables = {
            "summary": self._stacked(fit.summary() for fit in fits.values()),
            "draws": self._stacked(fit.table() for fit in fits.values()),
            "diagnostics": self._stacked(diagnostics.values()),
        }
        if self.earlier:
            hazards = [self.earlier[v.sensitivity] for v in fits]
            tables["earlier_curve"] = self._stacked(survival_table(survival_of(x)) for x in hazards)
            pairs = zip(fits.values(), hazards, strict=True)
            tables["earlier_ratio"] = self._stacked(mean_ratio(*pair, seed) for pair in pairs)
        info = self._info()
        info["converged"] = bool(tables["diagnostics"]["converged"].all())
        outlasted = {self.follow_up.outlasted(fit) for fit in fits.values()} - {None}
        info["past_follow_up"] = bool(outlasted)
        # The restricted mean stands in for the mean only if it is free of the same doubt.
        info["reported_mean"] = "restricted_mean" if outlasted == {self.follow_up.days} else "mean"
        warnings: list[Notice] = []
        for v, fit in fits.items():
            warnings += advice.of_mixing(names[v], diagnostics[v])
            warnings += advice.of_tail(names[v], fit, self.follow_up)
            if v.prior == "linear_walk" and self.sparse:
                warnings += advice.of_first_days(names[v], fit)
        if self.checks:
            observed, patterns = pattern_shares(self.records, self.detected), {}
            for v, fit in fits.items():
                by_age, rng = v.sensitivity.by_age(self.days), np.random.default_rng([seed, 1])
                simulated = simulated_shares(self.records, self.window, self.rule, by_age, fit, rng)
                patterns[v] = compare_patterns(observed, simulated)
                warnings += advice.of_patterns(names[v], patterns[v], simulated[:, -1])
            naive = next(iter(fits))._replace(sensitivity=PERFECT)
            with part(most - 1, most):
                perfect = fits.get(naive) or self._fit(naive, threads)
            tables["patterns"] = self._stacked(patterns.values())
            tables["sensitivity_bounds"] = sensitivity_bounds(self.records, self.detected)
            tables["perfect_tests"] = perfect.curve()
            info["perfect_tests"] = {
                "mean": float(np.median(perfect.quantities["mean"])),
                "restricted_mean": float(np.median(perfect.mean_within(self.follow_up.days))),
                "converged": bool(perfect.diagnostics()["converged"].all()),
            }
        curves = self._stacked(fit.curve() for fit in fits.values())
        return DurationResult("duration", curves, info, tables, (*warnings, *self.warnings))
