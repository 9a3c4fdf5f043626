"""Repeated measures: each subject is reduced to what the question needs (Winkler et al. 2015).

| The tested term | What stands for a subject | What moves |
|---|---|---|
| Constant within subjects | Its mean, or its own line at time 0 | Subjects |
| Varies within subjects | Its mean at each level | Rows within a subject; or its sign |
| An interaction of the two | Its difference, slope or profile | Subjects |
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks, WholeBlockMoves
from permpipe.design.formula import ModelTerm
from permpipe.design.frame import ModelFrame, crossed, require_two_values
from permpipe.design.linear import orthonormal
from permpipe.design.model import ModelSpec
from permpipe.design.subjects import Means, OwnLines, PickedRows, Slopes, Subjects, Summary
from permpipe.design.variables import Variable, stacked
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.notices import Notice, note, warning

# The error of slopes that all subjects share may add this much to the variance of an effect.
_SHARED_ERROR = 0.1
_CONFOUNDED = 10  # times the variance of an effect; from here a design is nearly confounded
_EMPTIEST_GRID = 5  # places for each row


@dataclass(frozen=True, eq=False)
class Reduced:
    frame: ModelFrame
    steps: list[Summary]
    subjects: int  # that take part
    how: str  # a sentence for `check`, the report and its methods paragraph
    how_fitted: str  # the same, for a method that rearranges no rows

    @property
    def note(self) -> Notice:
        return note("by-subject", self.how)

    def rows(self, y: Any, categorical: bool = False) -> pd.DataFrame:
        """The features, with a row for each row of the frame."""
        for step in self.steps:
            y = step(y, categorical)
        return y


def reduced(model: ModelSpec, subjects: Subjects, name: str, per_subject: bool) -> Reduced:
    """`name` is that of the subjects' column."""
    if subjects.rows.count < 2:
        raise Unsupported(
            f"`subject`: all rows have the same {name}. At least two are needed.", "subject"
        )
    kinds = {x.name: _parts(x, subjects) for x in model.tested}
    between = [x for x, (_, within) in kinds.items() if not within]
    mixed = [x for x, parts in kinds.items() if all(parts)]
    profiles = {frozenset(x.name for x in kinds[term][1]) for term in mixed}
    if not {len(between), len(mixed)} <= {0, len(kinds)} or len(profiles) > 1:
        for term in model.tested:  # one value only would pass for a term between subjects
            require_two_values(term.variables[0])
        raise InputError(
            f"{listing(kinds)} need different rearrangements: of whole subjects, or within them. "
            "So they have no joint null, as uses such as maxt, minp and `combine` need. List them "
            "under `test` of a `formula`, with no `combine` and with `adjust_within: term`; or "
            "give each an analysis of its own."
        )
    if len(between) == len(kinds):
        return _between(model, subjects, name)
    timing = list({x.name: x for _, within in kinds.values() for x in within}.values())
    cells = Blocks(crossed([Variable(name, subjects.codes.astype(float)), *timing]))
    model, means = _averaged(model, cells, subjects.rows)
    subjects = subjects.at(cells.first)
    averaged = "Rows of one subject and level were averaged. " if cells.sizes.max() > 1 else ""
    if isinstance(means, OwnLines):
        averaged = f"Rows of one subject and level gave a line, read where {means.along} is 0. "
    # Where two things vary within subjects, rows that share one of them are not exchangeable.
    whole = per_subject or len(timing) > 1
    if not (mixed or whole):
        found = _within(model, subjects, name)
    elif len(kinds) == 1 and model.contrasts is None and ModelTerm.of(*timing).width == 1:
        found = _by_slopes(model, subjects, name)
    elif mixed:
        found = _by_profiles(model, subjects, name)
    else:
        found = _within(model, subjects, name, flips=True)
    how, how_fitted = averaged + found.how, averaged + found.how_fitted
    return replace(found, steps=[means, *found.steps], how=how, how_fitted=how_fitted)


def _parts(term: ModelTerm, subjects: Subjects) -> tuple[list[Variable], list[Variable]]:
    """Its variables that are constant within every subject, and the others."""
    within = [x for x in term.variables if subjects.rows.varies(x.values)]
    return [x for x in term.variables if x not in within], within


def _numbers(name: str, columns: Floats) -> list[ModelTerm]:
    return [ModelTerm.of(Variable(name, column)) for column in columns.T]


def _averaged(model: ModelSpec, cells: Blocks, subjects: Blocks) -> tuple[ModelSpec, Means]:
    """The model of the cells' means. What varies within the cells is fitted there first."""
    loose = [x for x in model.strata if subjects.varies(x.values)]
    fitted = [*model.fitted, *map(ModelTerm.of, loose)]
    inner = [x for x in fitted if any(cells.varies(y.values) for y in x.variables)]
    kept = [x for x in model.strata if x not in loose]
    constant = [x for x in fitted if x not in inner]
    outer = replace(model, fitted=constant, strata=kept).at(cells.first)
    if not inner:
        return outer, Means(cells)
    columns = []
    for term in inner:
        # An interaction with what is tested stays at its origin, where the main effect is defined.
        origin = not model.tested or any(x.names < term.names for x in model.tested)
        first = term.variables[0]
        own = term.columns if model.tested or first.levels is None else first.columns
        columns.append(own - (0 if origin else own.mean(axis=0)))
    within = np.hstack(columns)
    means = Means(cells).of_numbers(within)
    repeats = cells.count > subjects.count  # some subject has several cells
    blocks = Blocks(subjects.at(cells.first) if repeats else crossed(outer.strata, cells.count))
    errors = _SharedErrors(outer, blocks, cells, within, means)
    summary, unbalanced = Means(cells, within), np.ones(within.shape[1], bool)
    # Where all are seen at much the same times, the cells' means of arm:week are the arm again,
    # and only the lines within the cells can lead to week 0.
    above = [any(x.names < term.names for x in model.tested) for term in inner]
    added = errors.added(unbalanced)
    if any(above) and added > _SHARED_ERROR and errors.of_fitting() > max(_CONFOUNDED, 1 + added):
        summary = _own_lines(model, list(compress(inner, above)), cells, within)
        unbalanced = ~np.repeat(above, [x.shape[1] for x in columns])
        inner = [x for x, lifted in zip(inner, above, strict=True) if not lifted]
    if errors.added(unbalanced) > _SHARED_ERROR:
        name = f"the mean of {', '.join(x.name for x in inner)}"
        outer = replace(outer, fitted=[*outer.fitted, *_numbers(name, means[:, unbalanced])])
    return outer, summary


def _own_lines(model: ModelSpec, above: list[ModelTerm], cells: Blocks, within: Floats) -> OwnLines:
    """Along what the tested terms interact with in the terms `above` them."""
    rests = (
        ModelTerm.of(*(x for x in term.variables if x.name not in tested.names))
        for term in above
        for tested in model.tested
        if tested.names < term.names
    )
    times = list({x.names: x for x in rests}.values())
    factors = [x.at(cells.first) for term in model.tested for x in term.variables if x.levels]
    return OwnLines(
        cells,
        within,
        times=stacked(times, model.samples),
        groups=crossed(factors, cells.count),
        along=" and ".join(x.name for x in times),
    )


class _SharedErrors:
    """What fitting `within` the cells costs the tested effects, as factors of their variance.

    A slope's error moves all cells at once, so no rearrangement of them can see it. It matters
    where groups differ much in what changes little within a subject, such as age.
    """

    def __init__(
        self, outer: ModelSpec, blocks: Blocks, cells: Blocks, within: Floats, means: Floats
    ) -> None:
        self._blocks = blocks = blocks if outer.tested else Blocks(None)
        tested = stacked(outer.tested, cells.count) if outer.tested else np.ones((cells.count, 1))
        self._fitted = orthonormal(stacked(outer.fitted, cells.count), blocks)
        self._weights = orthonormal(tested, blocks, self._fitted)
        unit = np.where(np.ptp(within, axis=0) > 0, np.ptp(within, axis=0), 1)
        centred, self._means = cells.centred(within / unit), means / unit
        self._information = centred.T @ centred + 1e-9 * np.eye(within.shape[1])
        self._variance = max(np.sum(self._weights**2 / cells.sizes[:, None]), 1e-300)

    def added(self, columns: Flags) -> float:
        """By the errors of these columns' slopes."""
        imbalance = (self._means * columns).T @ self._weights
        added = np.sum(imbalance * np.linalg.solve(self._information, imbalance))
        return float(added / self._variance)

    def of_fitting(self) -> float:
        """If the cells' means of the columns are fitted too, for the effect that suffers most."""
        means = orthonormal(self._means, self._blocks, self._fitted)
        left = self._weights - means @ (means.T @ self._weights)
        return float(1 / max(np.linalg.eigvalsh(left.T @ left).min(initial=1), 1e-300))


def _between(model: ModelSpec, subjects: Subjects, name: str) -> Reduced:
    outer, means = _averaged(model, subjects.rows, subjects.rows)
    fitted = [*model.fitted, *map(ModelTerm.of, model.strata)]
    first = [x.name for x in fitted if _parts(x, subjects)[1]]
    after = f", after fitting {', '.join(first)} within them" if first else ""
    each = f"{counted(subjects.rows.count, 'subject')} ({name})"
    what = f"The {counted(model.samples, 'row')} were averaged for each of {each}{after}"
    if isinstance(means, OwnLines):
        what = f"Each of {each} was reduced to its own line, read where {means.along} is 0"
    how = f"{what}, and whole subjects were rearranged."
    return Reduced(outer.frame(), [means], subjects.rows.count, how, f"{what}.")


def _within(model: ModelSpec, subjects: Subjects, name: str, flips: bool = False) -> Reduced:
    """Each subject's own mean is fitted, and with it all that is constant within subjects."""
    fitted = [x for x in model.fitted if any(map(subjects.rows.varies, x.columns.T))]
    own = Variable(name, subjects.codes.astype(float), subjects.names)
    frame = replace(replace(model, fitted=fitted, strata=[own]).frame(), of_subjects=True)
    count = int((subjects.rows.sizes > 1).sum())
    how = f"Rows were rearranged within each of {counted(count, 'subject')} ({name})."
    alike = " That takes all subjects to change alike." if subjects.rows.sizes.max() > 2 else ""
    how += alike
    how_fitted = f"Each of {counted(count, 'subject')} ({name}) had its own mean fitted."
    how_fitted += " Its rows share one sign in the null." if flips else alike
    if flips:
        frame = replace(frame, whole_block_moves=WholeBlockMoves(flips=True))
        how = (
            f"The deviations within each of {counted(count, 'subject')} ({name}) had their signs "
            "flipped together."
        )
    return Reduced(frame, [], count, how, how_fitted)


def _require_main_effects(term: ModelTerm) -> None:
    if term.whole:
        raise InputError(
            f"with `subject`, {term.name} needs its main effects. Write "
            f"{' * '.join(x.name for x in term.variables)} in `formula`."
        )


def _by_slopes(model: ModelSpec, subjects: Subjects, name: str) -> Reduced:
    term, rows = model.tested[0], subjects.rows
    _require_main_effects(term)
    between, within = _parts(term, subjects)
    timing = ModelTerm.of(*within)
    lower = [ModelTerm.of(*x) for size in range(1, len(within)) for x in combinations(within, size)]
    slopes = Slopes(rows, timing.columns, stacked(lower, model.samples))
    told = np.flatnonzero(~np.isnan(slopes.of_numbers(slopes.column)[:, 0]))
    if len(told) < 2:
        raise Unsupported(
            f"{term.name} cannot be estimated: fewer than two subjects have the rows that it needs."
        )
    fitted = []
    for other in model.fitted:
        # A change in a covariate explains a change in the features. A constant is the intercept.
        own = slopes.of_numbers(columns := other.columns)[told].round(12)
        spread = np.ptp(own, axis=0) if between else np.abs(own).max(axis=0)
        fitted += _numbers(
            other.name, own[:, spread > 1e-9 * np.ptp(columns, axis=0) / np.ptp(slopes.column)]
        )
    first = rows.first[told]
    tested = [replace(ModelTerm.of(*between), name=term.name).at(first)] if between else []
    if len(between) == 1:
        tested = [ModelTerm.of(replace(between[0].at(first).observed(), name=term.name))]
    strata = [x.at(first) for x in model.strata if between]
    frame = replace(model, samples=len(told), tested=tested, fitted=fitted, strata=strata).frame()
    x = within[0]
    what = f"own effect of {timing.name}" if len(within) > 1 else f"slope on {x.name}"
    if len(within) == 1 and x.levels:
        what = f"difference {x.levels[1]} minus {x.levels[0]}"
    what = f"Each of {counted(len(told), 'subject')} ({name}) was reduced to its {what}"
    how = f"{what}, and {'whole subjects were rearranged' if between else 'its sign was flipped'}."
    label = term.name if model.by_formula else x.contrast(1)
    warnings = (*frame.warnings, *_idle(told, subjects, name, timing))
    frame = replace(frame, label=label, warnings=warnings)
    return Reduced(frame, [slopes, PickedRows(told)], len(told), how, f"{what}.")


def _idle(told: Integers, subjects: Subjects, name: str, term: ModelTerm) -> Iterator[Notice]:
    """Of the subjects that are not among `told`."""
    if idle := np.delete(np.array(subjects.names, object), told).tolist():
        yield warning(
            "subjects-without-change",
            f"{len(idle):,} of the {subjects.rows.count:,} subjects of {name} ({listing(idle, 8)}) "
            f"cannot show a change with {term.name}, and so add nothing. If they should have "
            "more rows, check how their ids are spelt.",
        )


def _by_profiles(model: ModelSpec, subjects: Subjects, name: str) -> Reduced:
    """Every subject gets a row for every visit, empty if need be, so that subjects can swap."""
    for term in model.tested:
        _require_main_effects(term)
    within = _parts(model.tested[0], subjects)[1]
    timing = ModelTerm.of(*within)
    visits = np.unique([x.values for x in within], axis=1, return_inverse=True)[1].ravel()
    told = np.flatnonzero(subjects.rows.sizes > 1)
    rows = np.full((subjects.rows.count, width := visits.max() + 1), -1)
    rows[subjects.codes, visits] = np.arange(model.samples)
    if (rows := rows[told]).size > _EMPTIEST_GRID * model.samples:
        raise InputError(
            f"the subjects have few values of {timing.name} in common. Give visits the same "
            "name for all, or give time as one number, whose slope is then compared."
        )
    # An empty row has the visit's values of what marks a visit, and otherwise the subject's first.
    by_visit = np.tile(np.unique(visits, return_index=True)[1], len(told))
    by_subject = np.where(rows < 0, subjects.rows.first[told, None], rows).ravel()

    def spread(term: ModelTerm) -> ModelTerm:
        placed = (x.at(by_visit if x.name in timing.names else by_subject) for x in term.variables)
        return replace(term, variables=tuple(placed))

    fitted = [*model.fitted, *(ModelTerm.of(x, *within) for x in model.strata)]
    grid = replace(
        model,
        samples=rows.size,
        tested=list(map(spread, model.tested)),
        fitted=list(map(spread, fitted)),
    )
    frame = _within(grid, subjects.at(by_subject), name).frame
    strata = crossed([x.at(subjects.rows.first[told]) for x in model.strata], len(told))
    warnings = (*frame.warnings, *_idle(told, subjects, name, timing))
    if gap := next(filter(None, (x.empty_cell() for x in model.tested)), None):
        raise Unsupported(
            f"{model.tested[0].name} cannot be estimated: no sample has {gap}. Leave that level "
            "out with `where`."
        )
    what = (
        f"Each of {counted(len(told), 'subject')} ({name}) kept its {width} values of "
        f"{timing.name} together, less their mean"
    )
    how = f"{what}, and whole subjects were rearranged."
    moves = WholeBlockMoves(flips=False, strata=strata)
    frame = replace(frame, whole_block_moves=moves, warnings=warnings)
    return Reduced(frame, [PickedRows(rows.ravel())], len(told), how, f"{what}.")
