"""Does a fit recover the duration that a survey was simulated with, and does its interval cover?"""

import warnings

import numpy as np
from scipy.stats import gamma, lognorm

from benchmarks.harness import Table, verdict
from permpipe.errors import PermpipeWarning
from permpipe.methods.duration import fit_duration, simulate_survey
from permpipe.methods.duration.sensitivity import as_sensitivity
from permpipe.methods.duration.simulation import duration_mass

PEOPLE, WINDOW, REPEATS = 40_000, (100, 199), 40
FALLING = {"start": 0.9, "end": 0.5, "days": 50}
SENSITIVITIES = (0.8, 0.6, FALLING)
GAMMA = duration_mass(gamma(3, scale=7))
OTHER_SHAPES = {
    "lognormal": duration_mass(lognorm(0.6, scale=18)),
    "short episodes with a long tail": (
        0.85 * duration_mass(gamma(6, scale=2.8)) + 0.15 * duration_mass(gamma(4, scale=12))
    ),
}
SURVEY = (
    f"Simulated surveys of {PEOPLE:,} people, who join over 200 days and are tested weekly for a "
    "month and then every four weeks, each visit up to two days early or late. Each has one "
    "episode, which may be missed; the window is 100 days."
)


def true_mean(mass):
    return mass @ np.arange(1, len(mass) + 1)


def fit(tests, sensitivity, **options):
    """The row of the mean, and the diagnostics. What a warning would say is in the tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PermpipeWarning)
        result = fit_duration(
            tests, window=WINDOW, sensitivity=sensitivity, checks=False, threads=1, **options
        )
    return result.summary.iloc[0], result.tables["diagnostics"].iloc[0]


def recovery():
    rows = []
    cases = [("gamma", GAMMA, s) for s in SENSITIVITIES]
    cases += [(name, mass, 0.8) for name, mass in OTHER_SHAPES.items()]
    for seed, (shape, mass, sensitivity) in enumerate(cases):
        tests = simulate_survey(PEOPLE, duration=mass, sensitivity=sensitivity, seed=seed)
        mean, sampler = fit(tests, sensitivity)
        constant = 0.8 if sensitivity == FALLING else sensitivity
        approximate = fit(tests, constant, likelihood="approximate", chains=1)[0]
        perfect = fit(tests, 1.0, chains=1)[0]
        error = mean["estimate"] / true_mean(mass) - 1
        rows.append(
            [
                shape,
                str(as_sensitivity(sensitivity)),
                f"{true_mean(mass):.1f}",
                f"{perfect['estimate']:.1f}",
                f"{approximate['estimate']:.1f}",
                f"{mean['estimate']:.1f} ({mean['lower']:.1f} to {mean['upper']:.1f})",
                f"{error:+.1%}",
                f"{sampler['rhat']:.3f}",
                str(sampler["divergences"]),
                verdict(
                    abs(error) <= 0.1 and sampler["rhat"] < 1.02 and not sampler["divergences"]
                ),
            ]
        )
    return Table(
        "Duration: recovery of the mean",
        f"{SURVEY} Mean durations in days, from one survey a row. The default fit should be "
        "within 10%, with R-hat under 1.02 and no divergence. For the falling sensitivity, "
        "`approximate` assumes 0.8.",
        [
            *("Duration", "Sensitivity", "True", "Ignoring false negatives", "`approximate`"),
            *("Default (95% interval)", "Error", "R-hat", "Divergences", "Target"),
        ],
        rows,
    )


def coverage(repeats=REPEATS):
    rows, truth = [], true_mean(GAMMA)
    for case, sensitivity in enumerate(SENSITIVITIES, 1):
        means = []
        for seed in range(1000 * case, 1000 * case + repeats):
            tests = simulate_survey(PEOPLE, duration=GAMMA, sensitivity=sensitivity, seed=seed)
            mean = fit(tests, sensitivity, chains=1, draws=300, seed=seed)[0]
            means.append(mean[["estimate", "lower", "upper"]].to_numpy(float))
        estimate, lower, upper = np.transpose(means)
        covered, error = (lower <= truth) & (truth <= upper), estimate / truth - 1
        rows.append(
            [
                str(as_sensitivity(sensitivity)),
                f"{error.mean():+.1%}",
                f"{error.std(ddof=1):.1%}",
                f"{(abs(error) <= 0.1).sum()} of {repeats}",
                f"{covered.sum()} of {repeats} ({covered.mean():.0%})",
            ]
        )
    return Table(
        "Duration: coverage of the 95% interval",
        f"{repeats} such surveys for each sensitivity, with gamma durations of mean {truth:.1f} "
        "days. The default model, with one chain of 300 draws. The standard error of a "
        f"coverage of 95% is {np.sqrt(0.95 * 0.05 / repeats):.1%}. The prior fills in the days "
        "between tests with slightly too many short episodes, which pulls the mean down.",
        ["Sensitivity", "Mean error", "SD of error", "Within 10%", "Covered"],
        rows,
    )


def run():
    return [recovery(), coverage()]


if __name__ == "__main__":
    print(*run(), sep="\n")
