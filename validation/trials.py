"""Sign-flipped scores and mixed models on simulated trials: level, power and coverage."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from permpipe import permutation_test
from validation.pages import Table, verdict

Trials = tuple[pd.DataFrame, np.ndarray]  # a sheet, and a column of values for each trial
Setting = Callable[..., Trials]  # of a generator, the subjects, the trials and an `effect`
DESIGNS, EACH, FLIPS = 10, 400, 999
SCORES, BINARY = {"resampling": "scores"}, {"resampling": "scores", "family": "binomial"}
COUNTS, MIXED = {"resampling": "scores", "family": "poisson"}, {"mixed": True}


def _visits(subjects: int, weeks: list[float]) -> pd.DataFrame:
    sheet = pd.DataFrame({"id": np.repeat(range(subjects), len(weeks))})
    arms = np.where(sheet["id"] < subjects // 2, "drug", "placebo")
    return sheet.assign(week=np.tile(weeks, subjects), arm=arms)


def _gain(sheet: pd.DataFrame, effect: float, subjects: int) -> np.ndarray:
    """Placebo's, which grows with time."""
    gain = (sheet["arm"] == "placebo") * sheet["week"] / sheet["week"].max()
    return np.asarray(gain * effect * 8 / subjects**0.5)[:, None]


def leaving(rng: np.random.Generator, y: np.ndarray, chances: tuple[float, float]) -> np.ndarray:
    """`y` is (subject, visit, trial). After a high value, each arm leaves by its chance."""
    leaves = (y > 1.2) & (rng.random(y.shape) < np.repeat(chances, len(y) // 2)[:, None, None])
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)[:, :-1]] = np.nan
    return y.reshape(-1, y.shape[2])


def after_a_bad_value(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    sheet = _visits(n, [0, 4, 8, 12.0])
    y = rng.normal(size=(n, 1, trials)) + rng.normal(size=(n, 4, trials))
    return sheet, leaving(rng, y + _gain(sheet, effect, n).reshape(n, 4, 1), (0.7, 0.2))


def serial(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    """Values wander, and their spread grows. No random slope describes that."""
    sheet = _visits(n, [0, 1, 2, 4, 8, 12.0])
    y = 0.6 * rng.normal(size=(n, 6, trials)).cumsum(axis=1)
    return sheet, leaving(rng, y + _gain(sheet, effect, n).reshape(n, 6, 1), (0.7, 0.2))


def off_schedule(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    """The same, with a shared curve, and every visit some days off its week."""
    sheet, y = serial(rng, n, trials, effect)
    sheet["week"] *= rng.uniform(0.85, 1.15, len(sheet))
    return sheet, y - 3 * np.exp(-sheet[["week"]].to_numpy() / 4)


def unlike_arms(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    """The drug's patients differ more in their own level, and leave after a bad value."""
    sheet = _visits(n, [0, 4, 8, 12.0])
    own = rng.normal(size=(n, 1, trials)) * np.repeat([2, 0.7], n // 2)[:, None, None]
    y = own + rng.normal(size=(n, 4, trials)) + _gain(sheet, effect, n).reshape(n, 4, 1)
    return sheet, leaving(rng, y, (0.7, 0.2))


def shared_curve(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    sheet = _visits(n, [0, 4, 8, 12, 16.0])
    weeks, leaves = sheet[["week"]].to_numpy(), np.repeat([0.5, 0.1], n // 2)[:, None]
    last = np.where(rng.random((n, trials)) < leaves, rng.choice([4, 8], (n, trials)), 16)
    y = rng.normal(size=(n, trials))[sheet["id"]] + rng.normal(size=(len(sheet), trials))
    y += 3 * (1 - np.exp(-weeks / 4)) + _gain(sheet, effect, n)
    return sheet, np.where(weeks <= last[sheet["id"]], y, np.nan)


def close_visits(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    sheet = _visits(n, [0, 52, 104, 156, 208.0])
    early = sheet["id"] % (n // 2) < 3
    sheet.loc[early & (sheet["week"] == 52), "week"] = 4
    sheet = sheet[~early | (sheet["week"] < 52)].reset_index(drop=True)
    y = rng.normal(0, 0.2 / 52, (n, trials))[sheet["id"]] * sheet[["week"]].to_numpy()
    return sheet, y + rng.normal(size=y.shape) + _gain(sheet, 1.34 * effect, n)


def _groups(rng: np.random.Generator, n: int, share: float) -> pd.DataFrame:
    return pd.DataFrame({"x": 1.0 * (np.arange(n) < share * n), "z": rng.normal(size=n)})


def _shift(sheet: pd.DataFrame, size: float) -> np.ndarray:
    """Along x, by `size` standard errors of a variance of 1."""
    return np.asarray(sheet["x"] * size / np.linalg.norm(sheet["x"] - sheet["x"].mean()))[:, None]


def rising_spread(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    """For power the spread is even, so that the linear model is right."""
    sheet = pd.DataFrame({"x": np.repeat([0, 1, 3, 10, 30, 100.0], n // 6)})
    spread = 1 if effect else 1 + sheet[["x"]].to_numpy() / 50
    return sheet, rng.normal(size=(n, trials)) * spread + _shift(sheet, 3 * effect)


def noisy_group(share: float) -> Setting:
    def setting(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
        sheet = _groups(rng, n, share)
        spread = 1 if effect else 1 + 2 * sheet[["x"]].to_numpy()
        return sheet, rng.normal(size=(n, trials)) * spread + _shift(sheet, 3 * effect)

    return setting


def skewed_group(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    sheet = _groups(rng, n, 0.1)
    return sheet, rng.exponential(size=(n, trials)) + _shift(sheet, 3 * effect)


def confounded(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    z = rng.normal(size=n)
    sheet = pd.DataFrame({"x": 1.0 * (rng.random(n) < expit(1.5 * z - 1.5)), "z": z})
    risks = expit(1.5 * z[:, None] - 2.5 + _shift(sheet, 8 * effect))
    return sheet, 1.0 * (rng.random((n, trials)) < risks)


def events(share: float, risk: float) -> Setting:
    def setting(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
        sheet, size = _groups(rng, n, share), 2.5 * effect / (risk * (1 - risk)) ** 0.5
        link = np.log(risk / (1 - risk)) + 0.5 * sheet[["z"]].to_numpy() + _shift(sheet, size)
        return sheet, 1.0 * (rng.random((n, trials)) < expit(link))

    return setting


def counts(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    """Overdispersed under the null; for power they are Poisson's."""
    sheet = _groups(rng, n, 0.5)
    means = np.exp(1 + 0.5 * sheet[["z"]].to_numpy() + _shift(sheet, 1.5 * effect))
    return sheet, 1.0 * rng.poisson(
        means * (1 if effect else rng.gamma(1, size=(n, trials))), (n, trials)
    )


def clusters(rng: np.random.Generator, n: int, trials: int, effect: float = 0) -> Trials:
    sheet = pd.DataFrame({"id": np.repeat(range(n), rng.integers(3, 16, n))})
    sheet = sheet.assign(x=sheet["id"] % 2 * 1.0, z=rng.normal(size=len(sheet)))
    link = rng.normal(size=(n, trials))[sheet["id"]] + sheet[["z"]].to_numpy() - 1
    return sheet, 1.0 * (rng.random(link.shape) < expit(link + _shift(sheet, 10 * effect)))


# The name, the setting, its sizes, the new keys, and whether the parametric model is right.
SETTINGS: list[tuple[str, Setting, tuple[int, ...], dict[str, Any], bool]] = [
    ("Unequal dropout, one curve", shared_curve, (30, 60, 100), MIXED, True),
    ("Leaving after a bad value", after_a_bad_value, (30, 80, 100), MIXED, True),
    ("The same, values that wander", serial, (100,), MIXED, False),
    ("The same, off schedule, one curve", off_schedule, (100,), MIXED, False),
    ("Leaving after a bad value, unlike arms", unlike_arms, (100,), MIXED, False),
    ("Six with two close visits", close_visits, (80, 100), MIXED, True),
    ("A dose along which the spread triples", rising_spread, (30, 102), SCORES, True),
    ("A fifth with three times the spread", noisy_group(0.2), (30, 100), SCORES, True),
    ("Half with three times the spread", noisy_group(0.5), (20, 100), SCORES, True),
    ("Skewed values, a tenth in one group", skewed_group, (100,), SCORES, False),
    ("Binary, with a confounder", confounded, (100, 300), BINARY, True),
    ("Binary, equal arms, risk 30%", events(0.5, 0.3), (40, 100), BINARY, True),
    ("Binary, a tenth in one group, risk 8%", events(0.1, 0.08), (200,), BINARY, True),
    ("Binary, in clusters of 3 to 15", clusters, (20, 100), BINARY, False),
    ("Overdispersed counts", counts, (30, 100), COUNTS, True),
]
_OF_VISITS = [x[1] for x in SETTINGS if x[3] is MIXED]  # which are slow to fit


def _tables(setting: Setting, n: int, effect: float, keys: dict[str, Any]) -> pd.DataFrame:
    found, each = [], EACH if setting in _OF_VISITS else 3 * EACH
    for seed in range(DESIGNS if not effect else DESIGNS // 2):
        sheet, y = setting(np.random.default_rng([seed, n]), n, each, effect)
        model: dict[str, Any] = {"formula": "~ x + z" if "z" in sheet else "~ x", "test": "x"}
        if "week" in sheet:
            model = {"formula": "~ arm * week", "test": "arm:week"}
        model |= {"subject": sheet.get("id"), "permutations": FLIPS, "seed": seed, "threads": 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.append(permutation_test(y, sheet, **model, **keys).table)
    return pd.concat(found).dropna(subset="p")


def _share(flags: pd.Series) -> float:
    return float(100 * flags.mean())


def run() -> list[Table]:
    rows = []
    for name, setting, sizes, keys, right in SETTINGS:
        for n in sizes:
            plain, null, real = (_tables(setting, n, *x) for x in ((0, {}), (0, keys), (1, keys)))
            level, estimated = _share(null["p"] <= 0.05), null.dropna(subset="effect_lower")
            covered = _share((estimated["effect_lower"] < 0) & (estimated["effect_upper"] > 0))
            power, peer = (_share(real[x] <= 0.05) for x in ("p", "p_parametric"))
            cells = [f"{x:.1f}" for x in (_share(plain["p"] <= 0.05), level, covered)]
            cells += [verdict(level <= (6 if n >= 100 else 7.5)), f"{power:.0f}"]
            cells += [f"{peer:.0f}", verdict(power >= peer - 5)] if right else ["wrong"] * 2
            rows.append([name, str(n), *cells])
    method = (
        "Percentages of simulated trials, at 5%: those rejected when nothing is true, without and "
        "with `mixed` or `resampling: scores`, and those whose 95% interval then holds 0. Each is "
        f"{3 * DESIGNS * EACH:,} trials, or a third of that with `mixed`, on {DESIGNS} designs "
        f"with {FLIPS} flips, so a level has a standard error near 0.3. It should be at most 7.5, "
        "and 6 from 100 subjects. Power, of half as many trials, should be within five points of "
        "`p_parametric`. There spreads are equal and counts are Poisson's, so that its model is "
        "right; *wrong* marks where it is not."
    )
    header = ["Setting", "Subjects", "Without", "With", "Covered", "Level", "Power", "Parametric"]
    return [Table("Scores and mixed models", method, [*header, "Within five"], rows)]
