"""Advice that holds for every scheme."""

from collections.abc import Iterator

from permpipe.errors import counted
from permpipe.notices import Notice, warning

_FEW_FEATURES, _FEW_VALUES = 20, 10_000


def few_features(features: int, splits: int) -> Iterator[Notice]:
    if 0 < features < _FEW_FEATURES and splits * features < _FEW_VALUES:
        yield warning(
            "few-features-pooled",
            f"The null is pooled from only {counted(features, 'feature')} and "
            f"{splits:,} splits, so its p-values are rough and can be too small. "
            "Use `method: permutation` for a few features.",
        )
