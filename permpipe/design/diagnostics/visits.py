"""The visits of a model's subjects: which variable is the time, and their order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks
from permpipe.design.diagnostics.structure import in_time_order, may_be_time
from permpipe.design.frame import crossed
from permpipe.design.model import ModelSpec
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats, Integers
from permpipe.formats.vocabulary import is_time_name

_MOST_VISITS = 12  # of a column that only its values mark as the time
_MOST_PLANNED = 24  # more values of a time are each subject's own
_BANDS = 8  # which then stand for the planned visits


def time_of(model: ModelSpec, subjects: Blocks) -> Variable | None:
    """The model's variable that most likely says when a row was taken."""
    terms = [*model.tested, *model.fitted]
    known = {x.name: x for x in [*(x for term in terms for x in term.variables), *model.strata]}
    own = Variable("", np.asarray(subjects.codes, float))

    def evidence(x: Variable) -> tuple[bool, ...]:
        """First whether it will do at all: a patient's age in a cluster, or weight, will not."""
        once = crossed([own, x]).max() + 1 == model.samples
        interacts = any(x.name in term.names and len(term.names) > 1 for term in terms)
        planned = len(np.unique(x.values)) <= _MOST_VISITS
        named, tested = is_time_name(x.name), any(x.name in term.names for term in model.tested)
        fit = (once or (named and planned)) and (named or planned or interacts or tested)
        # Many ages that no two subjects share are those of a cluster's patients.
        of_patients = x.name.casefold() == "age" and not planned and np.median(subjects.sizes) > 8
        fit = (fit or (named and interacts)) and not of_patients
        return fit, named, once, interacts, planned, x.levels is None

    best = max((x for x in known.values() if subjects.varies(x.values)), key=evidence, default=None)
    return best if best and evidence(best)[0] else None


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays have an entry for each row. If the model has no `time`, the rows' order stands in."""

    subjects: Blocks
    time: Variable | None
    when: Floats
    fitted_apart: bool  # the model gives each visit a mean of its own

    @classmethod
    def of(cls, model: ModelSpec, subjects: Blocks, values: Floats | None = None) -> "Schedule":
        """The features' `values` show the visits that were missed, but have rows."""
        present = np.ones((model.samples, 1)) if values is None else 1.0 - np.isnan(values[:, :20])
        named = [x for term in (*model.tested, *model.fitted) for x in term.variables]
        within = [x for x in dict.fromkeys([*named, *model.strata]) if subjects.varies(x.values)]
        time = time_of(model, subjects)
        time = time if time and _has_an_order(time, subjects, present) else None
        when = _row_numbers(subjects) if time is None else _clock(time, present)
        visits = _cells(subjects, when).max() + 1
        factors = (x for x in within if x.levels or len(np.unique(x.values)) == 2)
        apart = any(_cells(subjects, x.values).max() + 1 >= 0.9 * visits for x in factors)
        return cls(subjects, time, when, apart)

    @cached_property
    def planned(self) -> bool:
        return len(np.unique(self.when)) <= _MOST_PLANNED

    @cached_property
    def number(self) -> Integers:
        """Of the visit, from 0."""
        cuts = np.quantile(self.when, np.arange(1, _BANDS) / _BANDS)
        bands = self.when if self.planned else np.searchsorted(cuts, self.when)
        return np.unique(bands, return_inverse=True)[1]

    @cached_property
    def cells(self) -> Blocks:
        """The rows of one subject and time, numbered by subject and then by time."""
        return Blocks(_cells(self.subjects, self.when))


def _cells(subjects: Blocks, values: Floats) -> Integers:
    assert subjects.codes is not None
    return np.unique([subjects.codes, values], axis=1, return_inverse=True)[1].ravel()


def _row_numbers(subjects: Blocks) -> Floats:
    return pd.Series(subjects.codes).groupby(subjects.codes).cumcount().to_numpy(float)


def _has_an_order(x: Variable, subjects: Blocks, present: Floats) -> bool:
    """A tissue has none, nor has a weight that changes from visit to visit."""
    if x.levels:
        # Whoever misses one level misses all the emptier ones only by dropping out.
        seen = np.zeros((subjects.count, len(x.levels), present.shape[1]), bool)
        np.logical_or.at(seen, (np.asarray(subjects.codes), x.values.astype(int)), present > 0)
        seen = seen[:, np.argsort(-seen.sum(axis=(0, 2)), kind="stable")]
        nested = not seen.all() and (seen[:, 1:] > seen[:, :-1]).any(axis=1).mean() < 0.1
        return bool(nested) or may_be_time(pd.Series(x.levels, name=x.name))
    if len(np.unique(x.values)) <= _MOST_PLANNED or is_time_name(x.name):
        return True
    steps = pd.Series(x.values).groupby(subjects.codes).diff().dropna()
    return bool((steps >= 0).mean() > 0.95)


def _clock(x: Variable, present: Floats) -> Floats:
    """Visits whose names give no order go by attendance, which dropout only lowers."""
    if x.levels is None:
        return x.values
    codes = x.values.astype(int)
    if times := in_time_order(pd.Series(x.levels)):
        order = [x.levels.index(level) for level in times]
    else:
        order = list(
            np.argsort(-np.bincount(codes, present.sum(axis=1)) * (not x.in_order), kind="stable")
        )
    return np.argsort(order)[codes].astype(float)


def groups_of(variables: Sequence[Variable], samples: int) -> Integers:
    """Their levels crossed, with a number cut at its median."""
    halves = (
        x if x.levels else Variable(x.name, (x.values > np.median(x.values)).astype(float))
        for x in variables
    )
    return crossed(list(halves), samples)
