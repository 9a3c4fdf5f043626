"""The features as the numbers that a statistic works on: values, ranks, signs or indicators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import InputError
from permpipe.methods import inputs
from permpipe.methods.inputs import Floats, Notes
from permpipe.methods.ranks import mid_ranks

MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Response:
    """A column is a feature, or for `chisq_separated` one level of a feature."""

    features: list[str]
    owner: NDArray[np.int64]  # the feature of each column
    labels: list[str]  # what a column adds to its term's name
    values: Floats  # (layers, samples, columns); NaN for missing. Only `chisq` has several layers
    measured: Floats  # (samples, columns), in the user's units, for the effect
    size: Floats  # of the numbers that were rounded to make each column; see `tie_tolerance`
    notes: Notes


def _codes(y: Any) -> tuple[Floats, list[str], list[list[str]]]:
    frame = inputs.as_frame(y)
    codes, levels = np.full(frame.shape, np.nan), []
    for j, (_, column) in enumerate(frame.items()):
        found, names = pd.factorize(column, sort=True)
        codes[:, j] = np.where(found < 0, np.nan, found)
        levels.append([f"{x:.15g}" if isinstance(x, float) else str(x) for x in names])
    return codes, [str(name) for name in frame.columns], levels


def categorical(y: Any, name: str) -> Response:
    codes, features, levels = _codes(y)
    counts = np.array([len(names) for names in levels])
    notes = inputs.screen(codes)
    limit = 2 if name == "fisher" else MOST_LEVELS
    if (counts > limit).all():
        raise InputError(
            f"{name} takes features with at most {limit} levels, but {features[0]} has "
            f"{counts[0]:,}. "
            + ("Use chisq for more." if name == "fisher" else "For measurements use t, f or ranks.")
        )
    inputs.add_note(notes, counts > limit, f"more than {limit} levels")
    counts = np.where(pd.isna(notes), counts, 1)
    owner, labels = np.arange(len(features)), [""] * len(features)
    if name == "chisq_separated":
        owner = np.repeat(owner, counts)
        wanted = np.concatenate([np.arange(count) for count in counts])[None, None]
        labels = [
            f", {x}" for names, n in zip(levels, counts, strict=True) for x in (names or [""])[:n]
        ]
    else:
        wanted = (np.array([1]) if name == "fisher" else np.arange(counts.max()))[:, None, None]
    values = np.where(np.isnan(codes[:, owner]), np.nan, codes[:, owner] == wanted)
    measured = values[0] if name != "chisq" else np.full(codes.shape, np.nan)
    return Response(features, owner, labels, values, measured, np.ones(len(owner)), notes[owner])


def numeric(y: Any, response: str, flips: bool, pairs: NDArray | None, text: bool) -> Response:
    """With `pairs`, the differences within them. `text` levels count in their sorted order."""
    values, features = _codes(y)[:2] if text else inputs.as_matrix(y)
    # Differences that all have one sign are strong evidence to a test of signs or ranks.
    by_sign = flips and response != "values"
    notes = inputs.screen(values, constant=not by_sign)
    values = np.where(np.isinf(values), 0.0, values)
    size = np.nan_to_num(inputs.magnitude(values))
    rounding = 0.0 if pairs is None else 8 * np.finfo(float).eps * size
    if pairs is not None:
        values = values[pairs[1]] - values[pairs[0]]
        values[np.abs(values) <= rounding] = 0
        inputs.add_note(notes, np.isnan(values).all(axis=0), "no complete pair")
        spread = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
        inputs.add_note(notes, (spread <= rounding) & (not by_sign), "constant differences")
    if flips:
        inputs.add_note(notes, inputs.magnitude(values) == 0, "all values are zero")
    measured = values
    if response == "signs":
        values = np.sign(values)
    elif response == "ranks" and flips:
        ranks = mid_ranks(np.where(values == 0, np.nan, np.abs(values)), rounding)
        values = np.sign(values) * np.nan_to_num(ranks)
    elif response == "ranks":
        values = mid_ranks(values)
    size = size if response == "values" else np.ones(len(features))
    owner = np.arange(len(features))
    return Response(features, owner, [""] * len(features), values[None], measured, size, notes)
