"""The fit: from a cohort's tests to the posterior of the duration, under each variant."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.data.records import Records, checked_rule
from permpipe.data.sources import Rule
from permpipe.engine.arrays import Floats
from permpipe.engine.problem import Counts, Problem
from permpipe.errors import InputError, counted
from permpipe.figures.charts import Chart
from permpipe.info import Info
from permpipe.methods.duration.advice import (
    of_design,
    of_first_days,
    of_mixing,
    of_patterns,
    of_tail,
    sparsely_seen,
)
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
from permpipe.methods.duration.priors import (
    GUIDED_DAYS,
    LOGIT_WALK,
    beta,
    linear_walk,
    mass_of,
    random_walk,
    survival_of,
)
from permpipe.methods.duration.sampling import one_blas_thread, require_sampler, sample, warmup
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
            raise InputError(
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
        self.sparse = sparsely_seen(table)
        self.warnings += of_design(self.options, table, self.people)

    def _fit(self, variant: Variant, threads: int) -> PosteriorDraws:
        options = self.options
        by_age, exact = variant.sensitivity.by_age(self.days), options.likelihood == "exact"
        weights = build_weights(self.records, self.detected, self.window, by_age, exact)
        data = weights.likelihood(variant.total.among(self.people) if variant.total else None)
        with one_blas_thread():
            if variant.prior == "random_walk":
                posterior = random_walk(weights, data, LOGIT_WALK)
            elif variant.prior == "linear_walk":
                posterior = random_walk(weights, data, linear_walk(weights))
            else:
                # The fit that ignores false negatives has no earlier draws of its own.
                earlier = self.earlier.get(
                    variant.sensitivity, self.earlier.get(options.sensitivity[0])
                )
                guide = earlier if variant.prior == "combined" else None
                posterior = beta(weights, data, guide, options.strength)
        chains = sample(posterior, options.draws, options.chains, options.seed, threads)
        rate = data.rate + (mass_of(chains.hazard) * data.detection).sum(axis=-1)
        total = np.random.default_rng([options.seed, 0]).gamma(data.shape, 1 / rate)
        return PosteriorDraws(chains, total, self.follow_up.days)

    def _simulate(self, sensitivity: Sensitivity, fit: PosteriorDraws) -> Floats:
        return simulated_shares(
            self.records,
            self.window,
            self.rule,
            sensitivity.by_age(self.days),
            mass_of(fit.chains.hazard).reshape(-1, self.days),
            fit.total.ravel(),
            np.random.default_rng([self.options.seed, 1]),
        )

    def _stacked(self, tables: Mapping[Variant, pd.DataFrame]) -> pd.DataFrame:
        """One table, in which each fit's rows begin with its labels."""
        labelled = [
            pd.concat([pd.DataFrame(self.variants[variant], index=table.index), table], axis=1)
            for variant, table in tables.items()
        ]
        return pd.concat(labelled, ignore_index=True)

    def _beside_earlier(self, fits: Mapping[Variant, PosteriorDraws]) -> dict[str, pd.DataFrame]:
        curves, ratios = {}, {}
        for variant, fit in fits.items():
            hazards = self.earlier[variant.sensitivity]
            curves[variant] = survival_table(survival_of(hazards))
            rng = np.random.default_rng([self.options.seed, 2])
            ratios[variant] = mean_ratio(fit, hazards, rng)
        return {"earlier_curve": self._stacked(curves), "earlier_ratio": self._stacked(ratios)}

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
        fits, most = {}, len(self.variants) + self.checks
        for number, variant in enumerate(self.variants):
            with part(number, most):
                fits[variant] = self._fit(variant, threads)
        names = {variant: name_of(labels) for variant, labels in self.variants.items()}
        diagnostics = {v: fit.diagnostics() for v, fit in fits.items()}
        tables = {
            "summary": self._stacked({v: fit.summary() for v, fit in fits.items()}),
            "draws": self._stacked({v: fit.table() for v, fit in fits.items()}),
            "diagnostics": self._stacked(diagnostics),
            **(self._beside_earlier(fits) if self.earlier else {}),
        }
        info = self._info()
        info["converged"] = bool(tables["diagnostics"]["converged"].all())
        outlasted = {self.follow_up.outlasted(fit) for fit in fits.values()} - {None}
        info["past_follow_up"] = bool(outlasted)
        # The restricted mean stands in for the mean only if it is free of the same doubt.
        info["reported_mean"] = "restricted_mean" if outlasted == {self.follow_up.days} else "mean"
        warnings: list[Notice] = []
        for v, fit in fits.items():
            warnings += of_mixing(names[v], diagnostics[v])
            warnings += of_tail(names[v], fit, self.follow_up)
            if v.prior == "linear_walk" and self.sparse:
                warnings += of_first_days(names[v], fit)
        if self.checks:
            observed, patterns = pattern_shares(self.records, self.detected), {}
            for v, fit in fits.items():
                simulated = self._simulate(v.sensitivity, fit)
                patterns[v] = compare_patterns(observed, simulated)
                warnings += of_patterns(names[v], patterns[v], simulated[:, -1])
            naive = next(iter(fits))._replace(sensitivity=PERFECT)
            with part(most - 1, most):
                perfect = fits.get(naive) or self._fit(naive, threads)
            tables["patterns"] = self._stacked(patterns)
            tables["sensitivity_bounds"] = sensitivity_bounds(self.records, self.detected)
            tables["perfect_tests"] = perfect.curve()
            info["perfect_tests"] = {
                "mean": float(np.median(perfect.quantities["mean"])),
                "restricted_mean": float(np.median(perfect.mean_within(self.follow_up.days))),
                "converged": bool(perfect.diagnostics()["converged"].all()),
            }
        curves = self._stacked({v: fit.curve() for v, fit in fits.items()})
        return DurationResult("duration", curves, info, tables, (*warnings, *self.warnings))
