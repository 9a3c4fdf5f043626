"""A commented config for a user's own file: `permpipe init DIR --from FILE`."""

import hashlib
import json
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import wrap
from typing import Any

from permpipe.data.dataset import Dataset
from permpipe.errors import InputError
from permpipe.init.columns import group_columns
from permpipe.init.designs import proposals, which_group
from permpipe.init.example import require_free
from permpipe.init.expression import can_pool, null_f_keys
from permpipe.init.normalization import may_be_counts, normalizations, normalized
from permpipe.init.proposal import Proposal, checked
from permpipe.init.question import Answer, Choices, Question
from permpipe.init.reading import DatasetError, Detected
from permpipe.init.recognition import detect_dataset, with_platform_table
from permpipe.notices import Notice

_MAY_BE_COUNTS = (
    "All features move with the groups. If these are counts, set `method: tmm` under `normalize`. "
    "Then, or if the shift is real, remove the marks."
)
_STAMP = "# `permpipe init` may replace this draft, unless you edit it: "


@dataclass(frozen=True)
class Starter:
    text: str  # YAML that `permpipe check` reads, once it is saved in its folder
    sheet: str | None  # the text of a drafted samples.csv
    runs: bool  # whether it has an analysis that is no comment
    read_so: list[str]  # the reasons for the dataset's keys
    reasons: list[str]  # for its first analysis
    question: Question | None
    warnings: list[Notice]


def write_starter(folder: Path, source: Path, choices: Choices) -> Starter:
    config, sheet = folder / "config.yaml", folder / "samples.csv"
    require_free(folder, [] if _is_draft(config) else [config])
    starter = starter_for(source, folder, choices)
    drafted = starter.sheet and starter.sheet.encode()
    if drafted and not (sheet.is_file() and sheet.read_bytes() == drafted):
        require_free(folder, [sheet])
    folder.mkdir(parents=True, exist_ok=True)
    if drafted:
        sheet.write_bytes(drafted)
    config.write_text(starter.text if starter.runs else _stamped(starter.text), encoding="utf-8")
    return starter


def _stamped(text: str) -> str:
    """So that the command which settles a draft can replace it, but never a user's own work."""
    return f"{text}{_STAMP}{hashlib.sha256(text.encode()).hexdigest()[:8]}\n"


def _is_draft(config: Path) -> bool:
    text = config.read_text(encoding="utf-8", errors="replace") if config.is_file() else ""
    return text == _stamped(text.rpartition(_STAMP)[0])


def config_for(
    file: Path, folder: Path, samples: Path | None = None, group: str | None = None
) -> str:
    return starter_for(Path(file), Path(folder), Choices(samples and Path(samples), group)).text


def starter_for(file: Path, folder: Path, choices: Choices) -> Starter:
    try:
        reading = with_platform_table(detect_dataset(file, choices), file.parent)
    except DatasetError as error:
        if error.key is None:
            raise
        # The message asks for a key, and there is no config yet to put it in.
        dataset_keys = _yaml(_with_paths(error.tried, folder))
        raise InputError(
            f"{error} A config to start from, in {folder}: `datasets: {{data: {dataset_keys}}}`."
        ) from None
    analyses = proposals(reading.dataset, choices, ranks="beyond_limit" in reading.keys)
    override = None if choices.group else which_group(reading.dataset)
    for normalize in normalizations(reading, analyses):
        dataset = normalized(reading, normalize)
        tried = [checked(x, dataset, override) for x in analyses]
        if all(x.code != "depth-confounded" for first in tried[:1] for x in first.warnings):
            break
    else:
        if dataset.info.get("normalization") == "none" and may_be_counts(reading.dataset):
            tried[0] = tried[0].held(_MAY_BE_COUNTS)
    analyses = tried
    question = reading.question or _about_sheet(reading, folder)
    question = question or (analyses[0].question if analyses else None)
    if question and not question.answers:
        question = None
    if question or (analyses and not analyses[0].runs):
        analyses = [replace(x, runs=False) for x in analyses]
    analyses = sorted(analyses, key=lambda x: not x.runs) or [_placeholder(reading.dataset)]
    name = _dataset_name(file)
    lines = _dataset(name, reading, normalize, folder)
    lines += ["", *_groups(reading.dataset), *_comments([question.text] if question else [])]
    text = "\n".join([*lines, *_analyses(name, analyses), ""])
    first = analyses[0]
    # They may be those of a reading that the user is about to reject.
    warnings = {} if reading.question else dict.fromkeys([*dataset.warnings, *first.warnings])
    return Starter(
        text, reading.drafted, first.runs, reading.reasons, first.reasons, question, list(warnings)
    )


def _about_sheet(reading: Detected, folder: Path) -> Question | None:
    if reading.drafted is None:
        return None
    sheet = folder / "samples.csv"
    groups = "; ".join(f"{x.name}: {x.levels}" for x in group_columns(reading.dataset))
    return Question(
        f"There is no sample sheet, so {sheet} was drafted from the samples' names. Is it right? "
        "If not, correct it first.",
        (Answer(groups or "As it is drafted", {"samples": sheet}),),
    )


def _dataset_name(file: Path) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", file.absolute().name.split(".")[0]).strip("_")
    name = name.removesuffix("_series_matrix")[:40]
    return name if name[:1].isalpha() and name.lower() not in {"logs", "index"} else "data"


def _dataset(name: str, reading: Detected, normalize: list[str], folder: Path) -> list[str]:
    keys = _with_paths(reading.keys, folder)
    if pattern := reading.dataset.info.get("value_columns"):
        keys["value_columns"] = pattern
    if reading.drafted:
        keys["samples"] = "samples.csv"
    lines = [
        "# Paths are relative to this file. `permpipe check` shows what is understood.",
        *_comments(reading.reasons),
        "datasets:",
        f"  {_yaml(name)}:",
        *(f"    {key}: {_yaml(value)}" for key, value in keys.items()),
    ]
    if reading.dataset.kind == "matrix":
        if "samples" not in keys:
            lines.append(
                "    # samples: samples.csv  # a row for each sample: its id, its group, ..."
            )
        if "annotation" not in keys:
            lines.append("    # annotation: platform.annot.gz  # gene symbols for the ids")
    if normalize:
        lines += ["    normalize:", *(f"      {x}" for x in normalize)]
    return lines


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


def _groups(dataset: Dataset) -> list[str]:
    groups = group_columns(dataset)
    heading = "# Columns that look like groups, with the number of samples in each:"
    lines = [heading] if groups else []
    return lines + ["#   " + _printable(f"{x.name}: {x.levels}") for x in groups[:15]]


def _placeholder(dataset: Dataset) -> Proposal:
    groups = group_columns(dataset)
    if groups and dataset.kind == "table":
        reason = "No column is left to test; `permpipe check` says why. Then remove the marks."
    elif dataset.kind == "matrix":
        reason = (
            "No column has groups to compare yet. Give a sample sheet with `--samples`: a row for "
            "each sample, with its id and its group."
        )
    else:
        reason = "No column has groups to compare. Name a column with `--group`."
    group = groups[0].name if groups else "group"
    keys = {"method": "permutation", "predictor": group}
    if can_pool(dataset, None):
        keys = null_f_keys({}, {"group": group})
    return Proposal("groups", keys, [reason], runs=False)


def _analyses(dataset: str, analyses: list[Proposal]) -> list[str]:
    lines = []
    for at, analysis in enumerate(analyses):
        keys = {"dataset": dataset, **analysis.keys}
        body = [] if at else ["analyses:"]
        body.append(f"  {analysis.name}:")
        body += [f"    {key}: {_yaml(value)}" for key, value in keys.items()]
        lines += [*_comments(analysis.reasons), *(x if analysis.runs else f"# {x}" for x in body)]
    return lines
