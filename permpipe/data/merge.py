"""Several datasets as one, on the features that they share, with each as a batch."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data import checks
from permpipe.data.assembly import sheet_notices
from permpipe.data.dataset import Dataset
from permpipe.data.members import counts_together, read_members
from permpipe.data.normalization import across_samples
from permpipe.data.sources import MergeSource
from permpipe.data.versions import same_features
from permpipe.errors import InputError, counted, listing
from permpipe.formats.names import plain_name
from permpipe.formats.parsed_table import TEXT
from permpipe.notices import Notice, note, warning

BATCH = "dataset"
_FOUND_AGAIN = "copied-samples", "levels-spelt-alike", "outlying-samples"  # in the merged dataset


def read(source: MergeSource, threads: int) -> Dataset:
    parts, raw, notices = read_members(source, threads)
    first = next(iter(parts.values()))
    common = first.values.columns
    parts = {name: _spelt_as(common, part) for name, part in parts.items()}
    for part in parts.values():
        common = common[common.isin(part.values.columns)]
    if common.empty:
        examples = "; ".join(f"{x} has {listing(y.values.columns[:2])}" for x, y in parts.items())
        raise InputError(
            f"`merge`: the datasets share no feature: {examples}. Give them one kind of id."
        )
    losses = list(_losses(parts, common))
    lost = {name: x.values.shape[1] - len(common) for name, x in parts.items()}
    text = (
        f"Merged on the {counted(len(common), 'feature')} that all have: "
        + "; ".join(
            f"{x} gives {counted(len(parts[x].sheet), 'sample')} and loses {counted(n, 'feature')}"
            for x, n in lost.items()
        )
        + f". Column {BATCH!r} says which a sample is from: put it under `strata`."
    )
    notices.insert(0, note("merged", text))
    ids = [x for part in parts.values() for x in part.sheet.index]
    if twice := sorted(x for x, count in Counter(ids).items() if count > 1):
        ids = [f"{name}:{x}" for name, part in parts.items() for x in part.sheet.index]
        if not all(x.isdecimal() for x in twice):
            text = (
                f"More than one dataset has the samples {listing(twice, 5)}. They count as "
                "different samples. If they are the same, keep each in one dataset only."
            )
            notices.append(warning("samples-in-two-datasets", text))
    if raw:
        starts = np.cumsum([len(x.sheet) for x in parts.values()])[:-1]
        renamed = dict(zip(parts, np.split(np.array(ids, object), starts), strict=True))
        done, said = counts_together({x: parts[x] for x in raw}, raw, renamed)
        parts, notices = parts | done, notices + said
        common = common[common.isin(done[next(iter(raw))].values.columns)]
        if common.empty:
            raise InputError("`merge`: none of the shared features is expressed. Set `keep: all`.")
        first = next(iter(parts.values()))
    for name, part in parts.items():
        notices += [x.reworded(f"{name}: {x}") for x in part.warnings if x.code not in _FOUND_AGAIN]
    order = np.argsort(np.array(ids, object), kind="stable")
    index = pd.Index(ids, TEXT, name="sample")[order]
    values = np.concatenate([x.values[common].to_numpy() for x in parts.values()])[order]
    sheet = _sheets(parts).iloc[order].set_axis(index)
    filled = sheet.notna().groupby(sheet[BATCH]).any()
    if uneven := [x for x in sheet if filled[x].sum() < len(parts)]:
        text = f"Not every dataset has the columns {listing(uneven, 8)}."
        notices.append(note("columns-not-in-all", text))
    own_batches = (y for x in parts.values() for y in x.batch_columns if y in sheet)
    batches = tuple(dict.fromkeys([BATCH, *own_batches]))
    notices += [*sheet_notices(sheet, batches), *losses]
    if first.kind == "matrix":
        notices += [*_unlike(parts, common), *checks.copied_samples(index.tolist(), values)]
    described = [x.annotation.loc[common] for x in parts.values() if x.annotation is not None]
    lines = [line for part in parts.values() for line in part.lines]
    infos = [part.info for part in parts.values()]
    shared = {key: x for key, x in first.info.items() if all(y.get(key) == x for y in infos)}
    id_columns = {x for info in infos for x in info.get("id_columns", ())}
    if factors := _factors(infos, sheet):
        shared["factors"] = factors
    if references := sorted({x for info in infos for x in info.get("references", ())}):
        shared["references"] = references
    tables = {}
    if source.normalize.reference is not None or (len(raw) == len(parts) and shared.get("tmm")):
        stages = pd.concat([x.tables["quantiles"] for x in parts.values()])
        tables["quantiles"] = stages[stages["stage"] == "before"].assign(sample=ids).iloc[order]
    if all("libraries" in x.tables for x in parts.values()):
        libraries = pd.concat([x.tables["libraries"] for x in parts.values()], ignore_index=True)
        tables["libraries"] = libraries.assign(sample=ids)
    return Dataset(
        kind=first.kind,
        source=" and ".join(dict.fromkeys(x.source for x in parts.values())),
        values=pd.DataFrame(values, index, common, copy=False),
        sheet=sheet,
        lines=tuple(lines[at] for at in order),
        annotation=pd.concat(described).groupby(level=0).first().loc[common] if described else None,
        tables=tables,
        batch_columns=batches,
        notices=tuple(notices),
        info={**shared, "id_columns": sorted(id_columns), "merged": True},
    )


def normalized(source: MergeSource, dataset: Dataset) -> Dataset:
    if dataset.kind == "table":
        return dataset
    method = source.normalize.method
    done = method == "tmm" or source.normalize.reference is not None  # as the members were read
    dataset = across_samples(dataset, "none" if done else method)
    members = dataset.sheet.groupby(BATCH).groups.values()
    return dataset.noting(*checks.outliers(dataset.values, *members))


def _spelt_as(ids: pd.Index, part: Dataset) -> Dataset:
    """With the versions that `ids` have."""
    if part.kind != "matrix" or part.values.columns.equals(ids):
        return part
    names = {x: y for x, y in same_features(part.values.columns, ids).items() if x != y}
    annotation = None if part.annotation is None else part.annotation.rename(index=names)
    return replace(part, values=part.values.rename(columns=names), annotation=annotation)


def _losses(parts: Mapping[str, Dataset], common: pd.Index) -> Iterator[Notice]:
    """Most of a matrix's features, or any of a table's measurements."""
    lost, serious = {}, False
    for name, part in parts.items():
        own = part.values.columns.difference(list(part.info.get("id_columns", ())), sort=False)
        if len(alone := own.difference(common, sort=False)):
            lost[name] = f"{len(alone):,} of {len(own):,}, such as {listing(alone[:3])}"
            serious |= part.kind == "table" or len(alone) * 2 > len(own)
    if serious:
        yield warning(
            "features-lost-in-merge",
            "Features that are not in every dataset are not tested: "
            + "; ".join(f"{name} loses {x}" for name, x in lost.items())
            + f". Those that are kept are like {common[0]!r}. Check that all name them alike.",
        )


def _sheets(parts: Mapping[str, Dataset]) -> pd.DataFrame:
    """`Status` in one and `status` in another are one column."""
    spelling: dict[str, str] = {}
    sheets = []
    for name, part in parts.items():
        alike = Counter(map(plain_name, part.sheet.columns))
        names = []
        for x in part.sheet.columns:
            plain = plain_name(x)
            if plain == BATCH:
                names.append(f"{x} (own)")
            else:
                names.append(x if alike[plain] > 1 else spelling.setdefault(plain, x))
        sheets.append(part.sheet.set_axis(names, axis="columns").assign(**{BATCH: name}))
    return pd.concat(sheets, ignore_index=True).astype(TEXT)


def _factors(infos: list[Mapping[str, Any]], sheet: pd.DataFrame) -> dict[str, list[str]]:
    """A column that one member declares as groups is groups in all."""
    declared: dict[str, list[str]] = {}
    for name, levels in (pair for info in infos for pair in info.get("factors", {}).items()):
        declared.setdefault(plain_name(name), []).extend(levels)
    return {
        x: list(dict.fromkeys([*declared[plain_name(x)], *sorted(sheet[x].dropna())]))
        for x in sheet.columns
        if plain_name(x) in declared and x != BATCH
    }


def _unlike(parts: Mapping[str, Dataset], common: pd.Index) -> Iterator[Notice]:
    if repeats := [x for x in common if x.endswith("#2") and x[:-2] in common]:
        yield warning(
            "repeats-matched-by-mean",
            f"Rows that share an id, such as {listing((x[:-2] for x in repeats), 3)}, are matched "
            "across the datasets only by the order of their means. Set `repeated_features` in "
            "each.",
        )
    platforms = {tuple(x.info["platforms"]) for x in parts.values() if x.info.get("platforms")}
    if len(platforms) > 1:
        yield warning(
            "different-platforms",
            "The datasets are of different platforms "
            f"({listing(sorted(x[0] for x in platforms))}), on which one id may mean different "
            "features. Check that they share their ids.",
        )
