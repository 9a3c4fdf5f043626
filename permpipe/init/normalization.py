"""The `normalize` that `init` writes, as lines of YAML with their reasons."""

import numpy as np
import yaml

from permpipe.data.counts import are_counts, are_counts_with_gaps, expressed
from permpipe.data.dataset import Dataset
from permpipe.data.log_scale import to_log2
from permpipe.data.sources import SOURCES
from permpipe.design.diagnostics.depth import SMALL_PANEL
from permpipe.engine.arrays import Floats
from permpipe.init.proposal import Proposal
from permpipe.init.recognition import Detected

_TMM = "method: tmm  # these may be counts, and their totals go with the groups"
_MEDIAN = "method: median  # with `none`, the samples' totals would go with the groups"


def normalizations(reading: Detected, analyses: list[Proposal]) -> list[list[str]]:
    """The one that changes least comes first. The next is for totals that go with the groups."""
    if "matrix" not in reading.keys:
        return [[]]
    values, quantity = reading.dataset.values.to_numpy(), reading.dataset.info.get("quantity")
    if are_counts(values, quantity) and values.any(1).all():
        return [_of_counts(values, analyses)]
    if are_counts_with_gaps(values, quantity):
        why = "these look like counts, but `tmm` takes no missing ones"
        return [["log2: true", "floor: 1  # keeps the zeros", f"method: median  # {why}"]]
    panel = values.shape[1] < SMALL_PANEL  # whose shift may be the finding
    per_million = np.allclose(values.sum(1), 1e6, rtol=0.01) and (values == 0).any()
    if per_million:  # whether 1% of them are large depends on how many genes are listed
        logs = [
            "log2: true  # these values are per million",
            "floor: 1  # keeps the zeros, as low values",
        ]
        return [logs] if panel else [logs, [*logs, _MEDIAN]]
    scale = "will be logged" if to_log2(values.copy(), None, None).logged else "look logged already"
    scale = "need no log" if quantity == "final" else scale
    logs = [f"log2: auto  # or true, false; these values {scale}"]
    plain = [*logs, "method: none  # or median, quantile"]
    if panel or quantity == "final":
        return [plain]
    return [plain, [_TMM] if may_be_counts(reading.dataset) else [*logs, _MEDIAN]]


def may_be_counts(dataset: Dataset) -> bool:
    """With their low ones filtered out, which leaves little to know them by."""
    values = dataset.values.to_numpy()
    return not dataset.info.get("quantity") and all(((x > 0) & (x % 1 == 0)).all() for x in values)


def _of_counts(values: Floats, analyses: list[Proposal]) -> list[str]:
    lines = ["method: tmm  # these are counts, which must be corrected for depth"]
    smallest = min(filter(None, (x.smallest_group for x in analyses)), default=None)
    kept = expressed(values, smallest)
    if kept.sum() < 10 or not values[:, kept].any(1).all():
        lines.append("keep: all  # too few features have the 10 reads that `expressed` asks for")
    elif smallest:
        lines.append(f"smallest_group: {smallest}  # keeps features that only one group expresses")
    return lines


def normalized(reading: Detected, normalize: list[str]) -> Dataset:
    """As `check` will have it."""
    keys = reading.keys | ({"normalize": yaml.safe_load("\n".join(normalize))} if normalize else {})
    kind = next(key for key in SOURCES if key in keys)
    return SOURCES[kind].model_validate(keys).normalized(reading.dataset)
