"""The level of tests with subjects, formulas and contrasts."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from permpipe import permutation_test
from validation.pages import Table, verdict

STUDIES, FEATURES = 40, 500
_OF_LEVEL = {"subjects-differ", "unequal-spread", "visits-differ"}
Setting = Callable[[np.random.Generator], tuple[np.ndarray, pd.DataFrame]]


def _noise(rng: np.random.Generator, rows: int, skewed: bool) -> np.ndarray:
    shape = rows, FEATURES
    return rng.exponential(size=shape) - 1 if skewed else rng.normal(size=shape)


def factorial(interaction: float = 0, skewed: bool = False) -> Setting:
    """An unbalanced 2 × 3 with large main effects and a covariate."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
        cell = np.repeat(range(6), [3, 7, 4, 6, 3, 5])
        drug, day, age = cell // 3, cell % 3, rng.normal(50 + 3 * (cell // 3), 10)
        mean = 4 * drug * (not interaction) + np.array([0, 6, 3])[day] + 0.2 * age
        mean += interaction * (drug - 0.5) * (day - 1)
        sheet = pd.DataFrame({"drug": drug.astype(str), "day": [f"d{x}" for x in day], "age": age})
        return mean[:, None] + _noise(rng, len(cell), skewed), sheet

    return draw


def visits(
    arms: tuple[int, int] = (10, 10),
    missed: tuple[float, float] = (0.3, 0.3),
    arm: float = 0,
    trend: float = 2,
    slopes: float = 0,
    skewed: bool = False,
) -> Setting:
    """Up to four visits. Each arm misses its own share of those after the first."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
        ids, week = np.repeat(range(sum(arms)), 4), np.tile(np.arange(4.0), sum(arms))
        group = (ids >= arms[0]).astype(int)
        own, rate = (_noise(rng, sum(arms), skewed)[ids] for _ in range(2))
        y = own + slopes * rate * week[:, None] + _noise(rng, len(ids), skewed)
        y += (arm * group + trend * week)[:, None]
        sheet = pd.DataFrame({"id": ids, "arm": group.astype(str), "week": week})
        sheet["visit"] = [f"v{x:g}" for x in week]
        kept = (week == 0) | (rng.random(len(ids)) >= np.array(missed)[group])
        kept[:4] = kept[-4:] = True
        return y[kept], sheet[kept].reset_index(drop=True)

    return draw


def _settings() -> Iterator[tuple[str, str, Setting, dict[str, Any]]]:
    model = "~ drug * day + age"
    for skewed in (False, True):
        data = "Both main effects, skewed" if skewed else "Both main effects"
        yield "`drug:day`", data, factorial(skewed=skewed), {"formula": model, "test": "drug:day"}
    yield (
        "`drug`",
        "An interaction that averages to 0",
        factorial(3),
        {"formula": model, "test": "drug"},
    )
    late = {
        "formula": "~ drug + day + age",
        "test": "day",
        "contrasts": {"c": "d2 - (d0 + d1) / 2"},
    }
    yield "A contrast", "The other levels differ", factorial(), late
    yield "A contrast", "The same, skewed", factorial(skewed=True), late
    between = {"formula": "~ arm + visit", "test": "arm"}
    yield "`arm`", "Unequal numbers of visits", visits(), between
    yield "`arm`", "The same, skewed, arms of 6 and 14", visits((6, 14), skewed=True), between
    yield "`arm`", "One arm misses 60% of visits", visits(missed=(0.6, 0)), between
    yield "`arm`", "The same, and that arm has 6 of 20", visits((6, 14), (0.6, 0)), between
    for time in ("visit", "week"):
        within = {"formula": f"~ {time}"}
        yield f"`{time}`", "Unequal numbers of visits", visits(arm=3, trend=0), within
        own = visits(trend=0, slopes=0.7)
        yield f"`{time}`", "Subjects' own slopes", own, within
        yield (
            f"`{time}`, `per_subject`",
            "Subjects' own slopes",
            own,
            within | {"per_subject": True},
        )
        mixed = {"formula": f"~ arm * {time}", "test": f"arm:{time}"}
        yield f"`arm:{time}`", "Both main effects, own slopes", visits(arm=3, slopes=0.7), mixed
        yield (
            f"`arm:{time}`",
            "The same, skewed, arms of 6 and 14",
            visits((6, 14), arm=3, slopes=0.7, skewed=True),
            mixed,
        )
        yield (
            f"`arm:{time}`",
            "One arm misses 60% of visits",
            visits(missed=(0.6, 0), arm=3, slopes=0.7),
            mixed,
        )


def run() -> list[Table]:
    rows = []
    for term, data, setting, options in _settings():
        rng, rejected, warned = np.random.default_rng(0), [], []
        for seed in range(STUDIES):
            y, sheet = setting(rng)
            with warnings.catch_warnings(action="ignore"):
                result = permutation_test(
                    y,
                    sheet,
                    subject=sheet.get("id"),
                    permutations=399,
                    seed=seed,
                    threads=1,
                    **options,
                )
            rejected.append((result.table["p"] <= 0.05).mean())
            warned.append(any(x.code in _OF_LEVEL for x in result.warnings))
        level, share = np.mean(rejected), np.mean(warned)
        rows.append([term, data, f"{level:.1%}", f"{share:.0%}", verdict(level <= 0.06)])
    method = (
        f"True nulls rejected at 5%, in {STUDIES} simulated studies of {FEATURES} features. The "
        "factorial design has 28 samples. The repeated one has 20 subjects and up to four visits, "
        "and half of its variance lies between subjects. The fourth column counts the studies "
        "with a warning that subjects, spreads or visits differ."
    )
    header = ["Tested", "Data", "Rejected", "Warned", "At most 6%"]
    return [Table("Levels in repeated and factorial designs", method, header, rows)]


if __name__ == "__main__":
    print(*run(), sep="\n")
