"""Datasets, counts and results as Parquet files that say what made them."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from permpipe.data.dataset import Dataset
from permpipe.errors import InputError
from permpipe.notices import Notice, as_notices
from permpipe.result import Result
from permpipe.workflow.files import FORMAT_VERSION, require_known_format, writing

Record = Mapping[str, Any]
_KEY = b"permpipe"
_WIDEST = 2000  # samples; past this, jobs read a copy that has the samples in rows


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def write_table(path: Path, table: pd.DataFrame | pa.Table, record: Record) -> Path:
    if isinstance(table, pd.DataFrame):
        table = pa.Table.from_pandas(table, preserve_index=False)
    text = json.dumps({"format_version": FORMAT_VERSION, **record}, default=_plain)
    table = table.replace_schema_metadata({**(table.schema.metadata or {}), _KEY: text})
    with writing(path) as file:
        pq.write_table(table, file, use_dictionary=False, write_page_checksum=True)
    return path


def read_table(path: Path) -> tuple[pa.Table, dict[str, Any]]:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            record = json.loads(file.schema_arrow.metadata[_KEY])
            require_known_format(record["format_version"], path)
            return file.read(), record
    except (InputError, MemoryError):
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise InputError(
            f"{path} is missing, damaged or not permpipe's ({error!s:.100}). "
            "`permpipe run` makes it again."
        ) from None


def _frames(folder: Path, names: list[str]) -> dict[str, pd.DataFrame]:
    return {name: read_table(folder / f"{name}.parquet")[0].to_pandas() for name in names}


def _write_frames(folder: Path, frames: Mapping[str, pd.DataFrame], record: Record) -> list[Path]:
    return [write_table(folder / f"{name}.parquet", x, record) for name, x in frames.items()]


def _matrix(first: str, ids: pd.Index, names: pd.Index, columns: np.ndarray) -> pa.Table:
    arrays = [pa.array(np.ascontiguousarray(column), from_pandas=True) for column in columns]
    return pa.table([pa.array(ids.tolist(), pa.string()), *arrays], names=[first, *names])


def _numbers(table: pa.Table) -> np.ndarray:
    """One row for each column after the first."""
    out = np.empty((table.num_columns - 1, table.num_rows))
    for row, column in zip(out, table.columns[1:], strict=True):
        row[:] = column.to_numpy()
    return out


def _with_ids(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The index as a first column. A column of the user's with that name gains `_`."""
    if name in frame and frame[name].tolist() == frame.index.tolist():
        return frame.reset_index(drop=True)
    spare = name + "_"
    while spare in frame:
        spare += "_"
    return frame.rename(columns={name: spare}).rename_axis(name).reset_index()


def _stored(notices: Iterable[Notice]) -> list[Record]:
    return [{**vars(x), "text": str(x)} for x in notices]


def _coded(texts: list[str], about: Record) -> list[str]:
    """With the codes that were stored beside them. Earlier versions stored none."""
    known = {x["text"]: Notice(**x) for x in about.get("notices", ())}
    return [known.get(text, text) for text in texts]


def write_dataset(folder: Path, dataset: Dataset, name: str, record: Record) -> list[Path]:
    """`name` is that of the matrix's file. Files that begin with `_` are not published."""
    values, sheet, annotation = dataset.values, dataset.sheet, dataset.annotation
    about = {key: getattr(dataset, key) for key in ("kind", "source", "lines", "batch_columns")}
    about |= {"notes": dataset.notes, "warnings": dataset.warnings}
    about["notices"] = _stored(dataset.notices)
    about |= {"info": dict(dataset.info), "tables": list(dataset.tables), "matrix": name}
    about["sheet_columns"] = list(sheet.columns)
    about["annotation_columns"] = None if annotation is None else list(annotation.columns)
    frames = dict(dataset.tables)
    if annotation is not None:
        frames["annotation"] = _with_ids(annotation, "feature")
    files = _write_frames(folder, frames, record)
    numbers = values.to_numpy(dtype=np.float64)
    wide = len(values) > _WIDEST
    about["read_from"] = "_by_sample" if wide and name == "normalized" else name
    if wide:
        by_sample = _matrix("sample", values.index, values.columns, numbers.T)
        files.append(write_table(folder / f"{about['read_from']}.parquet", by_sample, record))
    if not wide or name == "normalized":
        matrix = _matrix("feature", values.columns, values.index, numbers)
        files.append(write_table(folder / f"{name}.parquet", matrix, record))
    samples = _with_ids(sheet, "sample")
    return [*files, write_table(folder / "samples.parquet", samples, {**record, "dataset": about})]


def _indexed(table: pa.Table, key: str, names: list[str]) -> pd.DataFrame:
    frame = table.to_pandas()
    own = frame.iloc[:, frame.shape[1] - len(names) :]
    return own.set_axis(names, axis="columns").set_axis(pd.Index(frame[key].tolist(), dtype=str))


def read_dataset(folder: Path, *, values: bool = True) -> Dataset:
    samples, record = read_table(folder / "samples.parquet")
    about = record["dataset"]
    sheet = _indexed(samples, "sample", about["sheet_columns"])
    annotation = None
    if about["annotation_columns"] is not None:
        table = read_table(folder / "annotation.parquet")[0]
        annotation = _indexed(table, "feature", about["annotation_columns"])
    numbers, features = np.empty((len(sheet), 0)), []
    if values:
        table = read_table(folder / f"{about['read_from']}.parquet")[0]
        numbers, features = _numbers(table), table.column(0).to_pylist()
        if len(sheet) > _WIDEST:
            numbers, features = np.ascontiguousarray(numbers.T), table.column_names[1:]
    return Dataset(
        kind=about["kind"],
        source=about["source"],
        values=pd.DataFrame(numbers, sheet.index, pd.Index(features, dtype=str), copy=False),
        sheet=sheet,
        annotation=annotation,
        tables=_frames(folder, about["tables"]),
        info=about["info"],
        notices=tuple(as_notices(_coded(about["notes"], about), _coded(about["warnings"], about))),
        **{key: tuple(about[key]) for key in ("lines", "batch_columns")},
    )


def write_counts(path: Path, counts: Mapping[str, np.ndarray], record: Record) -> Path:
    lists = pa.large_list(pa.int64())
    table = pa.table(
        {
            "counter": pa.array(list(counts), pa.string()),
            "shape": pa.array([np.shape(array) for array in counts.values()], lists),
            "counts": pa.array([np.ravel(array) for array in counts.values()], lists),
        }
    )
    return write_table(path, table, record)


def read_counts(path: Path) -> dict[str, np.ndarray]:
    return {
        name.as_py(): counts.values.to_numpy().reshape(shape.as_py())
        for name, shape, counts in zip(*read_table(path)[0].columns, strict=True)
    }


def write_result(folder: Path, result: Result, record: Record) -> list[Path]:
    about: dict[str, Any] = {"method": result.method, "info": dict(result.info)}
    about |= {"warnings": result.warnings, "notices": _stored(result.notices)}
    about["tables"] = list(result.tables)
    main = write_table(folder / "results.parquet", result.table, {**record, "result": about})
    return [*_write_frames(folder, result.tables, record), main]


def read_result(folder: Path) -> Result:
    table, record = read_table(folder / "results.parquet")
    about = record["result"]
    tables, info = _frames(folder, about["tables"]), about["info"]
    if "notes" in info:
        info["notes"] = _coded(info["notes"], about)
    warnings = as_notices((), _coded(about["warnings"], about))
    return Result(about["method"], table.to_pandas(), info, tables, tuple(warnings))
