"""When a subject's rows were taken, and what follows for a mixed model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks
from permpipe.design.formula import ModelTerm
from permpipe.design.model import ModelSpec
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import InputError
from permpipe.formats.vocabulary import occasion_in
from permpipe.levels import meaning
from permpipe.methods.permutation.scores.reml import ByGroup, Grid, Structure
from permpipe.methods.permutation.scores.schedule import MOST_VISITS, SPARE_SUBJECTS, windows

INTERCEPT = "a random intercept"
SLOPE = "a random intercept and slope"
SERIAL = "a random intercept and slope, and serial correlation"
UNSTRUCTURED = "an unstructured covariance"
_KNOTS = 7
_FEWEST_IN_GROUP, _MOST_PARAMETERS = 20, 100  # for a covariance of its own
_MOST_CELLS = 2**27


def groups_of(model: ModelSpec, subjects: Blocks) -> Variable:
    """The tested factors that are constant within subjects, crossed. Two numbers make a factor."""
    own = {x.name: x for term in model.tested for x in term.variables}.values()
    between = (x for x in own if not subjects.varies(x.values))
    factors = [x if x.levels else _named(x) for x in between if x.levels or len(set(x.values)) == 2]
    return (factors and ModelTerm.of(*factors).groups()) or Variable(
        "", np.zeros(model.samples), ["all"]
    )


def _named(x: Variable) -> Variable:
    x = x.as_factor()
    return replace(x, levels=[f"{x.name} {level}" for level in x.levels or ()])


def _when(label: str) -> float:
    if isinstance(number := meaning(label), float):
        return number
    return found.time if (found := occasion_in(label)) else np.nan


@dataclass(frozen=True, eq=False)
class Visits:
    subjects: Blocks
    time: Variable | None
    groups: Variable  # that are compared

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.subjects)

    @cached_property
    def knots(self) -> Floats:
        """The visits, if they are few. Otherwise the times at which the course may bend."""
        assert self.time is not None
        if self.planned:
            return np.unique(self.time.values)
        # Half by rank and half by value: late times are few, but weigh much in a slope.
        times = np.sort(self.time.values)
        spread = np.linspace(0, 1, len(times)) + (times - times[0]) / np.ptp(times)
        inner = np.interp(np.linspace(0, 2, _KNOTS)[1:-1], spread, times)
        inner = inner.round(2 - int(np.floor(np.log10(np.ptp(times)))))
        return np.unique(np.r_[times[0], inner.clip(times[0], times[-1]), times[-1]])

    @property
    def planned(self) -> bool:
        x = self.time
        return x is not None and (bool(x.levels) or len(np.unique(x.values)) <= MOST_VISITS)

    @property
    def labels(self) -> list[str]:
        """Of the knots."""
        assert self.time is not None
        if self.time.levels:
            return [self.time.levels[int(x)] for x in self.knots]
        short = [f"{x:.4g}" for x in self.knots]
        return short if len(set(short)) == len(short) else [f"{x:.15g}" for x in self.knots]

    @cached_property
    def order(self) -> Integers:
        """The knots in time, by their names. Those that do not tell follow, the fullest first."""
        if not (self.time and self.time.levels):
            return np.arange(len(self.knots))
        times = np.nan_to_num([_when(x) for x in self.labels], nan=np.inf, posinf=1e300)
        return np.lexsort((-self.course().sum(axis=0), times))

    def in_order(self) -> list[str]:
        return [self.labels[x] for x in self.order]

    def course(self) -> Floats:
        """A column for each knot, whose coefficient is the mean there, joined by lines."""
        if self.time is None:
            return np.empty((len(self.subjects.members), 0))
        hats = np.eye(len(self.knots))
        return np.column_stack([np.interp(self.time.values, self.knots, x) for x in hats])

    def uneven(self, y: Floats) -> Flags:
        """For each row of `y`, whether the subjects differ in when they have values."""
        seen = self.subjects.sums(self.course())
        return np.asarray(np.isnan(y).any(axis=1) | (np.abs(seen - seen[0]) > 1e-9).any())

    def in_words(self) -> str:
        first, *rest = (x.name for x in self.structures(richest=True))
        text = f"They were weighted by {first}"
        if self.time:
            text += f" over {self.time.name}"
        text += ", fitted by REML under the null"
        if first == UNSTRUCTURED:
            text += f"; or if any visit had too few values, by {rest[0]}"
        if self.time is None:
            return f"{text}."
        if self.by_group():
            text += ". Groups that differed clearly in spread and in visits each had their own"
        course = (
            "a mean for each visit" if self.planned else f"a line through {len(self.knots)} knots"
        )
        return f"{text}. The course that all share was {course}, unless it was itself tested."

    def by_group(self) -> ByGroup | None:
        """The richest structure for each group, if they are large enough."""
        shared, count = self.structures(richest=True)[0], len(self.groups.levels or ())
        inside = self.groups.values[self.subjects.first] == np.arange(count)[:, None]
        fewest = shared.fewest or _FEWEST_IN_GROUP
        few = count * len(shared.start) <= _MOST_PARAMETERS and inside.sum(axis=1).min() >= fewest
        return ByGroup(shared, inside, fewest) if self.time and count > 1 and few else None

    def structures(self, richest: bool) -> list[Structure]:
        """From the first choice to the last resort.

        The usual model of a time that is a number has a random slope. The `richest` assumes less.
        """
        time, (subjects, places) = self.time, self.grid.shape
        if 2 * subjects * places**2 > _MOST_CELLS:
            raise InputError(
                f"`mixed` fits the covariance of a subject's rows, but one has {places:,}. For "
                "large clusters write `resampling: scores` in its place.",
                "mixed",
            )
        rows = len(self.subjects.members)
        ones, noise = (
            self.grid.padded(np.ones((rows, 1))),
            np.tile(np.eye(places), (subjects, 1, 1)),
        )
        found = [Structure(INTERCEPT, ones, np.array([[0.5]]), [noise])]
        if time is None:
            return found
        when = self.course() @ np.argsort(self.order) if time.levels else time.values
        if len(self.knots) > 2:
            t, further = self.grid.padded((when[:, None] - when.mean()) / when.std()), [noise]
            if (richest or time.levels) and places > 3:
                # Screening narrows the first visit, so the later ones may vary more.
                first = pd.Series(when).groupby(self.subjects.codes).transform("min").to_numpy()
                later = self.grid.padded(1.0 * (when > first))[:, :, None]
                further += [np.exp(-np.abs(t - t.swapaxes(1, 2))), later * later.swapaxes(1, 2)]
                further += [noise * later]
            effects, name = np.concatenate([ones, t], axis=2), SERIAL if further[1:] else SLOPE
            found.insert(0, Structure(name, effects, np.diag([0.5, 0.1]), further))
            if not (richest or time.levels):
                return found
        plan = windows(self.subjects, when, near_is_alike=not time.levels)
        if plan and subjects * (places * (count := plan.visit.max() + 1)) ** 2 < _MOST_CELLS:
            effects, start = self.grid.padded(np.eye(count)[plan.visit]), (np.eye(count) + 1) / 2
            own = Structure(UNSTRUCTURED, effects, start, [noise] if plan.replicated else [])
            own.fewest = count + SPARE_SUBJECTS
            if not plan.replicated:  # too few such rows to tell their own variance
                own.fixed = noise * self.grid.padded(0.5 * plan.further)[:, :, None]
            found.insert(0, own)
        return found
