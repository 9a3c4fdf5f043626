"""A commented config for a user's own file: `permpipe init DIR --from FILE`."""

import json
import os
import re
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np

from permpipe.data.counts import are_counts, expressed
from permpipe.data.log_scale import to_log2
from permpipe.errors import InputError
from permpipe.init.columns import group_columns
from permpipe.init.designs import proposals
from permpipe.init.example import require_free
from permpipe.init.expression import can_pool, null_f_keys
from permpipe.init.proposal import Proposal
from permpipe.init.recognition import DatasetError, Detected, detect_dataset, with_platform_table


def write_starter(
    folder: Path, source: Path, samples: Path | None = None, group: str | None = None
) -> Path:
    config = folder / "config.yaml"
    require_free(folder, [config])
    text = config_for(source, folder, samples, group)
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(text, encoding="utf-8")
    return config


def config_for(
    file: Path, folder: Path, samples: Path | None = None, group: str | None = None
) -> str:
    """YAML that runs as it is once saved in `folder`. It has an analysis if groups are found."""
    try:
        reading = detect_dataset(Path(file), samples and Path(samples))
    except DatasetError as error:
        if error.key is None:
            raise
        # The message asks for a key, and there is no config yet to put it in.
        dataset_keys = _yaml(_with_paths(error.tried, Path(folder)))
        raise InputError(
            f"{error} A config to start from, in {folder}: `datasets: {{data: {dataset_keys}}}`."
        ) from None
    reading = with_platform_table(reading, Path(file).parent)
    keys, dataset = dict(reading.keys), reading.dataset
    analyses = proposals(dataset, group, ranks="beyond_limit" in keys)
    name = re.sub(r"[^A-Za-z0-9]+", "_", Path(file).absolute().name.split(".")[0]).strip("_")
    name = name.removesuffix("_series_matrix")[:40]
    name = name if name[:1].isalpha() and name.lower() not in {"logs", "index"} else "data"
    if pattern := dataset.info.get("value_columns"):
        keys["value_columns"] = pattern
    keys = _with_paths(keys, Path(folder))
    lines = [
        "# Paths are relative to this file. `permpipe check` shows what is understood.",
        *_comments(reading.reasons),
        "datasets:",
        f"  {_yaml(name)}:",
        *(f"    {key}: {_yaml(value)}" for key, value in keys.items()),
    ]
    if dataset.kind == "matrix":
        if "samples" not in keys:
            lines.append(
                "    # samples: samples.csv  # a row for each sample: its id, its group, ..."
            )
        if "annotation" not in keys:
            lines.append("    # annotation: platform.annot.gz  # gene symbols for the ids")
    if "matrix" in keys:
        lines += ["    normalize:", *(f"      {x}" for x in _normalize(reading, analyses))]
    return "\n".join([*lines, "", *_analyses(name, reading, analyses), ""])


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    plain = re.fullmatch(r"[A-Za-z_./][\w./-]*( [\w./-]+)*", value, re.ASCII)
    special = re.fullmatch(r"y|n|yes|no|on|off|true|false|null|\.(\d.*|inf|nan)", value, re.I)
    if plain and not special:
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())


def _printable(text: str) -> str:
    """Text from a file must not end a comment's line."""
    return "".join(x for x in text if x.isprintable())


def _comments(sentences: list[str]) -> list[str]:
    return [f"# {line}" for text in sentences for line in wrap(_printable(text), 96)]


def _with_paths(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    return {key: _path(x, folder) if isinstance(x, Path) else x for key, x in keys.items()}


def _path(path: Path, folder: Path) -> str:
    """Relative if it is near, so that the two can move together."""
    path = path.parent.resolve() / path.name
    relative = os.path.relpath(path, folder.resolve())
    return str(path) if relative.count("..") > 2 else relative


def _normalize(reading: Detected, analyses: list[Proposal]) -> list[str]:
    values, quantity = reading.dataset.values.to_numpy(), reading.dataset.info.get("quantity")
    if are_counts(values, quantity) and values.any(1).all():
        lines = ["method: tmm  # these are counts, which must be corrected for depth"]
        smallest = min(filter(None, (x.smallest_group for x in analyses)), default=None)
        kept = expressed(values, smallest)
        if kept.sum() < 10 or not values[:, kept].any(1).all():
            why = "too few features have the 10 reads that `expressed` asks for"
            lines.append(f"keep: all  # {why}")
        elif smallest:
            lines.append(
                f"smallest_group: {smallest}  # keeps features that only one group expresses"
            )
        return lines
    scale = "will be logged" if to_log2(values.copy(), None, None).logged else "look logged already"
    scale = "need no log" if quantity == "final" else scale
    per_million = np.allclose(values.sum(1), 1e6, rtol=0.01) and (values == 0).any()
    if per_million:  # whether 1% of them are large depends on how many genes are listed
        return [
            "log2: true  # these values are per million",
            "floor: 1  # keeps the zeros, as low values",
        ]
    return [
        f"log2: auto  # or true, false; these values {scale}",
        "method: none  # or median, quantile",
    ]


def _analyses(dataset: str, reading: Detected, analyses: list[Proposal]) -> list[str]:
    groups = group_columns(reading.dataset)
    heading = "# Columns that look like groups, with the number of samples in each:"
    lines = [heading] if groups else []
    lines += ["#   " + _printable(f"{group.name}: {group.levels}") for group in groups[:15]]
    if not analyses:
        reason = (
            "No column has only numbers to test; `permpipe check` says why. Then remove the marks."
            if groups and reading.dataset.values.empty
            else "No column has groups to compare yet. Name one here, and remove the marks."
        )
        group = groups[0].name if groups else "group"
        keys = {"method": "permutation", "predictor": group}
        if can_pool(reading.dataset, None):
            keys = null_f_keys({}, {"group": group})
        analyses = [Proposal("groups", keys, [reason], runs=False)]
    for at, analysis in enumerate(analyses):
        keys = {"dataset": dataset, **analysis.keys}
        body = [] if at else ["analyses:"]
        body.append(f"  {analysis.name}:")
        body += [f"    {key}: {_yaml(value)}" for key, value in keys.items()]
        lines += [*_comments(analysis.reasons), *(x if analysis.runs else f"# {x}" for x in body)]
    return lines
