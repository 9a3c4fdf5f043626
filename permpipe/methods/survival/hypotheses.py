"""What each row of the results tests: a feature, a contrast of its groups, or a formula's term."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from permpipe.design.contrast_text import weights_of
from permpipe.design.contrasts import contrasts_of, in_words
from permpipe.design.expressions import formula_names
from permpipe.design.formula import ModelTerm, model_terms
from permpipe.design.model import ModelSpec
from permpipe.design.variables import Variable, stacked
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import InputError, Unsupported, suggestion
from permpipe.info import Info
from permpipe.methods.model.coding import coding
from permpipe.methods.survival.cohort import Cohort
from permpipe.methods.survival.features import Features, as_groups
from permpipe.methods.survival.options import EACH, SurvivalOptions
from permpipe.notices import Notice, note


class Sum(NamedTuple):
    """A contrast of more than two groups."""

    codes: Floats
    weights: Floats


class _Row(NamedTuple):
    term: str
    column: Variable  # of a term of several columns, the first
    beside: Floats
    wide: Floats | None = None  # all the columns of such a term, unless they are a factor's
    labels: Sequence[str] = ()  # of an interaction's columns
    sum: Sum | None = None


@dataclass(frozen=True, eq=False)
class Hypotheses:
    columns: Features  # one for each row, under its feature's name
    owner: Integers  # the number of each row's feature
    terms: list[str]
    beside: Floats  # (samples, rows, columns): what a row alone fits beside the covariates, or 0
    wide: Mapping[int, tuple[Floats, Sequence[str]]] = field(default_factory=dict)
    sums: Mapping[int, Sum] = field(default_factory=dict)
    # By feature, the variables whose groups its curves show; None where rows are just features.
    shown: Sequence[Sequence[Variable]] | None = None
    of_pairs: bool = False  # some rows leave out a feature's other groups
    interactions: Sequence[int] = ()  # the rows that are
    notices: tuple[Notice, ...] = ()
    info: Info = field(default_factory=Info)

    @cached_property
    def features(self) -> list[str]:
        return [self.columns.names[j] for j in np.unique(self.owner, return_index=True)[1]]

    @cached_property
    def several(self) -> dict[int, Floats]:
        """The rows that test several columns at once, with those columns."""
        found = {j: columns for j, (columns, _) in self.wide.items()}
        for j, levels in self.columns.levels.items():
            if len(levels) > 2:
                x = self.columns.whole(j)
                found[j] = np.where(np.isnan(x.values)[:, None], np.nan, x.columns)
        return found

    @cached_property
    def of_groups(self) -> Flags:
        """The rows that compare groups, with nothing of their own beside them."""
        plain = self.columns.grouped & ~self.beside.any(axis=(0, 2))
        plain[[*self.wide, *self.sums]] = False
        return np.asarray(plain)

    def variables(self, feature: int) -> Sequence[Variable]:
        return [self.columns.whole(feature)] if self.shown is None else self.shown[feature]


def hypotheses_of(cohort: Cohort, options: SurvivalOptions) -> tuple[Cohort, Hypotheses]:
    """The cohort comes back without the samples that no row can use, and with a formula's fitted
    terms as its covariates."""
    if options.formula is not None:
        return _of_formula(cohort, options.formula, options)
    # Those with no value at all would only keep the others from being enumerated.
    known = np.asarray(~np.isnan(cohort.features.values).all(axis=1))
    cohort = cohort.only(known) if cohort.event[known].any() and not known.all() else cohort
    features, count = cohort.features, len(cohort.features.names)
    if options.contrasts is None:
        terms = [features.term(j) for j in range(count)]
        nothing = np.empty((len(cohort.time), count, 0))
        return cohort, Hypotheses(features, np.arange(count), terms, nothing)
    named = isinstance(options.contrasts, Mapping)
    if not features.grouped.any() or (named and features.grouped.sum() > 1):
        raise InputError(
            f"`contrasts` compare the groups of {'one' if named else 'a'} feature, but "
            f"{features.grouped.sum():,} of the {count:,} here have groups. Name it under "
            "`features`; if its groups are numbers, also under `categorical`, or in Python make it "
            "a Categorical.",
            "contrasts",
        )
    nothing, whole = np.empty((len(cohort.time), 0)), [features.whole(j) for j in range(count)]
    rows = [
        [*_contrasts(x, options.contrasts, nothing)] if grouped else [_Row(x.name, x, nothing)]
        for x, grouped in zip(whole, features.grouped, strict=True)
    ]
    found = _joined(features.names, rows, [[x] for x in whole])
    if not isinstance(options.contrasts, Mapping):
        return cohort, found
    x = features.variable(int(features.grouped.argmax())).as_factor()
    spec = ModelSpec(len(x.values), [ModelTerm.of(x)], [], [], contrasts=options.contrasts)
    texts = (
        f"The contrast {name} is {in_words(weights_of(name, text, x), x)}."
        for name, text in options.contrasts.items()
    )
    notes = tuple(note("contrast-weights", text, "contrasts") for text in texts)
    return cohort, replace(found, notices=notes, info=coding([spec]))


def _contrasts(x: Variable, wanted: Mapping[str, str] | str, beside: Floats) -> Iterator[_Row]:
    """Two groups are compared as if there were no others, so that the others' curves and
    censoring cannot matter. A longer sum is a coefficient in the model of all groups."""
    x = as_groups(x)
    levels, present = x.levels or [], ~np.isnan(x.values)

    def pair(name: str, low: int, high: int) -> _Row:
        codes = np.select([x.values == low, x.values == high], [0.0, 1.0], np.nan)
        return _Row(name, Variable(x.name, codes, [levels[low], levels[high]]), beside)

    if not isinstance(wanted, Mapping):
        for low, high in combinations(range(len(levels)), 2):
            yield pair(x.comparison(levels[high], levels[low]), low, high)
        if len(levels) < 2:
            yield _Row(x.name, x, beside)
        return
    for own in contrasts_of(replace(x, values=np.nan_to_num(x.values)), wanted):
        if own.levels:
            yield pair(own.name, *own.levels)
            continue
        column = Variable(x.name, np.where(present, own.columns[:, 0], np.nan))
        weights = weights_of(own.name, wanted[own.name], x)
        yield _Row(own.name, column, np.c_[own.beside, beside], sum=Sum(x.values, weights))


def _of_formula(given: Cohort, formula: str, options: SurvivalOptions) -> tuple[Cohort, Hypotheses]:
    known, names = given.features.names, formula_names(formula)
    each = EACH in names and EACH not in known
    for name in names:
        if known.count(name) != 1 and not (each and name == EACH):
            raise InputError(
                f"`formula` names {name!r}, which must be one column of `y`. "
                f"{suggestion(name, known)}",
                "formula",
            )
    places = {name: known.index(name) for name in names if name in known}
    complete = np.asarray(~np.isnan(given.features.values[:, [*places.values()]]).any(axis=1))
    if not given.event[complete].any():
        raise Unsupported("no sample with the event has a value in every column of `formula`.")
    cohort = given.only(complete)
    size, features = len(cohort.time), cohort.features
    columns = {name: features.whole(j).observed() for name, j in places.items()}
    if flat := [name for name, x in columns.items() if not np.ptp(x.values)]:
        raise Unsupported(f"{flat[0]} has one value only here. Take it out of `formula`.")
    stand_in = {EACH: Variable(EACH, np.zeros(size))} if each else {}
    tested, fitted = model_terms(formula, options.test, columns | stand_in)
    for term in (*tested, *fitted):
        if len(term.variables) > 1 and (cell := term.empty_cell()):
            raise Unsupported(
                f"{term.name} cannot be estimated: no sample has {cell}. Leave one of those "
                "levels out with `where`, or take the interaction out of `formula`."
            )
    if options.contrasts and (len(tested) > 1 or len(tested[0].variables) > 1):
        raise InputError(
            "`contrasts` compare the levels of one factor. Name just that under `test`.",
            "contrasts",
        )
    own = [x for x in fitted if each and EACH in x.names]
    shared = [x for term in fitted if term not in own for x in term.as_variables()]
    if each:
        free = [features.whole(j) for j, name in enumerate(known) if name not in places]
        if not free:
            raise InputError(
                f"In `formula`, `{EACH}` stands for each column of `y` that it does not name, but "
                "there is none. Add the features to `y`.",
                "formula",
            )
        found = _of_each(free, tested, own, options.contrasts)
    else:
        rows = [[*_rows(term, tested, options.contrasts)] for term in tested]
        found = _joined([x.name for x in tested], rows, [x.variables for x in tested])
    spec = ModelSpec(size, tested, fitted, [], True, options.contrasts)
    found = replace(found, notices=(*spec.notes(), *spec.warnings()), info=coding([spec]))
    return replace(cohort, covariates=shared), found


def _of_each(
    features: list[Variable],
    tested: list[ModelTerm],
    fitted: list[ModelTerm],
    contrasts: Mapping[str, str] | str | None,
) -> Hypotheses:
    if contrasts:
        raise InputError(
            f"`contrasts` cannot go with `{EACH}` in `formula`. Write the factor's own name in its "
            "place, or choose two groups with `where`.",
            "contrasts",
        )
    rows, shown = [], []
    for x in features:
        filled = replace(x, name=EACH, values=np.nan_to_num(x.values))
        terms = [
            replace(term, variables=tuple(filled if y.name == EACH else y for y in term.variables))
            for term in (*tested, *fitted)
        ]
        own = [row for term in terms[: len(tested)] for row in _rows(term, terms, None)]
        rows.append([_with_gaps(row, np.isnan(x.values)) for row in own])
        widest = max(tested, key=lambda term: len(term.variables))
        shown.append([x if y.name == EACH else y for y in widest.variables])
    return _joined([x.name for x in features], rows, shown)


def _with_gaps(row: _Row, gaps: Flags) -> _Row:
    column = replace(row.column, values=np.where(gaps, np.nan, row.column.values))
    wide = None if row.wide is None else np.where(gaps[:, None], np.nan, row.wide)
    return row._replace(column=column, wide=wide)


def _rows(
    term: ModelTerm, terms: list[ModelTerm], contrasts: Mapping[str, str] | str | None
) -> Iterator[_Row]:
    """A term is tested given the other `terms`."""
    x = term.variables[0]
    beside = stacked([y for y in terms if y is not term], len(x.values))
    if contrasts:
        if x.levels is None and len(np.unique(x.values)) > 2:
            raise InputError(
                f"`contrasts` compare groups, but {x.name} is a number. Make it a Categorical.",
                "contrasts",
            )
        yield from _contrasts(x, contrasts, beside)
    elif len(term.variables) == 1:
        yield _Row(x.contrast(1) if len(x.levels or ()) == 2 else x.name, x, beside)
    elif (columns := term.columns).shape[1] > 1:
        # Any column that varies with the term can stand for it in the screening.
        first = Variable(term.name, columns[:, np.ptp(columns, axis=0).argmax()])
        yield _Row(term.name, first, beside, columns, term.labels)
    else:
        yield _Row(term.name, Variable(term.name, columns.sum(axis=1)), beside, labels=term.labels)


def _joined(
    names: list[str], by_feature: list[list[_Row]], shown: Sequence[Sequence[Variable]]
) -> Hypotheses:
    owner = np.repeat(np.arange(len(names)), [len(x) for x in by_feature])
    rows = [row for own in by_feature for row in own]
    values = np.column_stack([x.column.values for x in rows])
    beside = np.zeros((*values.shape, max(x.beside.shape[1] for x in rows)))
    for j, row in enumerate(rows):
        beside[:, j, : row.beside.shape[1]] = row.beside
    levels = {j: x.column.levels for j, x in enumerate(rows) if x.column.levels}
    gaps = np.isnan(values)
    return Hypotheses(
        Features([names[j] for j in owner], values, levels),
        owner,
        [x.term for x in rows],
        beside,
        {j: (x.wide, x.labels) for j, x in enumerate(rows) if x.wide is not None},
        {j: x.sum for j, x in enumerate(rows) if x.sum},
        shown,
        interactions=[j for j, x in enumerate(rows) if x.labels],
        of_pairs=bool(((gaps[:, 1:] != gaps[:, :-1]).any(axis=0) & (np.diff(owner) == 0)).any()),
    )
