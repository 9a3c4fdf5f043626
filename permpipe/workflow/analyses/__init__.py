"""The methods that a config can name. Each has a module here and one in `report.sections`."""

from importlib import import_module

from permpipe.workflow.analyses.base import Analysis

METHODS = {
    "null_f": "NullF",
    "permutation": "Permutation",
    "contamination": "Contamination",
    "concordance": "Concordance",
    "duration": "Duration",
}


def analysis_class(method: str) -> type[Analysis]:
    found: type[Analysis] = getattr(import_module(f"{__name__}.{method}"), METHODS[method])
    return found
