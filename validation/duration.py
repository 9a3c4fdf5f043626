"""Does a fit recover the duration that a survey was simulated with, and does its interval cover?"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import chisquare, gamma, lognorm, weibull_min

from permpipe.data.records import as_records
from permpipe.errors import PermpipeWarning
from permpipe.methods.duration import fit_duration, simulate_survey
from permpipe.methods.duration.options import as_sensitivity
from permpipe.methods.duration.priors import mass_of
from permpipe.methods.duration.simulation import duration_mass
from validation.pages import Table, verdict

PEOPLE, WINDOW = 40_000, (100, 199)
SMALLER, REPEATS, SHORT = 20_000, 70, 300  # people, surveys a sensitivity, and draws, for coverage
WALKS, TAILS = ("random_walk", "linear_walk"), (0.025, 0.975)
UNSEEN = 6  # days
COVERAGE = ("Mean error", "Width", "Covered", "Too low, too high")
FALLING = {"start": 0.9, "end": 0.5, "days": 50}
SENSITIVITIES = (0.8, 0.6, FALLING)
GAMMA = duration_mass(gamma(3, scale=7))
OTHER_SHAPES = {
    "lognormal": duration_mass(lognorm(0.6, scale=18)),
    "short episodes with a long tail": (
        0.85 * duration_mass(gamma(6, scale=2.8)) + 0.15 * duration_mass(gamma(4, scale=12))
    ),
}
HARD_SHAPES = {
    "lognormal: hardly any short episodes": OTHER_SHAPES["lognormal"],
    "Weibull of shape 0.7: a falling hazard": duration_mass(weibull_min(0.7, scale=12)),
}
SURVEY = (
    f"Simulated surveys of {PEOPLE:,} people, who join over 200 days and are tested weekly for a "
    "month and then every four weeks, each visit up to two days early or late. Each has one "
    "episode, which may be missed; the window is 100 days."
)


def true_mean(mass):
    return mass @ np.arange(1, len(mass) + 1)


def fitted(tests, sensitivity, **options):
    """What a warning would say is in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PermpipeWarning)
        return fit_duration(
            tests, window=WINDOW, sensitivity=sensitivity, checks=False, threads=1, **options
        )


def fit(tests, sensitivity, **options):
    """The row of the mean, and the diagnostics."""
    result = fitted(tests, sensitivity, **options)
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


def surveys(mass, sensitivity, seeds):
    """For each seed, a row for each of `WALKS` fitted to the same survey with one short chain."""
    rows = []
    for seed in seeds:
        tests = simulate_survey(SMALLER, duration=mass, sensitivity=sensitivity, seed=seed)
        result = fitted(tests, sensitivity, prior=WALKS, chains=1, draws=SHORT, seed=seed)
        records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
        starts = records.person[records.episodes().first]
        for prior, draws in result.draws.groupby("prior"):
            masses = masses_of(draws)
            rows.append(
                {
                    "prior": prior,
                    "sensitivity": str(as_sensitivity(sensitivity)),
                    "error": draws["mean"].median() / true_mean(mass) - 1,
                    "width": np.ptp(draws["mean"].quantile(TAILS)) / true_mean(mass),
                    "side": side(draws["mean"], true_mean(mass)),
                    "seen_side": side(seen_mean(masses), seen_mean(mass)),
                    "unseen": np.median(masses[:, :UNSEEN].sum(axis=1)),
                    # Each person has one episode, so a second is a piece that the rule cut off.
                    "split": np.mean(np.diff(starts) == 0),
                    "warned": any("too few short episodes" in text for text in result.warnings),
                }
            )
    return pd.DataFrame(rows)


def masses_of(draws):
    return mass_of(draws.filter(like="hazard_").to_numpy())


def seen_mean(mass):
    """Of the episodes that last longer than `UNSEEN` days."""
    days = np.arange(1, mass.shape[-1] + 1)[UNSEEN:]
    return mass[..., UNSEEN:] @ days / mass[..., UNSEEN:].sum(axis=-1)


def side(draws, truth):
    """-1 if the 95% interval lies below the truth, 1 if above it, and 0 if it covers it."""
    lower, upper = np.quantile(draws, TAILS)
    return int(lower > truth) - int(upper < truth)


def covered(sides):
    hits = np.equal(sides, 0)
    return f"{hits.sum()} of {len(hits)} ({hits.mean():.1%})"


def on_target(sides):
    return verdict(0.93 <= np.equal(sides, 0).mean() <= 0.97)


def coverage_cells(fits):
    return [
        f"{fits['error'].mean():+.1%}",
        f"{fits['width'].mean():.0%}",
        covered(fits["side"]),
        f"{(fits['side'] < 0).sum()}, {(fits['side'] > 0).sum()}",
    ]


def prior_draw(rng, days=100):
    """The chances of each duration, drawn from `random_walk` as the manual states it."""
    time = np.log(np.arange(1, days) + 1)
    steps = rng.normal(0, rng.exponential(1) * np.sqrt((time[2:] - time[:-2]) / 2))
    slopes = np.append(0, steps.cumsum())
    slopes += rng.normal(0, 3) - slopes[13]
    logits = np.append(0, np.cumsum(slopes * np.diff(time)))
    return mass_of(expit(logits - logits[13] + rng.normal(-2.5, 2)))


def first_detected(tests, count):
    """The people up to the one with the `count`th detected episode.

    Without a prior on the total, the model takes the number detected to say nothing of the
    duration. With a fixed number of people it would.
    """
    records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
    detected = records.detected(records.episodes(), WINDOW)
    return tests[tests["person"] <= records.names[records.person[detected.first[count - 1]]]]


def calibration(seeds=range(10_000, 10_150), episodes=200):
    """Simulation-based calibration: if the truth is drawn from the prior, its rank is uniform."""
    ranks, sides = [], []
    for seed in seeds:
        mass, sensitivity = prior_draw(np.random.default_rng(seed)), SENSITIVITIES[seed % 3]
        tests = simulate_survey(PEOPLE, duration=mass, sensitivity=sensitivity, seed=seed)
        tests = first_detected(tests, episodes)
        means = fitted(tests, sensitivity, chains=1, draws=SHORT, seed=seed).draws["mean"]
        ranks.append(np.mean(means < true_mean(mass)))
        sides.append(side(means, true_mean(mass)))
    fifths = np.histogram(ranks, 5, (0, 1))[0]
    return Table(
        "Duration: calibration under the prior",
        f"Each of {len(ranks)} simulated surveys has its own true hazards, drawn from the default "
        f"prior, one of the three sensitivities above, and {episodes} detected episodes. It is "
        f"fitted with the default episode rule and one chain of {SHORT} draws. If the likelihood, "
        "the rule and the sampler are sound, the true mean is equally likely to fall in each fifth "
        "of its posterior, and about 95% of the intervals cover it. "
        "The target is a p above 0.01.",
        ["True means in each fifth", "p for equal shares", "Covered", "Target"],
        [
            [
                ", ".join(map(str, fifths)),
                f"{chisquare(fifths).pvalue:.2f}",
                covered(sides),
                verdict(chisquare(fifths).pvalue > 0.01),
            ]
        ],
    )


def coverage(repeats=REPEATS):
    fits = pd.concat(
        surveys(GAMMA, sensitivity, range(20_000 + 1000 * case, 20_000 + 1000 * case + repeats))
        for case, sensitivity in enumerate(SENSITIVITIES)
    )
    rows = []
    for prior in WALKS:
        own = fits[fits["prior"] == prior]
        for label, part in [*own.groupby("sensitivity", sort=False), ("all three", own)]:
            rows.append(
                [
                    *(f"`{prior}`", label, *coverage_cells(part)),
                    *(f"{part['unseen'].mean():.1%}", covered(part["seen_side"])),
                    on_target(part["side"]) if part is own else "",
                ]
            )
    count = repeats * len(SENSITIVITIES)
    return Table(
        "Duration: coverage of the 95% interval",
        f"{count} simulated surveys of {SMALLER:,} people, with gamma durations of mean "
        f"{true_mean(GAMMA):.1f} days, each fitted under both priors with one chain of {SHORT} "
        "draws. The target is 93% to 97% over all of them, where the standard error is "
        f"{np.sqrt(0.95 * 0.05 / count):.1%}. Episodes of up to {UNSEEN} days can fall between "
        f"weekly tests, so their share, which is truly {GAMMA[:UNSEEN].sum():.1%}, rests on the "
        "prior. The last coverage is that of the mean of the longer episodes. The episode rule "
        f"cut {fits['split'].mean():.2%} of episodes from another.",
        [
            *("Prior", "Sensitivity", *COVERAGE),
            *(f"Up to {UNSEEN} days", "Longer episodes: covered", "Target"),
        ],
        rows,
    )


def other_hazards(repeats=20):
    rows = []
    for case, (shape, mass) in enumerate(HARD_SHAPES.items()):
        fits = surveys(mass, 0.8, range(30_000 + 1000 * case, 30_000 + 1000 * case + repeats))
        for prior in WALKS:
            own = fits[fits["prior"] == prior]
            warned = str(own["warned"].sum()) if prior == "linear_walk" else ""
            rows.append([shape, f"`{prior}`", *coverage_cells(own), warned])
    return Table(
        "Duration: where each prior fails",
        f"{repeats} such surveys for each shape, at sensitivity 0.8: enough to show a bias, but "
        "not to measure a coverage closely. The last column counts the warnings that "
        "`linear_walk` does not suit the hazard.",
        ["Duration", "Prior", *COVERAGE, "Warned"],
        rows,
    )


PARTS = (recovery, calibration, coverage, other_hazards)


def run():
    return [part() for part in PARTS]


if __name__ == "__main__":
    for part in PARTS:
        print(part(), flush=True)
