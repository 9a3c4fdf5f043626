"""A commented config for a user's own file: `permpipe init DIR --from FILE`."""

import json
import os
import re
from os.path import commonpath
from pathlib import Path

import pandas as pd

from permpipe.errors import InputError
from permpipe.formats.files import container
from permpipe.formats.gct import is_gct
from permpipe.formats.geo import is_geo
from permpipe.formats.grids import open_grid
from permpipe.formats.layout import find_layout
from permpipe.formats.numbers import is_missing_number, is_number
from permpipe.formats.options import ReadOptions
from permpipe.formats.sample_ids import is_id_name
from permpipe.formats.tables import folded
from permpipe.workflow.dataset import Dataset
from permpipe.workflow.sources import source_class
from permpipe.workflow.sources.assembly import describe_groups
from permpipe.workflow.sources.cel_reading import cel_files

_SHEET_NAME = re.compile(r"sample|target|design|pheno|meta|sheet|clinical|group|\.cls$", re.I)
_FEATURE_NAME = re.compile(r"gene|probe|feature|symbol|protein|transcript|target ?id|id ref")
_GROUP_NAME = re.compile(r"group|class|condition|treat|disease|status|type|arm|serolog|diagnos")
_NUISANCE_NAME = re.compile(r"^(sex|gender|label|description|repl|individual|item)")


def config_for(file: Path, folder: Path) -> str:
    """YAML that runs as it is once saved in `folder`. It has an analysis if groups are found."""
    key, paths, dataset = _understood(Path(file))
    name = re.sub(r"[^A-Za-z0-9]+", "_", Path(file).absolute().name.split(".")[0]).strip("_")
    name = name.removesuffix("_series_matrix")[:40]
    name = name if name[:1].isalpha() and name.lower() not in {"logs", "index"} else "data"
    lines = [
        "# Paths are relative to this file. `permpipe check` shows what is understood.",
        "datasets:",
        f"  {_yaml(name)}:",
        *(f"    {entry}: {_yaml(_path(path, Path(folder)))}" for entry, path in paths.items()),
    ]
    if key != "table" and "samples" not in paths:
        lines.append("    # samples: samples.csv  # a row for each sample: its id, its group, ...")
    if key != "table":
        lines.append("    # annotation: platform.annot.gz  # gene symbols for the features' ids")
    if key == "matrix":
        scale = "will be logged" if dataset.info["log2"] else "look logged already"
        lines += [
            "    normalize:",
            f"      log2: auto  # or true, false; these values {scale}",
            "      method: none  # or median, quantile",
        ]
    return "\n".join([*lines, "", *_analysis(name, dataset), ""])


def _yaml(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_./][\w./-]*( [\w./-]+)*", text, re.ASCII)
    special = re.fullmatch(r"y|n|yes|no|on|off|true|false|null|\.(\d.*|inf|nan)", text, re.I)
    return text if plain and not special else json.dumps(text, ensure_ascii=not text.isprintable())


def _path(path: Path, folder: Path) -> str:
    """Relative if it is near, so that the two can move together."""
    path = path.parent.resolve() / path.name
    relative = os.path.relpath(path, folder.resolve())
    return str(path) if relative.count("..") > 2 else relative


def _read(key: str, paths: dict[str, Path]) -> Dataset:
    source = source_class(key).model_validate(paths)
    return source.normalized(source.read(os.cpu_count() or 1))


def _understood(file: Path) -> tuple[str, dict[str, Path], Dataset]:
    """The kind of dataset, its files, and what they hold."""
    if file.is_dir() or container(file) == "cel":
        key, home = "cel", file if file.is_dir() else file.parent
        cel_files(home)
        paths = {"cel": home, "cdf": _cdf_near(home)}
        near = [home, home.absolute().parent]
    else:
        key = "matrix" if _is_matrix(file) else "table"
        paths, near = {key: file}, [file.parent]
    dataset = _read(key, paths)
    if key == "table" or _group_columns(dataset):
        return key, paths, dataset
    for sheet in _sheets_in(near, file):
        try:
            with_sheet = _read(key, {**paths, "samples": sheet})
        except InputError:
            continue
        if len(with_sheet.sheet) * 2 > len(dataset.sheet):
            return key, {**paths, "samples": sheet}, with_sheet
    return key, paths, dataset


def _cdf_near(home: Path) -> Path:
    for pattern in ("*", "../*", "../*/*"):
        found = sorted(home.glob(pattern + ".[Cc][Dd][Ff]")) or sorted(
            home.glob(pattern + ".[Cc][Dd][Ff].gz")
        )
        if found:
            return found[0].resolve()
    raise InputError(f"RMA needs the chip's CDF file. Put it in {home}, beside the CEL files.")


def _sheets_in(folders: list[Path], file: Path) -> list[Path]:
    """Small files named like a sample sheet, those named most like `file` first."""
    found = [
        path
        for folder in folders
        for path in sorted(folder.iterdir())
        if _SHEET_NAME.search(path.name) and path.is_file() and path.stat().st_size < 5e6
    ]
    found.sort(key=lambda path: -len(commonpath([path.name, file.name])))
    # A CLS file has no ids that would show it to be another study's.
    return [
        path
        for path in found
        if path != file and (path.suffix != ".cls" or file.name.startswith(path.stem[:4]))
    ][:6]


def _is_matrix(file: Path) -> bool:
    """A matrix has ids and then only numbers. A clinical table has categories too."""
    if is_geo(file):
        return True
    grid = open_grid(file, ReadOptions())
    if is_gct(grid):
        return True
    layout = find_layout(grid.name, grid.first_rows(), ReadOptions())
    rows = [row.cells for row in layout.body(grid.first_rows())]
    columns = [[x for x in cells if not is_missing_number(x)] for cells in zip(*rows, strict=True)]
    numeric = [sum(map(is_number, cells)) * 2 >= len(cells) for cells in columns]
    if len(columns) < 3 or not any(numeric[1:]):
        return False
    title = folded(layout.header[0])
    if _FEATURE_NAME.search(title) and not title.startswith(("sample", "patient", "subject")):
        return True
    if title not in {"", "id"} and (is_id_name(title) or numeric[0]):
        return False
    coded = any(len(set(cells)) * 4 <= len(cells) for cells in columns[:4])
    return grid.last_line() > 20 and all(numeric[2:]) and not coded


def _group_columns(dataset: Dataset) -> dict[str, str]:
    """The likeliest first."""
    groups = describe_groups(dataset.sheet)

    def rank(name: str) -> tuple[bool, bool, bool, bool]:
        sizes = dataset.sheet[name].value_counts()
        nuisance = name in dataset.batch_columns or bool(_NUISANCE_NAME.search(folded(name)))
        coded = dataset.kind == "table" and name in dataset.values
        return nuisance, (sizes >= 3).sum() < 2, coded, not _GROUP_NAME.search(folded(name))

    found = [name for name in groups if name not in dataset.batch_columns]
    return {name: groups[name] for name in sorted(found, key=rank)}


def _analysis(name: str, dataset: Dataset) -> list[str]:
    groups = _group_columns(dataset)
    lines = ["# Columns that look like groups, with the number of samples in each:"] * bool(groups)
    for column, levels in list(groups.items())[:15]:
        lines.append("#   " + "".join(x for x in f"{column}: {levels}" if x.isprintable()))
    for column in groups:
        keys = _design(column, dataset.sheet[column], dataset)
        if keys:
            head = ["analyses:", "  groups:", f"    dataset: {_yaml(name)}"]
            keys += ["permutations: 10000", "adjust: [bh]"]
            return [*lines, *head, *(f"    {key}" for key in keys)]
    return [
        *lines,
        "# No column has groups to compare yet. Once one has, name it here and remove the marks.",
        "# analyses:",
        "#   groups:",
        f"#     dataset: {_yaml(name)}",
        "#     method: permutation",
        "#     predictor: group",
    ]


def _design(name: str, column: pd.Series, dataset: Dataset) -> list[str]:
    """The keys of a test between the column's groups, or none if there can be none."""
    sizes = column.value_counts()
    kept = sorted(sizes.index[sizes >= (3 if (sizes >= 3).sum() > 1 else 2)])
    spare = set(dataset.values.columns) - {name, *dataset.info.get("id_columns", ())}
    if len(kept) < 2 or not spare:
        return []
    # Null-F pools over features, which needs many on one scale, and splits each group in two.
    if dataset.kind == "matrix" and len(spare) >= 100 and sizes[kept].min() >= 3:
        keys = ["method: null_f", f"group: {_yaml(name)}"]
    elif len(kept) == 2 or not all(map(is_number, kept)):
        keys = ["method: permutation", f"predictor: {_yaml(name)}"]
    else:
        return []  # numbers would be taken for a dose
    if len(kept) < len(sizes):
        levels = ", ".join(map(_yaml, kept))
        keys.append(f"where: {{{_yaml(name)}: [{levels}]}}  # the other groups are too small")
    return keys
