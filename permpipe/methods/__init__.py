"""The methods that a config can name. Each is a folder here, and one line of `METHODS`.

Another package adds one with an entry point of the same form, in the group `permpipe.methods`.
"""

from functools import cache
from pkgutil import resolve_name
from typing import Any

METHODS = {
    "null_f": "permpipe.methods.null_f.analysis:NullF",
    "permutation": "permpipe.methods.permutation.analysis:Permutation",
    "survival": "permpipe.methods.survival.analysis:Survival",
    "contamination": "permpipe.methods.contamination.analysis:Contamination",
    "concordance": "permpipe.methods.concordance.analysis:Concordance",
    "duration": "permpipe.methods.duration.analysis:Duration",
    "meta": "permpipe.methods.meta.analysis:Meta",
}


@cache
def installed_methods() -> dict[str, str]:
    from importlib.metadata import entry_points  # slow, and most configs never need it

    added = entry_points(group="permpipe.methods")
    return {entry.name: entry.value for entry in added if entry.name.isidentifier()} | METHODS


def analysis_class(method: str) -> Any:
    """The method's subclass of `Analysis`, or None if there is no such method."""
    home = METHODS.get(method) or installed_methods().get(method)
    return home and resolve_name(home)
