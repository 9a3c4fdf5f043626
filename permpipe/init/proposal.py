"""An analysis as `init` will write it."""

from dataclasses import dataclass, field, replace
from typing import Any

from permpipe.data.dataset import Dataset
from permpipe.errors import InputError
from permpipe.methods import analysis_class

MANY_FEATURES = 100  # enough to pool a null over, and to borrow variances from


@dataclass
class Proposal:
    name: str
    keys: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    smallest_group: int | None = None
    runs: bool = True  # False if the user must first fill something in


def disable_if_refused(found: Proposal, dataset: Dataset) -> Proposal:
    """As a comment, with the reason, if the method would refuse its subjects or times."""
    if not found.runs or not {"subject", "time"} & set(found.keys):
        return found
    keys = {key: x for key, x in found.keys.items() if key != "moderate"}
    analysis = analysis_class(keys["method"]).model_validate({"dataset": "data", **keys})
    if dataset.kind == "matrix":  # whose design is the same for all features
        varying = dataset.values.columns[dataset.values.std() > 0][:MANY_FEATURES]
        dataset = replace(dataset, values=dataset.values[varying], annotation=None)
    try:
        analysis.prepare(analysis.study(dataset, {}))
    except InputError as error:
        return replace(found, runs=False, reasons=[*found.reasons, f"This cannot run yet: {error}"])
    return found
