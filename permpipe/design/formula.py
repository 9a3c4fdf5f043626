"""The terms of a formula, and their columns.

A factor is coded so that its coefficients are differences from the reference level, averaged over
the levels of the factors that it interacts with. The tests are those of sum coding.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from permpipe.design.expressions import Word, formula_words, masked
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, concerning, listing

Names = tuple[str, ...]  # of a term's variables
_MOST_PRODUCTS = 8  # each * can double the number of terms


@concerning("formula")
def term_names(formula: str, what: str = "`formula`") -> list[Names]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    found = formula_words(formula, what)
    if numbers := [x.text for x in found if x.kind == "number"]:
        raise InputError(
            f"{what} cannot hold the number {numbers[0]}. The intercept is always fitted, and "
            "`contrasts` need no `0 +`. Put a column whose name is a number in backticks."
        )
    stars, colons = found.count(Word("sign", "*")), found.count(Word("sign", ":"))
    if stars > _MOST_PRODUCTS or stars + colons > 4 * _MOST_PRODUCTS:
        raise InputError(f"{what} has too many interactions. Keep those that you will interpret.")
    text, names = masked(found)
    try:
        terms = [x for x in Formula(text) if x.degree]
    except FormulaicError:
        raise InputError(
            f"{what} cannot be read: {formula!r}. Join names by + * or :, close each bracket, and "
            "put a name with spaces in backticks."
        ) from None
    if not terms:
        raise InputError(f'{what} has no term. Write one such as "~ drug * sex + age".')
    return [tuple(names[int(x.expr[1:])] for x in term.factors) for term in terms]


@dataclass(frozen=True, eq=False)
class ModelTerm:
    """A main effect or an interaction."""

    name: str
    variables: tuple[Variable, ...]
    whole: frozenset[str] = frozenset()  # factors with a column for every level, as when nested

    @classmethod
    def of(cls, *variables: Variable) -> "ModelTerm":
        return cls(":".join(x.name for x in variables), variables)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(x.name for x in self.variables)

    def _coded(self, x: Variable) -> tuple[Floats, list[str]]:
        if x.levels is None:
            return x.columns - (x.origin or 0), [""]
        if x.name in self.whole:
            return np.eye(len(x.levels))[x.values.astype(int)], x.levels
        centre = 1 / len(x.levels) if x.origin is None else np.eye(len(x.levels))[int(x.origin), 1:]
        return x.columns - centre, [f"{y} vs {x.levels[0]}" for y in x.levels[1:]]

    @property
    def width(self) -> int:
        return math.prod(
            1 if x.levels is None else len(x.levels) - (x.name not in self.whole)
            for x in self.variables
        )

    @property
    def columns(self) -> Floats:
        columns = np.ones((len(self.variables[0].values), 1))
        for x in self.variables:
            columns = (columns[:, :, None] * self._coded(x)[0][:, None]).reshape(len(columns), -1)
        return columns

    @property
    def labels(self) -> list[str]:
        """A name for each column."""
        parts = product(*(self._coded(x)[1] for x in self.variables))
        return [f"{self.name}: {', '.join(filter(None, part))}" for part in parts]

    def as_variables(self) -> list[Variable]:
        if len(self.variables) == 1:
            return list(self.variables)
        return [Variable(self.name, column) for column in self.columns.T]

    def groups(self) -> Variable | None:
        """The combinations of its factors' levels that occur, as one factor."""
        factors = [x for x in self.variables if x.levels]
        if not factors:
            return None
        cells, codes = np.unique([x.values for x in factors], axis=1, return_inverse=True)
        levels = [
            " and ".join((x.levels or [])[int(code)] for x, code in zip(factors, cell, strict=True))
            for cell in cells.T
        ]
        return Variable(self.name, codes.ravel().astype(float), levels)

    def at(self, rows: np.ndarray) -> "ModelTerm":
        return ModelTerm(self.name, tuple(x.at(rows) for x in self.variables), self.whole)

    def empty_cell(self) -> str | None:
        """A combination of its factors' levels that no sample has, in words."""
        factors = [x for x in self.variables if x.levels]
        seen = set(zip(*(x.values.astype(int).tolist() for x in factors), strict=True))
        for cell in product(*(range(len(x.levels or ())) for x in factors)) if seen else ():
            if cell not in seen:
                parts = zip(factors, cell, strict=True)
                return " and ".join(f"{x.name} {(x.levels or [])[code]}" for x, code in parts)
        return None


def tested_names(formula: str, test: Sequence[str]) -> list[Names]:
    listed = term_names(formula)
    titles = [":".join(names) for names in listed]
    if not test and len(listed) > 1:
        raise InputError(
            f"`formula` has the terms {listing(titles, 20)}. Name those to test under `test`, as "
            f'in `test: "{titles[-1]}"`. The rest are then fitted.',
            "formula",
        )
    wanted = [x for text in test for x in _named(text, listed)] or listed
    for names in wanted:
        if frozenset(names) not in map(frozenset, listed):
            raise InputError(
                f"`test` names {':'.join(names)!r}, which is no term of `formula`. Its terms are "
                f"{listing(titles, 20)}.",
                "test",
            )
    return wanted


def model_terms(
    formula: str, test: Sequence[str], columns: Mapping[str, Variable]
) -> tuple[list[ModelTerm], list[ModelTerm]]:
    """Those that are tested, in the order of `test`, and the rest."""
    known = {frozenset(names): names for names in term_names(formula)}

    def term(names: Names) -> ModelTerm:
        # As in R: where the term without a factor is absent, this term stands in for it.
        whole = (x for x in names if len(names) > 1 and frozenset(names) - {x} not in known)
        return ModelTerm(":".join(names), tuple(columns[x] for x in names), frozenset(whole))

    tested = {frozenset(names): term(names) for names in tested_names(formula, test)}
    return list(tested.values()), [term(x) for key, x in known.items() if key not in tested]


@concerning("test")
def _named(text: str, listed: list[Names]) -> list[Names]:
    """A term may be named as the results name it, without backticks."""
    return [names for names in listed if ":".join(names) == text] or term_names(text, "`test`")
