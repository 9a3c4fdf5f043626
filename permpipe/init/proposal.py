"""An analysis as `init` will write it."""

from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ValidationError

from permpipe.data.dataset import Dataset
from permpipe.errors import InputError
from permpipe.methods import analysis_class
from permpipe.methods.advice import MANY_FEATURES


@dataclass
class Proposal:
    name: str
    keys: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    smallest_group: int | None = None
    runs: bool = True  # False if the user must first fill something in


def refusal(found: Proposal, dataset: Dataset) -> InputError | None:
    """What the method has against the design."""
    if dataset.kind == "matrix":  # whose design is the same for all features
        values = dataset.values.loc[:, dataset.values.std() > 0]
        fullest = values.count().nlargest(MANY_FEATURES).index
        dataset = replace(dataset, values=values[fullest], annotation=None)
    try:
        keys = {"dataset": "data", **found.keys, "permutations": 100}
        analysis = analysis_class(keys["method"]).model_validate(keys)
        analysis.prepare(analysis.study(dataset, {}))
    except ValidationError as error:  # a column's name that a formula cannot hold
        return InputError(error.errors()[0]["msg"])
    except InputError as error:
        return error
    return None


def disable_if_refused(found: Proposal, dataset: Dataset) -> Proposal:
    """As a comment, with the reason, if the method would refuse its subjects or times."""
    if found.runs and {"subject", "time"} & set(found.keys) and (error := refusal(found, dataset)):
        return replace(found, runs=False, reasons=[*found.reasons, f"This cannot run yet: {error}"])
    return found
