"""An analysis as `init` will write it, and what `permpipe check` would have against it."""

from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ValidationError

from permpipe.data.dataset import Dataset
from permpipe.errors import InputError
from permpipe.init.question import Choices, Question
from permpipe.methods import analysis_class
from permpipe.methods.advice import MANY_FEATURES
from permpipe.methods.analysis import Analysis
from permpipe.notices import Notice
from permpipe.workflow.check import prepared

# Warnings that say that the p-values would be wrong, or would answer another question.
_CONDEMNING = frozenset(
    {
        "averaged-over-time",
        "batch-confounded",
        "censored-time-as-measurement",
        "dependent-rows",
        "event-reversed",
        "parameters-pooled",
        "results-as-matrix",
        "several-quantities",
        "single-cells",
    }
)


@dataclass(frozen=True, eq=False)
class Described(Dataset):
    """With what its sheet cannot say."""

    choices: Choices = field(default_factory=Choices)
    subject: tuple[str, ...] = ()  # the columns that `choices` names
    ranks: bool = False  # only the order of the values is known


@dataclass
class Proposal:
    name: str
    keys: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    smallest_group: int | None = None
    runs: bool = True  # False if the user must first settle something
    question: Question | None = None  # which settles it, if an option can
    warnings: list[Notice] = field(default_factory=list)  # that `check` gives for it

    def held(self, reason: str) -> "Proposal":
        return replace(self, runs=False, reasons=[*self.reasons, reason])


def settings(*, many: bool) -> dict[str, Any]:
    """For `many` features on one scale, or else for a few."""
    rounds = {"moderate": True, "permutations": "auto"} if many else {"permutations": 10_000}
    return {**rounds, "adjust": ["bh"]}


def with_keys(keys: dict[str, Any], **more: Any) -> dict[str, Any]:
    """The settings of the rearrangements stay last."""
    last = {x: keys[x] for x in ("permutations", "adjust")}
    return {key: x for key, x in (keys | more).items() if key not in last} | last


def _analysis(found: Proposal, **keys: Any) -> Analysis:
    keys = {"dataset": "data", **found.keys, **keys}
    try:
        return analysis_class(keys["method"]).model_validate(keys)
    except ValidationError as error:  # a column's name that a formula cannot hold
        raise InputError(error.errors()[0]["msg"]) from None


def refusal(found: Proposal, dataset: Dataset) -> InputError | None:
    """What the method has against the design. It is quick, so that several can be tried."""
    if dataset.kind == "matrix":  # whose design is the same for all features
        values = dataset.values.iloc[:, :: max(1, dataset.values.shape[1] // 2000)]
        values = values.loc[:, values.std() > 0]
        fullest = values.count().nlargest(MANY_FEATURES).index
        dataset = replace(dataset, values=values[fullest], annotation=None)
    try:
        analysis = _analysis(found, permutations=100)
        analysis.prepare(analysis.study(dataset, {}))
    except InputError as error:
        return error
    return None


def checked(found: Proposal, normalized: Dataset, override: Question | None) -> Proposal:
    """As a comment if `check` refuses or condemns it. `override` lets a user ask for it all the
    same, and is None once that is done."""
    if not found.runs or found.question:
        return found
    try:
        notices = prepared(normalized, _analysis(found), {})[1]
    except InputError as error:
        return found.held(f"This cannot run yet: {error}")
    warnings = [x for x in notices if x.level == "warning"]
    faults = [x for x in (*normalized.warnings, *warnings) if x.code in _CONDEMNING]
    if faults and override:
        question = replace(override, text=f"{faults[0]} {override.text}")
        return replace(found.held(f"This would mislead: {faults[0]}"), question=question)
    return replace(found, warnings=warnings)
