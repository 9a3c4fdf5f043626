"""The uses of the null that `adjust` can name. Each is a subclass of `Use`, and a line of `USES`.

Another package adds one with an entry point, in the group `permpipe.uses`.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

from permpipe.errors import InputError, require_choice
from permpipe.multiplicity.names import CLASSICAL, COMBINERS
from permpipe.multiplicity.uses.base import Use
from permpipe.multiplicity.uses.family_wise import Closed, KFwer, MaxT, MinP

USES: dict[str, type[Use]] = {
    "maxt": MaxT,
    "minp": MinP,
    "kfwer": KFwer,
    **{f"closed_{name}": Closed for name in COMBINERS},
}


@cache
def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and most configs never need it

    return {entry.name: entry for entry in entry_points(group="permpipe.uses")}


def use_class(name: str) -> type[Use]:
    return USES.get(name) or _installed()[name].load()


def adjustments(names: Iterable[str], joint: bool) -> tuple[str, ...]:
    """Check `adjust`, for a method that has a `joint` null distribution or not."""
    names = tuple(dict.fromkeys(names))
    uses = [*USES] if set(names) <= {*CLASSICAL, *USES} else [*USES, *_installed()]
    for name in names:
        if name.casefold() == "fdr":  # as R's p.adjust has it
            raise InputError(f"`adjust` cannot be {name!r}. Did you mean 'bh'?", "adjust")
        if name in uses and not joint:
            raise InputError(
                f"`adjust: {name}` needs the features' joint null distribution, which "
                f"`method: permutation` has. Here choose from {', '.join(CLASSICAL)}.",
                "adjust",
            )
        require_choice("adjust", name, [*CLASSICAL, *uses] if joint else CLASSICAL)
    return names
