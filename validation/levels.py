"""The level of every test in every design that it allows, and whether permpipe warned."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from permpipe import (
    InputError,
    concordance_test,
    contamination_test,
    null_f_test,
    permutation_test,
    survival_test,
)
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.notices import Notice
from validation.pages import Table, verdict

ALPHA, STUDIES, FEATURES, PERMUTATIONS = 0.05, 6, 1000, 399
ERRORS = 3.5  # standard errors, since there are a thousand cells
_FEWER = 250  # features of a trial under `mixed`, whose fits are slow
_WEEKS = np.arange(0, 17.0, 4)
# Advice on power and resolution says nothing of a level.
_OF_POWER = {"discoveries-on-floor", "too-few-rearrangements", "pool-holds-effects"}
_OF_POWER |= {"moderation-would-help", "moderation-idle", "pooled-null-wide", "one-group-only"}
_OF_POWER |= {"strata-of-one-level", "nearly-confounded-with-strata", "subjects-without-change"}
_OF_POWER |= {"slopes-unequally-known"}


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
    size: int = 12
    features: int = FEATURES

    @property
    def codes(self) -> np.ndarray:
        sizes = [self.size] * self.groups
        if self.condition.unequal:
            sizes[0], sizes[-1] = self.size + self.size // 2, self.size - self.size // 2
        return np.repeat(np.arange(self.groups), sizes)

    @property
    def group(self) -> np.ndarray:
        return np.array(list("abc"))[self.codes]

    @property
    def far(self) -> np.ndarray:
        """What unequal groups add to a number."""
        return 3.0 * self.codes * self.condition.unequal

    def noise(self, rows: int) -> np.ndarray:
        """Of mean 0 and variance 1."""
        shape = rows, self.features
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
    return study.values(), None, {}


def about_its_median(study: Study) -> Arguments:
    y, _, keys = one_sample(study)
    return y + (1 - np.log(2)) * (study.condition.noise == "skew"), None, keys


def pairs(study: Study) -> Arguments:
    """Unequal groups leave samples without a partner, and would hide any other condition."""
    if study.condition.noise != "skew":
        study = replace(study, condition=study.condition._replace(unequal=False))
    pair = np.concatenate([np.arange(x) for x in np.bincount(study.codes)])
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
    return study.values(), study.far + study.rng.exponential(size=len(study.codes)), {}


def number_in_strata(study: Study) -> Arguments:
    y, _, keys = strata(study)
    return y, study.far + keys["strata"] + study.rng.normal(size=len(y)), keys


def number_and_covariate(study: Study) -> Arguments:
    y, _, keys = covariate(study)
    return y, study.far + 0.6 * keys["covariates"] + study.rng.normal(size=len(y)), keys


def rising_spread(study: Study) -> Arguments:
    """Six doses, the last group's the highest, along which the standard deviation triples."""
    doses = np.array([[0, 1, 3], [10, 30, 100.0]])[study.codes, np.arange(len(study.codes)) % 3]
    return study.values() * (1 + doses / 50)[:, None], doses, {}


def confounded(study: Study, counts: bool = False) -> Arguments:
    """The condition shapes the covariate, which the outcomes follow as their family assumes."""
    last = study.codes == 1
    z = study.noise(len(last))[:, 0] * np.where(last, study.condition.spread, 1)
    z += study.far / 3
    z = (z - z.mean()) / z.std()
    exposed = study.rng.random(len(z)) < expit(1.5 * z - 1.5)
    mean = np.repeat(z[:, None], study.features, axis=1)
    if counts:  # with more variance than Poisson's
        y = study.rng.poisson(np.exp(0.7 * mean) * study.rng.gamma(3, 1 / 3, mean.shape))
    else:
        y = study.rng.random(mean.shape) < expit(1.5 * mean - 2.5)
    return study.with_gaps(1.0 * y), exposed, {"covariates": z}


def _visits(study: Study) -> tuple[np.ndarray, pd.DataFrame]:
    """(subject, visit, feature), with half of the variance between subjects; and their sheet."""
    own = study.noise(len(study.codes))[:, None]
    y = own + np.stack([study.noise(len(study.codes)) for _ in _WEEKS], axis=1)
    y *= np.where(study.codes == 1, study.condition.spread, 1)[:, None, None]
    ids = np.arange(len(y)).repeat(len(_WEEKS))
    return y, pd.DataFrame({"id": ids, "arm": study.group[ids], "week": np.tile(_WEEKS, len(y))})


def _with_missed_visits(study: Study, y: np.ndarray) -> np.ndarray:
    later = (study.with_gaps(x) for x in y.transpose(1, 0, 2)[1:])
    return np.stack([y[:, 0], *later], axis=1).reshape(-1, y.shape[2])


def unequal_dropout(study: Study) -> Arguments:
    """On a curve that both arms share, half of the first and a tenth of the other leave early."""
    y, sheet = _visits(study)
    y = _with_missed_visits(study, y + 3 * (1 - np.exp(-_WEEKS / 4))[:, None])
    place = np.arange(len(study.codes))
    leaves = place % np.where(study.codes == 0, 2, 10) == 0
    kept = sheet["week"] <= np.where(leaves, np.where(place % 4, 4, 8), np.inf)[sheet["id"]]
    sheet = sheet[kept].reset_index(drop=True)
    return y[kept], sheet, {"subject": sheet["id"]}


def leaving_after_a_high_value(study: Study) -> Arguments:
    """Which is recorded. Then 70% of the first arm leave, and 20% of the other."""
    y, sheet = _visits(study)
    y = _with_missed_visits(study, y).reshape(y.shape)
    chance = np.where(study.codes == 0, 0.7, 0.2)[:, None, None]
    leaves = (y > 1.2) & (study.rng.random(y.shape) < chance)
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)[:, :-1]] = np.nan
    return y.reshape(len(sheet), -1), sheet, {"subject": sheet["id"]}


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
    term: str | None = None  # ends the name of the only term that has no effect
    size: int = 12  # of a group


_HUH_JHUN, _ROTATION = {"nuisance": "huh_jhun"}, {"resampling": "rotation"}
DESIGNS = [
    Design("One sample", one_sample),
    Design("One sample, rotation", one_sample, options=_ROTATION),
    Design("Pairs", pairs),
    Design("Pairs, rotation", pairs, options=_ROTATION),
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
    Design("A number", number),
    Design("A number, rotation", number, options=_ROTATION),
    Design("A number, strata", number_in_strata),
    Design("A number, covariate", number_and_covariate),
]


_SLOPES, _MEANS = (
    {"formula": "~ arm * week", "test": "arm:week"},
    {"formula": "~ arm", "test": "arm"},
)
_COURSE = {"formula": "~ week"}
_SCORES, _MIXED = {"resampling": "scores"}, {"mixed": True}
_BINOMIAL, _POISSON = _SCORES | {"family": "binomial"}, _SCORES | {"family": "poisson"}
# Each with the keys that its warning names.
TRIALS: list[tuple[Design, dict[str, Any]]] = [
    (Design("A dose along which the spread triples", rising_spread, size=15), _SCORES),
    (Design("Yes or no, with a confounder", confounded, size=150), _BINOMIAL),
    (Design("Counts, with a confounder", partial(confounded, counts=True), size=50), _POISSON),
    (Design("Unequal dropout, `arm:week`", unequal_dropout, options=_SLOPES, size=30), _MIXED),
    (
        Design("Unequal dropout, `arm`", unequal_dropout, options=_MEANS, size=30),
        _MIXED | {"formula": "~ arm + week"},
    ),
    *(
        (
            Design(
                f"Leaving after a high value, `{name}`",
                leaving_after_a_high_value,
                2,
                keys,
                size=40,
            ),
            _MIXED,
        )
        for name, keys in (("arm:week", _SLOPES), ("week", _COURSE))
    ),
]


@dataclass(frozen=True)
class Row:
    """`test(study, **common)` gives the p-values of true nulls, and the warnings."""

    design: str
    name: str
    test: Callable[..., tuple[Any, tuple[Notice, ...]]]
    groups: int = 2
    categorical: bool = False
    left_out: dict[str, str] = field(default_factory=dict)  # conditions, each with the reason
    size: int = 12
    features: int = FEATURES


_AN_EFFECT, _NO_GROUPS = {"Unequal, spread": "an effect"}, {"Unequal, skew": "no groups"}


def of_permutation(design: Design, statistic: str | None, **options: Any) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[Notice, ...]]:
        y, predictor, keys = design.make(study)
        keys |= design.options | options | common
        result = permutation_test(y, predictor, statistic=statistic, **keys)
        table = result.combined if "ordered" in keys else result.table
        table = table[table["term"].str.endswith(design.term)] if design.term else table
        return table["p"], result.warnings

    cut = options.get("family") == "binomial" and design.make is not confounded
    categorical = cut or (statistic is not None and STATISTICS[statistic].categorical)
    # Categories that are cut from a wider spread have other shares, which is an effect.
    left_out = _NO_GROUPS if design.make is one_sample else _AN_EFFECT if categorical else {}
    if design.make is one_sample and statistic in ("sign", "mcnemar"):  # they test the median
        design = replace(design, make=about_its_median)
    parts = (statistic, *(key if x is True else x for key, x in options.items()))
    name = " + ".join(f"`{x}`" for x in parts if x)
    features = _FEWER if options.get("mixed") and design.size > 12 else FEATURES
    return Row(design.name, name, test, design.groups, categorical, left_out, design.size, features)


def of_null_f(count: int, name: str, **options: Any) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[Notice, ...]]:
        result = null_f_test(study.values(), study.group, **options, **common)
        return result.table["p"], result.warnings

    return Row(f"Null-F, {count} groups", f"`{name}`", test, count)


def of_survival(name: str, categorical: bool) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[Notice, ...]]:
        due, end = study.rng.exponential([[1], [2]], (2, len(study.codes)))
        end /= np.where(study.far, 4, 1)
        result = survival_test(study.values(), np.minimum(due, end), due < end, **common)
        return result.table["p"], result.warnings

    return Row("Survival", name, test, categorical=categorical)


def of_contamination(direction: str) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[Notice, ...]]:
        options = {"percentages": 10, "direction": direction} | common
        result = contamination_test(study.values(), study.codes == 1, **options)
        return result.table["p"], result.warnings

    # Its null is that the groups have one distribution.
    return Row("Contamination, 10%", f"`{direction}`", test, left_out=_AN_EFFECT)


def of_concordance(measure: str, truth: float) -> Row:
    def test(study: Study, **common: Any) -> tuple[Any, tuple[Notice, ...]]:
        x, spread = study.noise(24), np.where(study.codes == 1, study.condition.spread, 1)[:, None]
        y = study.with_gaps(truth * x + np.sqrt(1 - truth**2) * study.noise(24))
        x, y = x * spread, y * spread
        options = {"null_value": truth, "confidence": None, "normality": False} | common
        result = concordance_test(x, y, measure=measure, **options)
        return result.table["p"], result.warnings

    return Row(f"Concordance, null value {truth:g}", f"`{measure}`", test, left_out=_NO_GROUPS)


def rows() -> Iterator[Row]:
    """The designs are offered every statistic, and keep those that permpipe accepts."""
    for design in DESIGNS:
        offered = [(name, {}) for name, x in STATISTICS.items() if x.signed or not design.term]
        linear = "t" if design.groups == 2 or design.term else "f"
        offered += [(linear, {"moderate": True}), (linear, {"moderate": True, "pooled": True})]
        offered += [(linear, {"pooled": True})]
        if not design.options.keys() & {"resampling", "nuisance"}:
            named = "t" if design.term else None
            offered += [(named, _SCORES), (named, _MIXED)]
            if design.make not in (factorial, third_differs):  # cut in two, a group has one value
                offered += [(named, _BINOMIAL)]
        for name, options in offered:
            row = of_permutation(design, name, **options)
            try:
                tried = level(row, CONDITIONS["Normal"], studies=1)
            except InputError:
                continue
            if not np.isnan(tried.rate):  # else the statistic has no row for the design's term
                yield row
    for design, keys in TRIALS:
        yield of_permutation(design, "t")
        yield of_permutation(design, None, **keys)
    for count in (2, 3):
        yield of_null_f(count, "within")
        yield of_null_f(count, "across", scheme="across")
        yield of_null_f(count, "moderate", moderate=True)
        yield of_null_f(count, "signs", scheme="signs")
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
    unwarned_hold: bool

    @property
    def holds(self) -> bool:
        return self.rate <= self.limit

    @property
    def silently_wrong(self) -> bool:
        return not (self.holds or self.unwarned_hold)

    def __str__(self) -> str:
        figure = f"{100 * self.rate:.1f}"
        return (figure if self.holds else f"**{figure}**") + (" w" if self.warned == 1 else "")


def level(row: Row, condition: Condition, studies: int = STUDIES) -> Level:
    rates, warned = [], []
    for seed in range(studies):
        study = Study(
            condition,
            np.random.default_rng(seed),
            row.groups,
            row.categorical,
            row.size,
            row.features,
        )
        with warnings.catch_warnings(action="ignore"):
            p, said = row.test(study, permutations=PERMUTATIONS, adjust=None, seed=seed, threads=1)
        rates.append((p.dropna() <= ALPHA).mean())
        warned.append(any(x.code not in _OF_POWER for x in said))
    # A study's features share their design and rearrangements, which can add to the error.
    error = np.sqrt(max(ALPHA * (1 - ALPHA) / row.features, float(np.var(rates))) / studies)
    silent = np.array(rates)[~np.array(warned)]
    slack = ERRORS * np.sqrt(ALPHA * (1 - ALPHA) * len(silent) / row.features)
    hold = bool(silent.sum() <= ALPHA * len(silent) + slack)
    return Level(float(np.mean(rates)), ALPHA + ERRORS * error, float(np.mean(warned)), hold)


def _cells(row: Row) -> list[str]:
    found = {name: level(row, x) for name, x in CONDITIONS.items() if name not in row.left_out}
    met = not any(x.silently_wrong for x in found.values())
    return [*(str(row.left_out.get(name) or found[name]) for name in CONDITIONS), verdict(met)]


METHOD = f"""\
The percentage of true nulls rejected at 5%, for every statistic in every design that accepts it. \
Each cell is {STUDIES} simulated studies of {FEATURES:,} features, with {PERMUTATIONS} \
rearrangements. **Bold** exceeds 5% by more than {ERRORS} standard errors, which is at least 6.0%. \
A w says that every study got a warning about the test's assumptions. Those \
warnings go by all features together, and miss more often where there is only one. \
A row is missed if, in a bold cell, the studies that got no warning reject too often.

Groups have 12 samples, and other designs 24. With *unequal*, the first group has 18 and the last \
6. *Ties* are five values, *skew* is exponential with mean 0, and with *spread* the last group has \
three times the standard deviation. *Missing* removes a fifth of all values, and *missing by \
group* 70% of the first group's, in unequal groups. Strata and covariates affect the features and \
go with the predictor. Categorical statistics, `binomial` and the log-rank test get values cut in \
two. A cell says *an effect* where its condition makes the null false.

| Design | Its unequal groups |
|---|---|
| One sample, concordance | Are parts of one sample. Their sizes alone change nothing: *no groups* |
| Pairs | Are the two members. With skew, 12 samples lack a partner; otherwise there are 12 pairs |
| A number | Lie three units apart on it |
| Survival | Differ in follow-up: the last has a quarter of it |

The dose has 30 samples, the counts 100 and the yes-or-no outcomes 300. In the last two the \
conditions shape the confounder. The trials have five visits, of which the first is never missing. \
With *unequal dropout*, the arms of 30 share a curve, and half of one and a tenth of the other \
leave early. *After a high value*, 70% of one arm of 40 leave, and 20% of the other. \
Under `mixed` these trials have {_FEWER} features, so there bold begins at 7.0%."""


def run() -> list[Table]:
    lines = []
    for design, tests in groupby(rows(), key=lambda row: row.design):
        alike: dict[tuple[str, ...], list[str]] = {}
        for row in tests:
            alike.setdefault(tuple(_cells(row)), []).append(row.name)
        lines += [[design, ", ".join(names), *cells] for cells, names in alike.items()]
    return [Table("Levels", METHOD, ["Design", "Test", *CONDITIONS, "Holds or warns"], lines)]
