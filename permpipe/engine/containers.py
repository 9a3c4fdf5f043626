"""Whatever users hold, as pandas or NumPy. Names and ids survive.

No other package is imported here: an object of one can only exist if its user has imported it.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError

_NO_IDS = "position"  # names the index that pandas gives to rows that had none


def as_pandas(given: Any, argument: str) -> Any:
    """A DataFrame or Series if `given` has names or ids. Lists and scalars stay as they are."""
    if isinstance(given, pd.DataFrame | pd.Series | pd.Categorical | list | tuple | str | None):
        return given
    if isinstance(given, np.ndarray):
        return _of_array(given)
    if isinstance(given, pd.Index | pd.api.extensions.ExtensionArray):
        return _without_ids(pd.Series(given))
    if _is(given, "xarray", "DataArray") or _is(given, "xarray", "Dataset"):
        return _of_xarray(given, argument)
    if _is(given, "anndata", "AnnData"):
        if given.X is None:
            raise InputError(f"`{argument}` has no `X`. Pass a layer, as `data.to_df('counts')`.")
        return given.to_df()
    if _is(given, "scipy.sparse", "sparray") or _is(given, "scipy.sparse", "spmatrix"):
        return given.toarray()
    if isinstance(given, Mapping):
        return _of_columns(given, argument)
    return _of_arrow(given)


def has_ids(data: Any) -> bool:
    """Of what `as_pandas` returns."""
    return isinstance(data, pd.DataFrame | pd.Series) and not (
        data.index.name == _NO_IDS and isinstance(data.index, pd.RangeIndex)
    )


def _is(given: Any, package: str, name: str) -> bool:
    return isinstance(given, getattr(sys.modules.get(package), name, ()))


def _without_ids(data: Any) -> Any:
    return data.set_axis(pd.RangeIndex(len(data), name=_NO_IDS))


def _of_array(array: np.ndarray) -> Any:
    if array.dtype.names:
        return _of_columns({name: array[name] for name in array.dtype.names}, "")
    if not np.ma.is_masked(array):
        return np.asarray(array)
    kind: Any = {"f": array.dtype, "i": float, "u": float}.get(array.dtype.kind, object)
    return np.ma.filled(array.astype(kind), np.nan)


def _of_columns(given: Mapping[Any, Any], argument: str) -> Any:
    columns = {name: as_pandas(column, argument) for name, column in given.items()}
    if not any(map(np.ndim, columns.values())):  # a value for each id
        return pd.Series(columns)
    labelled = any(map(has_ids, columns.values()))
    for name, column in columns.items():
        if isinstance(column, pd.Series) and not has_ids(column):
            columns[name] = column.array
    try:
        frame = pd.DataFrame(columns)
    except ValueError as error:
        raise InputError(f"`{argument}` must hold columns of one length ({error}).") from None
    return frame if labelled else _without_ids(frame)


def _of_xarray(given: Any, argument: str) -> Any:
    dimensions, is_array = list(given.sizes), _is(given, "xarray", "DataArray")
    if not 0 < len(dimensions) <= 1 + is_array:
        raise InputError(
            f"`{argument}` has the dimensions {tuple(dimensions)}. Give a DataArray of samples and "
            "features, or a Dataset whose only dimension is the samples."
        )
    data = given.reset_coords(drop=True).to_pandas()
    return data if dimensions[0] in given.indexes else _without_ids(data)


def _of_arrow(given: Any) -> Any:
    """polars, pyarrow, and any other table that narwhals knows."""
    import narwhals.stable.v2 as narwhals

    if _is(given, "pyarrow", "Array") or _is(given, "pyarrow", "RecordBatch"):
        data = given.to_pandas()
    else:
        wrapped = narwhals.from_native(given, allow_series=True, pass_through=True)
        if wrapped is given:
            return given
        data = (wrapped.collect() if hasattr(wrapped, "collect") else wrapped).to_pandas()
    # A table that came from pandas brings its index back.
    data = _without_ids(data) if isinstance(data.index, pd.RangeIndex) else data
    return (
        data.apply(_by_name)
        if data.ndim == 2 and "category" in list(data.dtypes)
        else _by_name(data)
    )


def _by_name(column: Any) -> Any:
    """An unordered dictionary lists levels as they came, which must not decide the reference."""
    if not isinstance(getattr(column, "dtype", None), pd.CategoricalDtype) or column.cat.ordered:
        return column
    return column.cat.reorder_categories(sorted(column.cat.categories))
