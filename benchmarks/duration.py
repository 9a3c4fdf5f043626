"""The cost of a duration fit: building its weights, and sampling under each prior."""

import time
import warnings

import numpy as np
from scipy.stats import gamma

from benchmarks.harness import peak_megabytes
from permpipe.data.records import as_records
from permpipe.errors import PermpipeWarning
from permpipe.methods.duration import fit_duration, simulate_survey
from permpipe.methods.duration.weights import build_weights
from validation.pages import Table, verdict

WINDOW = (100, 199)


def survey(people, seed=0):
    return simulate_survey(people, duration=gamma(3, scale=7), sensitivity=0.8, seed=seed)


def weights(tests):
    records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
    detected = records.detected(records.episodes(), WINDOW)
    built = build_weights(records, detected, WINDOW, np.full(100, 0.8), exact=True)
    built.likelihood(None)
    return built


def processor_seconds(tests, calls):
    start = time.process_time()
    for _ in range(calls):
        weights(tests)
    return (time.process_time() - start) / calls


def building():
    surveys = {people: survey(people) for people in (40_000, 400_000)}
    weights(surveys[40_000])  # compiles
    # In turns, and for equally long spells, so that a busy machine slows both alike.
    rounds = [[processor_seconds(t, 400_000 // n) for n, t in surveys.items()] for _ in range(7)]
    times, rows = np.min(rounds, axis=0), []
    for (people, tests), spent in zip(surveys.items(), times, strict=True):
        peak = peak_megabytes(f"from benchmarks.duration import *; weights(survey({people}))")
        rows.append(
            [
                f"{people:,}",
                f"{len(tests):,}",
                f"{weights(tests).counts.sum():,}",
                f"{spent:.3f}",
                f"{spent / times[0]:.1f}",
                f"{peak:,.0f}",
                verdict(spent <= 12 * times[0] and peak < 2000) if rows else "",
            ]
        )
    return Table(
        "Duration: building the weights",
        "From a table of simulated tests to the episodes, their exact weight rows and the "
        "detection row, on one thread. Visits are jittered, so few people share a schedule. Ten "
        "times the people should take at most 12 times as long, and under 2 GB; the peak is that "
        "of a whole process, simulation included.",
        ["People", "Tests", "Episodes", "CPU seconds", "Ratio", "Peak MB", "Target"],
        rows,
    )


def sampling():
    options = {"window": WINDOW, "sensitivity": 0.8, "checks": False, "threads": 1}
    small, tests, rows = survey(2000, seed=1), survey(40_000), []
    earlier = fit_duration(small, **options)
    fit_duration(small, prior="independent", draws=10, chains=1, **options)  # compiles
    for prior in ("random_walk", "independent", "combined"):
        start = time.perf_counter()
        result = fit_duration(
            tests,
            prior=prior,
            earlier=earlier if prior == "combined" else None,
            chains=2,
            **options,
        )
        spent = time.perf_counter() - start
        sampler, effective = result.tables["diagnostics"].iloc[0], result.summary["ess"][0]
        rows.append(
            [
                f"`{prior}`",
                f"{spent:.1f}",
                f"{effective:,.0f}",
                f"{effective / spent:,.0f}",
                f"{sampler['gradients_per_draw']:.0f}",
                f"{sampler['rhat']:.3f}",
                str(sampler["divergences"]),
            ]
        )
    return Table(
        "Duration: sampling",
        f"A simulated survey of 40,000 people with {result.info['episodes']:,} episodes; the exact "
        "likelihood; two chains of 500 draws on one thread. The time includes the weights and the "
        "warm-up. Effective draws are those of the mean duration.",
        [
            "Prior",
            "Seconds",
            "Effective draws",
            "A second",
            "Gradients a draw",
            "R-hat",
            "Divergences",
        ],
        rows,
    )


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PermpipeWarning)  # the table gives the diagnostics
        return [building(), sampling()]


if __name__ == "__main__":
    print(*run(), sep="\n")
