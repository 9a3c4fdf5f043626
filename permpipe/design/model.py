"""A study's model as the user stated it, and the frame that is tested in the end."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permpipe.design.contrast_text import weights_of
from permpipe.design.contrasts import contrasts_of, in_words
from permpipe.design.crossing import crossed_factor
from permpipe.design.expressions import formula_names
from permpipe.design.formula import ModelTerm, model_terms
from permpipe.design.frame import Hypothesis, ModelFrame, checked_frame, require_two_values
from permpipe.design.variables import Variable, factor, stacked, variables, with_reference
from permpipe.engine.arrays import Integers
from permpipe.engine.inputs import aligned_with, as_frame
from permpipe.errors import InputError, Unsupported, listing, suggestion
from permpipe.levels import matching_levels, meaning, not_among, place_in_words
from permpipe.notices import Notice, note, warning


@dataclass(frozen=True, eq=False)
class ModelSpec:
    samples: int
    tested: list[ModelTerm]
    fitted: list[ModelTerm]
    strata: list[Variable]  # factors, which are crossed
    by_formula: bool = False  # each tested term is then tested given all others
    contrasts: Mapping[str, str] | str | None = None
    place: str = ""  # where the tested terms are taken, as in "week 12"

    def __post_init__(self) -> None:
        """Contrasts of several predictors are those of their combinations."""
        if self.contrasts is not None and len(self.tested) > 1 and not self.by_formula:
            crossed = crossed_factor([x for term in self.tested for x in term.variables])
            object.__setattr__(self, "tested", [ModelTerm.of(crossed)])

    def at(self, rows: Integers) -> "ModelSpec":
        return replace(
            self,
            samples=len(rows),
            tested=[x.at(rows) for x in self.tested],
            fitted=[x.at(rows) for x in self.fitted],
            strata=[x.at(rows) for x in self.strata],
        )

    def measured_at(self, values: Mapping[str, str]) -> "ModelSpec":
        """With the tested terms taken where the variables they interact with have these values."""
        partners = {x.name: x for term in self.tested for x in self._partners(term)}
        for name in values:
            if name not in partners or any(name in x.names for x in self.tested):
                raise InputError(
                    f"`at` names {name}, which must interact with what is tested and not be tested "
                    f'itself, as in `formula: "~ arm * {name}"` with `test: arm`.',
                    "at",
                )
        moved = {x: replace(partners[x], origin=_origin(partners[x], values[x])) for x in values}
        tested, fitted = (
            [replace(t, variables=tuple(moved.get(x.name, x) for x in t.variables)) for t in terms]
            for terms in (self.tested, self.fitted)
        )
        place = " and ".join(place_in_words(*x) for x in values.items())
        return replace(self, tested=tested, fitted=fitted, place=place)

    def placed(self, term: str) -> str:
        """A term's name in the results."""
        if not self.place:
            return term
        own = (x for t in self.tested for x in t.variables if x.name == term)
        sides = next((x.contrast(1) for x in own if len(x.levels or ()) == 2), term)
        return f"{sides} at {self.place}"

    def frame(self) -> ModelFrame:
        tested, hypotheses = self.tested, []
        predictors = [x for term in tested for x in term.as_variables()]
        covariates = [x for term in self.fitted for x in term.as_variables()]
        if self.contrasts is not None:
            predictors = [self._contrasted()]
            hypotheses = contrasts_of(predictors[0], self.contrasts)
        elif self.by_formula and (len(tested) > 1 or any(len(x.variables) > 1 for x in tested)):
            hypotheses = [self._hypothesis(term) for term in tested]
        frame = checked_frame(self.samples, predictors, covariates, self.strata, hypotheses)
        if not self.by_formula:
            return frame
        gaps = filter(None, (x.empty_cell() for x in (*tested, *self.fitted) if len(x.names) > 1))
        label = tested[0].name if len(tested) == 1 and self.contrasts is None else None
        groups = tuple(filter(None, (x.groups() for x in tested))) if hypotheses else ()
        return replace(
            frame, by_formula=True, label=label, empty_cell=next(gaps, None), term_groups=groups
        )

    def _contrasted(self) -> Variable:
        if len(self.tested) != 1 or len(self.tested[0].variables) != 1:
            raise InputError(
                "`contrasts` compare the levels of one factor. Test just one, and fit the others; "
                "or, in place of `formula`, list several columns to test, which are crossed into "
                "levels such as drug.day7.",
                "contrasts",
            )
        return self.tested[0].variables[0].as_factor()

    def _hypothesis(self, term: ModelTerm) -> Hypothesis:
        if not term.width:  # a factor of one level, whose rows would just be missing
            require_two_values(term.variables[0])
        columns = term.columns
        others = stacked([x for x in self.tested if x is not term], self.samples)
        return Hypothesis(term.name, columns, columns, others, None, labels=tuple(term.labels))

    def notes(self) -> Iterator[Notice]:
        """The terms, as they were understood."""
        if not self.tested:
            return
        names = [", ".join(x.name for x in terms) for terms in (self.tested, self.fitted)]
        factors = {x.name: x.levels[0] for t in self.tested for x in t.variables if x.levels}
        references = "; ".join(f"{level} for {name}" for name, level in factors.items())
        text = f"Tested: {names[0]}."
        if self.fitted:
            text += f" Fitted: {names[1]}."
        if references and not isinstance(self.contrasts, Mapping):
            text += f" Reference: {references}."
        yield note("terms", text)
        if isinstance(self.contrasts, Mapping):
            yield from self._weights(self.contrasts)
        for term in self.tested:
            effect = f"The effect of {term.name} is"
            if len(term.variables) == 2 and term.width == 1 and not term.whole:
                yield note("interaction-effect", f"{effect} {_interaction_in_words(term)}.")
            if others := listing(x.name for x in self._partners(term) if x.levels):
                yield note("main-effect", f"{effect} its mean over the levels of {others}.")

    def _weights(self, contrasts: Mapping[str, str]) -> Iterator[Notice]:
        x = self._contrasted()
        for name, text in contrasts.items():
            weights = in_words(weights_of(name, text, x), x)
            yield note("contrast-weights", f"The contrast {name} is {weights}.", "contrasts")

    def _partners(self, term: ModelTerm) -> list[Variable]:
        """The variables with which a term interacts, and for which no value was chosen."""
        above = (x for x in (*self.tested, *self.fitted) if term.names < x.names)
        found = {y.name: y for x in above for y in x.variables if y.name not in term.names}
        return [x for x in found.values() if x.origin is None]

    def warnings(self) -> Iterator[Notice]:
        for term in self.tested:
            for x in self._partners(term):
                if x.levels is None and not x.values.min() <= 0 <= x.values.max():
                    yield warning(
                        "effect-at-zero",
                        f"{term.name} interacts with the number {x.name}, so its own effect is "
                        f"that at {x.name} = 0, but {x.name} runs from {x.values.min():g} to "
                        f"{x.values.max():g}. Centre {x.name}, or fit it without the interaction.",
                    )


def _origin(x: Variable, value: str) -> float:
    if x.levels:
        if len(found := matching_levels(value, x.levels)) != 1:
            text = f"`at` is {value!r}, but {x.name} has the levels {listing(x.levels)}."
            raise not_among(x.levels)(text, "at")
        return x.levels.index(found[0])
    number, low, high = meaning(value), x.values.min(), x.values.max()
    if isinstance(number, str) or not low <= number <= high:
        raise (InputError if isinstance(number, str) else Unsupported)(
            f"`at` is {value!r}, but {x.name} runs from {low:g} to {high:g}. Choose a value there.",
            "at",
        )
    return number


def _interaction_in_words(term: ModelTerm) -> str:
    first, second = sorted(term.variables, key=lambda x: x.levels is not None)
    levels = first.levels
    effect = f"{levels[1]} minus {levels[0]}" if levels else f"the slope on {first.name}"
    if second.levels is None:
        return f"the change in {effect} for a unit of {second.name}"
    low, high = second.levels
    return f"{effect} where {second.name} is {high}, less the same where it is {low}"


def strata_of(y: Any, strata: Any) -> list[Variable]:
    if strata is None:
        return []
    frame = as_frame(aligned_with(y, strata, "strata"), "strata")
    return [
        replace(factor(frame, column, "strata"), name=name if isinstance(name, str) else "strata")
        for name, column in frame.items()
    ]


def of_predictor(y: Any, predictor: Any, covariates: Any, strata: Any, reference: Any) -> ModelSpec:
    predictors = with_reference(variables(y, predictor, "predictor"), reference)
    fitted = [ModelTerm.of(x) for x in variables(y, covariates, "covariates")]
    if strata is not None and predictor is None:
        raise InputError(
            "`strata` restrict how a predictor is shuffled, but there is no `predictor`. "
            "Name one, or remove `strata` for a one-sample test.",
            "strata",
        )
    tested = [ModelTerm.of(x) for x in predictors]
    return ModelSpec(len(as_frame(y)), tested, fitted, strata_of(y, strata))


def of_formula(
    y: Any, sheet: Any, formula: str, test: Sequence[str], strata: Any, reference: Any
) -> ModelSpec:
    """`sheet` has the columns that the formula names, and may have more."""
    names = formula_names(formula)
    table = as_frame(aligned_with(y, sheet, "predictor"), "predictor").rename(columns=str)
    for name in names:
        if list(table.columns).count(name) != 1:
            raise InputError(
                f"`formula` names {name!r}, which must be one column of the table given after "
                f"`y`. {suggestion(name, list(table.columns))}",
                "formula",
            )
    columns = variables(table, table[names], "predictor")
    unplaced = InputError
    if reference is not None and not isinstance(reference, Mapping):
        owners = [x.name for x in columns if matching_levels(reference, x.levels or ())]
        reference = {owners[0]: reference} if len(owners) == 1 else reference
        if not owners and (factors := [x.levels for x in columns if x.levels]):
            unplaced = not_among(min(factors, key=len))
    columns = with_reference(columns, reference, unplaced)
    tested, fitted = model_terms(formula, test, {x.name: x for x in columns})
    for term in (*tested, *fitted):
        if len(term.variables) > 1 and term.width >= len(table):
            raise Unsupported(
                f"{term.name} has {term.width:,} columns, which {len(table):,} samples cannot "
                "estimate. If one of its variables is a measurement, it must hold numbers only."
            )
        if flat := [x.name for x in term.variables if len(term.names) > 1 and not np.ptp(x.values)]:
            raise Unsupported(f"{flat[0]} has one value only here. Take it out of `formula`.")
    return ModelSpec(len(table), tested, fitted, strata_of(y, strata), by_formula=True)
