"""What a term's name leaves unsaid, and another study's term of that name must share."""

from collections.abc import Iterable, Mapping

from permpipe.design.contrast_text import weights_of
from permpipe.design.model import ModelSpec
from permpipe.info import Info


def coding(models: Iterable[ModelSpec]) -> Info:
    """Nothing for a difference of two levels, which the table `terms` has."""
    info = Info()
    for model in models:
        if isinstance(model.contrasts, Mapping):
            x = model.tested[0].variables[0].as_factor()
            for name, text in model.contrasts.items():
                pairs = zip(x.levels or [], weights_of(name, text, x).tolist(), strict=True)
                info.setdefault("contrasts", {})[name] = {a: b for a, b in pairs if b}
            continue
        for term in model.tested:
            for x in term.variables:
                if x.levels and (len(x.levels) > 2 or len(term.variables) > 1):
                    info.setdefault("levels", {})[x.name] = list(x.levels)
    return info
