"""Permutation inference for microarray and clinical batches."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Loaded on first use: every job imports this package, and most need little of it.
_HOMES = {
    "InputError": "errors",
    "PermpipeWarning": "errors",
    "adjust_pvalues": "multiplicity.classical",
    "concordance_test": "methods.concordance",
    "contamination_test": "methods.contamination",
    "fit_duration": "methods.duration",
    "meta_analysis": "methods.meta",
    "null_f_test": "methods.null_f",
    "overlap": "methods.overlap",
    "permutation_test": "methods.permutation",
    "read_results": "workflow.stored",
    "simulate_survey": "methods.duration",
    "skewness_scan": "methods.contamination",
    "survival_test": "methods.survival",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'permpipe' has no attribute {name!r}")
    return getattr(import_module(f"permpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
