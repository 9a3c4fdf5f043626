"""How the report shows each term: against which columns, and its effect's direction in words."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.design import variables
from permpipe.design.formula import ModelTerm
from permpipe.design.model import of_formula, of_predictor
from permpipe.figures.style import short
from permpipe.methods.permutation.analysis import Permutation
from permpipe.methods.study import Study
from permpipe.report.blocks import Effect, Term, Variable
from permpipe.report.features import difference, is_log2, joined_labels
from permpipe.result import Result

_FEW_NUMBERS = 8  # a predictor with no more values is drawn as groups
_MOST_LEVELS = 100


def tested_terms(analysis: Permutation, study: Study) -> list[ModelTerm]:
    columns, samples = analysis.columns_of_model(study), study.samples
    y = pd.DataFrame({"y": 0.0}, samples.sheet.index)
    reference = columns.reference(analysis.reference)
    if analysis.formula is None:
        return of_predictor(y, columns.of("predictor"), None, None, reference).tested
    sheet = columns.of_formula()
    return of_formula(y, sheet, analysis.formula, analysis.test, None, reference).tested


def joined_by(analysis: Permutation, study: Study, result: Result) -> pd.Series | None:
    """Each sample's subject, or its pair."""
    samples = study.samples
    if analysis.subject:
        return joined_labels(samples.columns(analysis.subject, "subject"))
    strata = samples.strata(analysis.strata)
    if strata is None:
        return None
    labels = joined_labels(strata.astype(str))
    return labels if result.info["design"] == "pairs" or labels.value_counts().max() <= 2 else None


def shown(x: variables.Variable) -> Variable:
    """Numbers that repeat like codes are groups, unless their spacing is uneven."""
    distinct = np.unique(x.values)
    few = len(distinct) <= _FEW_NUMBERS and np.allclose(np.diff(distinct, 2), 0)
    x = x.as_factor() if x.levels is None and few else x
    return Variable(x.name, x.values, x.levels)


def terms_of(
    analysis: Permutation, dataset: Dataset, tested: Sequence[ModelTerm], names: Sequence[str]
) -> list[Term]:
    """One for each of the results' terms, which `names` lists."""
    if not tested:
        what = "mean log2 ratio" if is_log2(dataset) else "mean"
        return [Term(name, Effect(what, "above 0", "below 0")) for name in names]
    contrasts = analysis.contrasts if isinstance(analysis.contrasts, dict) else {}
    pairs = {name: pair for term in tested for name, pair in _pairs(term).items()}
    terms = []
    for name in names:
        owners = [x for x in tested if name == x.name or name.startswith(f"{x.name}: ")]
        owner = max(owners or tested[:1], key=lambda x: len(x.name))
        if name in contrasts:
            effect = _signed(dataset, f"contrast {short(name)}")
        elif name in pairs:
            effect = difference(dataset, *pairs[name])
        elif len(owner.variables) > 1:
            effect = _signed(dataset, f"interaction {short(name, 44)}")
        elif owner.variables[0].levels is None and name == owner.name:
            effect = _slope(dataset, owner.variables[0])
        else:
            effect = Effect(f"effect, {short(name, 44)}")
        terms.append(Term(name, effect, *_layout(owner)))
    return terms


def _pairs(term: ModelTerm) -> dict[str, tuple[str, str]]:
    """The names that a factor's comparisons may have, with the level and its reference."""
    x = term.variables[0]
    if len(term.variables) > 1 or (x.levels is None and not x.looks_coded):
        return {}
    levels = x.as_factor().levels or []
    every = permutations(levels[:_MOST_LEVELS], 2)
    pairs = {f"{x.name}: {a} vs {b}": (a, b) for a, b in every}
    # A number of two values has a slope, which is their difference only if they are 1 apart.
    if len(levels) == 2 and x.levels is not None:
        pairs[term.name] = levels[1], levels[0]
    elif len(levels) == 2 and np.ptp(x.values) == 1:
        pairs[term.name] = f"{x.name} = {levels[1]}", f"{x.name} = {levels[0]}"
    return pairs


def _signed(dataset: Dataset, what: str) -> Effect:
    return Effect(what + ", log2" * is_log2(dataset), "positive", "negative")


def _slope(dataset: Dataset, x: variables.Variable) -> Effect:
    name = short(x.name)
    # Pairs and subjects may be tested on the difference of two values, and not on its slope.
    what = f"effect of {name}" if len(np.unique(x.values)) == 2 else f"slope on {name}"
    if is_log2(dataset):
        what = (
            f"{what}, log2" if what.startswith("effect") else f"log2 fold change per unit of {name}"
        )
    return Effect(what, f"rising with {name}", f"falling with {name}")


def _layout(term: ModelTerm) -> tuple[Variable, Variable | None]:
    """An interaction goes along a number or else its last factor, and is coloured by the others."""
    *others, x = sorted(map(shown, term.variables), key=lambda x: x.levels is None)
    factors = {x.name: np.take(x.levels, x.values.astype(int)) for x in others if x.levels}
    if len(others) == 1 and factors:
        return x, others[0]
    return x, Variable.of(joined_labels(pd.DataFrame(factors))) if factors else None
