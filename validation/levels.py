"""The level of every test in every design that it allows, and whether permpipe warned."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe import (
    InputError,
    concordance_test,
    contamination_test,
    null_f_test,
    permutation_test,
    survival_test,
)
from permpipe.methods.permutation.statistics import STATISTICS
from validation.pages import Table, verdict

ALPHA, STUDIES, FEATURES, PERMUTATIONS = 0.05, 6, 1000, 399
ERRORS = 3.5  # standard errors, since there are a thousand cells
# Advice on power and resolution says nothing of a level.
_OF_POWER = ("The floor", "With so few samples", "rearrangements no p", "the pool holds")
_OF_POWER += ("much wider than theory", "absent from another")


class Condition(NamedTuple):
    noise: str = "normal"
    unequal: bool = False  # the last group has half as many samples as usual, and the first more
    spread: float = 1.0  # of the last group
    missing: tuple[float, float] = (0, 0)  # shares of the first group, and of the others


CONDITIONS = {
    "Normal": Condition(),
    "Ties": Condition("ties"),
    "Skew": Condition("skew"),
    "Unequal, skew": Condition("skew", unequal=True),
    "Unequal, spread": Condition(unequal=True, spread=3),
    "Missing, skew": Condition("skew", missing=(0.2, 0.2)),
    "Missing by group": Condition(unequal=True, missing=(0.7, 0)),
}


@dataclass(frozen=True)
class Study:
    """Simulated samples of which no tested term has an effect."""

    condition: Condition
    rng: np.random.Generator
    groups: int
    categorical: bool = False

    @property
    def codes(self) -> np.ndarray:
        sizes = [12] * self.groups
        if self.condition.unequal:
            sizes[0], sizes[-1] = 18, 6
        return np.repeat(np.arange(self.groups), sizes)

    @property
    def group(self) -> np.ndarray:
        return np.array(list("abc"))[self.codes]

    def noise(self, rows: int) -> np.ndarray:
        """Of mean 0 and variance 1."""
        shape = rows, FEATURES
        if self.condition.noise == "ties":
            return self.rng.binomial(4, 0.5, shape) - 2.0
        if self.condition.noise == "skew":
            return self.rng.exponential(size=shape) - 1
        return self.rng.normal(size=shape)

    def values(self, shift: Any = 0.0) -> np.ndarray:
        """`shift` is what the terms that are not tested add to each sample."""
        codes = self.codes[:, None]
        y = self.noise(len(codes)) * np.where(codes == self.groups - 1, self.condition.spread, 1)
        y = y + np.reshape(shift, (-1, 1))
        return self.with_gaps(1.0 * (y > 0.5) if self.categorical else y)

    def with_gaps(self, y: np.ndarray) -> np.ndarray:
        lost = np.where(self.codes[: len(y), None] == 0, *self.condition.missing)
        return np.where(self.rng.random(y.shape) < lost, np.nan, y)


Arguments = tuple[np.ndarray, Any, dict[str, Any]]  # y, the predictor, and further keywords


def one_sample(study: Study) -> Arguments:
    return study.with_gaps(study.noise(24)), None, {}


def about_its_median(study: Study) -> Arguments:
    y, _, keys = one_sample(study)
    return y + (1 - np.log(2)) * (study.condition.noise == "skew"), None, keys


def pairs(study: Study) -> Arguments:
    pair = np.tile(np.arange(12), 2)
    return study.values(pair % 3), study.group, {"strata": pair}


def groups(study: Study) -> Arguments:
    return study.values(), study.group, {}


def third_differs(study: Study) -> Arguments:
    return study.values(5.0 * (study.codes == 1)), study.group, {}


def strata(study: Study) -> Arguments:
    """The first group has more of its samples in the stratum with the higher values."""
    place = np.arange(len(study.codes)) % 3
    stratum = np.where(study.codes == 0, place > 0, place == 0)
    return study.values(1.0 * stratum), study.group, {"strata": stratum}


def covariate(study: Study) -> Arguments:
    z = 1.5 * (study.codes == 0) + study.rng.normal(size=len(study.codes))
    return study.values(2 * z), study.group, {"covariates": z}


def number(study: Study) -> Arguments:
    return study.values(), study.rng.exponential(size=len(study.codes)), {}


def number_in_strata(study: Study) -> Arguments:
    y, _, keys = strata(study)
    return y, keys["strata"] + study.rng.normal(size=len(y)), keys


def number_and_covariate(study: Study) -> Arguments:
    y, _, keys = covariate(study)
    return y, 0.6 * keys["covariates"] + study.rng.normal(size=len(y)), keys


def factorial(study: Study) -> Arguments:
    """Both main effects are there, and no interaction."""
    sex = np.arange(len(study.codes)) % 2
    sheet = pd.DataFrame({"group": study.group, "sex": np.array(["f", "m"])[sex]})
    return study.values(2.0 * sex + 3.0 * study.codes), sheet, {}


def subjects(study: Study) -> Arguments:
    """Three rows each, which share half of their variance."""
    subject = np.arange(len(study.codes)).repeat(3)
    y = study.values()[subject] + study.noise(len(subject))
    return y, study.group[subject], {"subject": subject}


@dataclass(frozen=True)
class Design:
    name: str
    make: Callable[[Study], Arguments]
    groups: int = 2
    options: dict[str, Any] = field(default_factory=dict)
    grouped: bool = True  # the predictor is the groups, so they can differ in size and spread
    term: str | None = None  # ends the name of the only term that has no effect


_HUH_JHUN, _ROTATION = {"nuisance": "huh_jhun"}, {"resampling": "rotation"}
DESIGNS = [
    Design("One sample", one_sample, grouped=False),
    Design("One sample, rotation", one_sample, options=_ROTATION, grouped=False),
    Design("Pairs", pairs, grouped=False),
    Design("Pairs, rotation", pairs, options=_ROTATION, grouped=False),
    Design("Two groups", groups),
    Design("Two groups, rotation", groups, options=_ROTATION),
    Design("Two groups, strata", strata),
    Design("Two groups, strata, rotation", strata, options=_ROTATION),
    Design("Two groups, covariate", covariate),
    Design("Two groups, covariate, Huh–Jhun", covariate, options=_HUH_JHUN),
    Design("Two groups, covariate, rotation", covariate, options=_ROTATION),
    Design("Three groups", groups, 3),
    Design("Three groups, strata", strata, 3),
    Design("Three groups, covariate", covariate, 3),
    Design("Three groups, rotation", groups, 3, _ROTATION),
    Design("Three groups, of which another differs", third_differs, 3, term="c vs a"),
    Design("Three groups, ordered", groups, 3, {"ordered": ["a", "b", "c"]}),
    Design("Three groups, a contrast", groups, 3, {"contrasts": {"last": "c - (a + b) / 2"}}),
    Design("An interaction", factorial, options={"formula": "~ group * sex", "test": "group:sex"}),
    Design("Two groups of subjects", subjects),
    Design("A number", number, grouped=False),
    Design("A number, rotation", number, options=_ROTATION, grouped=False),
    Design("A number, strata", number_in_strata, grouped=False),
    Design("A number, covariate", number_and_covariate, grouped=False),
]


@dataclass(frozen=True)
class Row:
    """`test(study, **common)` gives the p-values of true nulls, and the warnings."""

    design: str
    name: str
    test: Callable[..., tuple[Any, tuple[str, ...]]]
    groups: int = 2
    categorical: bool = False
    left_out: tuple[str, ...] = ()


_OF_GROUPS = ("Unequal, skew", "Unequal, spread", "Missing by group")


def of_permutation(design: Design, statistic: str, **options: Any) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[str, ...]]:
        y, predictor, keys = design.make(study)
        keys |= design.options | options | common
        result = permutation_test(y, predictor, statistic=statistic, **keys)
        table = result.combined if "ordered" in keys else result.table
        table = table[table["term"].str.endswith(design.term)] if design.term else table
        return table["p"], result.warnings

    categorical = STATISTICS[statistic].categorical
    # Categories that are cut from a wider spread have other shares, which is an effect.
    left_out = ("Unequal, spread",) * categorical if design.grouped else _OF_GROUPS
    if design.make is one_sample and statistic in ("sign", "mcnemar"):  # they test the median
        design = replace(design, make=about_its_median)
    name = " + ".join(f"`{x}`" for x in (statistic, *options))
    return Row(design.name, name, test, design.groups, categorical, left_out)


def of_null_f(count: int, name: str, **options: Any) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[str, ...]]:
        result = null_f_test(study.values(), study.group, **options, **common)
        return result.table["p"], result.warnings

    return Row(f"Null-F, {count} groups", f"`{name}`", test, count)


def of_survival(name: str, categorical: bool) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[str, ...]]:
        due, end = study.rng.exponential([[1], [2]], (2, len(study.codes)))
        result = survival_test(study.values(), np.minimum(due, end), due < end, **common)
        return result.table["p"], result.warnings

    return Row("Survival", name, test, categorical=categorical, left_out=_OF_GROUPS)


def of_contamination(direction: str) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[str, ...]]:
        options = {"percentages": 10, "direction": direction} | common
        result = contamination_test(study.values(), study.codes == 1, **options)
        return result.table["p"], result.warnings

    # Its null is that the groups have one distribution.
    return Row("Contamination, 10%", f"`{direction}`", test, left_out=("Unequal, spread",))


def of_concordance(measure: str, truth: float) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[str, ...]]:
        x = study.noise(24)
        y = study.with_gaps(truth * x + np.sqrt(1 - truth**2) * study.noise(24))
        options = {"null_value": truth, "confidence": None, "normality": False} | common
        result = concordance_test(x, y, measure=measure, **options)
        return result.table["p"], result.warnings

    return Row(f"Concordance, null value {truth:g}", f"`{measure}`", test, left_out=_OF_GROUPS)


def rows() -> Iterator[Row]:
    """The designs are offered every statistic, and keep those that permpipe accepts."""
    for design in DESIGNS:
        offered = [(name, {}) for name, x in STATISTICS.items() if x.signed or not design.term]
        linear = "t" if design.groups == 2 or design.term else "f"
        offered += [(linear, {"moderate": True}), (linear, {"moderate": True, "pooled": True})]
        for name, options in [*offered, (linear, {"pooled": True})]:
            row = of_permutation(design, name, **options)
            try:
                tried = level(row, CONDITIONS["Normal"], studies=1)
            except InputError:
                continue
            if not np.isnan(tried.rate):  # else the statistic has no row for the design's term
                yield row
    for count in (2, 3):
        yield of_null_f(count, "within")
        yield of_null_f(count, "across", scheme="across")
        yield of_null_f(count, "moderate", moderate=True)
    yield of_survival("Cox score", False)
    yield of_survival("log-rank", True)
    for direction in ("negatives_higher", "both", "auto", "skewness"):
        yield of_contamination(direction)
    for case in (*product(("ccc", "pearson", "spearman"), [0]), ("ccc", 0.7), ("ccc", 0.99)):
        yield of_concordance(*case)


class Level(NamedTuple):
    rate: float
    limit: float  # the most that simulation error explains
    warned: float  # the share of studies

    @property
    def holds(self) -> bool:
        return self.rate <= self.limit

    @property
    def silently_wrong(self) -> bool:
        return not self.holds and self.warned < 1

    def __str__(self) -> str:
        figure = f"{100 * self.rate:.1f}"
        return (figure if self.holds else f"**{figure}**") + (" w" if self.warned == 1 else "")


def level(row: Row, condition: Condition, studies: int = STUDIES) -> Level:
    rates, warned = [], []
    for seed in range(studies):
        study = Study(condition, np.random.default_rng(seed), row.groups, row.categorical)
        with warnings.catch_warnings(action="ignore"):
            p, said = row.test(study, permutations=PERMUTATIONS, adjust=None, seed=seed, threads=1)
        rates.append((p.dropna() <= ALPHA).mean())
        warned.append(any(not any(x in text for x in _OF_POWER) for text in said))
    # A study's features share their design and rearrangements, which can add to the error.
    error = np.sqrt(max(ALPHA * (1 - ALPHA) / FEATURES, float(np.var(rates))) / studies)
    return Level(float(np.mean(rates)), ALPHA + ERRORS * error, float(np.mean(warned)))


def _cells(row: Row) -> list[str]:
    found = {name: level(row, x) for name, x in CONDITIONS.items() if name not in row.left_out}
    met = not any(x.silently_wrong for x in found.values())
    return [*(str(found.get(name, "")) for name in CONDITIONS), verdict(met)]


METHOD = f"""\
The percentage of true nulls rejected at 5%, for every statistic in every design that accepts it. \
Each cell is {STUDIES} simulated studies of {FEATURES:,} features, with {PERMUTATIONS} \
rearrangements. **Bold** exceeds 5% by more than {ERRORS} standard errors, which is at least 6.0%. \
A w says that every study got a warning about the test's assumptions. Those \
warnings go by all features together, and miss more often where there is only one.

Groups have 12 samples, and other designs 24. With *unequal*, the first group has 18 and the last \
6. *Ties* are five values, *skew* is exponential with mean 0, and with *spread* the last group has \
three times the standard deviation. *Missing* removes a fifth of all values, and *missing by \
group* 70% of the first group's, in unequal groups. Strata and covariates affect the features and \
go with the predictor. Categorical statistics and the log-rank test get values cut in two. A cell \
is empty where its condition does not apply, or is itself an effect."""


def run() -> list[Table]:
    lines = []
    for design, tests in groupby(rows(), key=lambda row: row.design):
        alike: dict[tuple[str, ...], list[str]] = {}
        for row in tests:
            alike.setdefault(tuple(_cells(row)), []).append(row.name)
        lines += [[design, ", ".join(names), *cells] for cells, names in alike.items()]
    return [Table("Levels", METHOD, ["Design", "Test", *CONDITIONS, "Holds or warns"], lines)]
