"""The top features in every sample, with both put in order by clustering."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.figures.charts import Axis, Chart, Layer, boxes, cells, samples_axis, segments
from permpipe.figures.results import feature_names
from permpipe.figures.style import COLOURS, GREY, colour
from permpipe.report.blocks import Block, Charts, Explorer, Heading, SheetColumn

_FEATURES, _FEWEST, _SAMPLES, _NAMED = 40, 10, 500, 40
_ROW = 12  # pixels
_TREE = 4.0  # rows
_LIMIT = 3.0  # standard deviations


def heat_map(block: Explorer, values: pd.DataFrame, marks: Sequence[SheetColumn]) -> list[Block]:
    """`values` are the dataset's, and `marks` are of the explorer's samples."""
    top = block.rows.dropna(subset="p").drop_duplicates("feature")[:_FEATURES]
    if not block.overview or block.values is None or len(top) < _FEWEST:
        return []
    samples = block.values.samples
    shown = np.unique(np.linspace(0, len(samples) - 1, _SAMPLES).round().astype(int))
    measured = values[top["feature"]].loc[samples].to_numpy(float).T
    names, ids = feature_names(top).tolist(), samples[shown].tolist()
    marks = [
        replace(x, values=x.values[shown]) for x in marks if 0 < len(x.levels or ()) <= len(COLOURS)
    ][:2]
    chart, switched = _chart(measured[:, shown], names, ids, marks), None
    if removal := block.values.removal:
        factors = {x.name: x.factors for x in block.terms}
        rows = zip(measured, top["term"], strict=True)
        left = np.array([removal.applied(y, factors.get(term, ())) for y, term in rows])
        other = replace(_chart(left[:, shown], names, ids, marks), title="The top features")
        switched = removal.what, [other]
    found = int((top[block.p_column] <= block.alpha).sum())
    some = f", in {len(ids):,} of the {len(samples):,} samples" if len(ids) < len(samples) else ""
    caption = (
        f"The {len(names)} features with the smallest p, of which {found or 'none'} "
        f"{'is a discovery' if found <= 1 else 'are discoveries'}{some}. Rows and columns are "
        "clustered by Ward's method. The features were chosen for following the tested column, so "
        "they would seem to follow it even by chance."
    )
    caption += " Removing anything makes that seem stronger still." if switched else ""
    return [
        Heading("The top features"),
        Charts([chart], caption, 1 if len(ids) > 24 else 2, switched),
    ]


def _chart(
    values: NDArray[np.float64], names: list[str], ids: list[str], marks: Sequence[SheetColumn]
) -> Chart:
    scores = _standardised(values)
    (rows, _), (columns, tree) = (_clustered(np.nan_to_num(x)) for x in (scores, scores.T))
    names, ids = [names[i] for i in rows], [ids[i] for i in columns]
    foot = -0.9 - 1.2 * len(marks)
    x, y, x2, y2 = tree
    layers = [
        cells(scores[np.ix_(rows, columns)], names, ids, "SD from the feature's mean", _LIMIT),
        segments(x, foot - _TREE * y, x2, foot - _TREE * y2, GREY, width=0.8),
        *_marks(marks, columns, ids),
    ]
    across = samples_axis(ids, _NAMED)
    down = Axis(domain=(len(names) - 0.5, foot - _TREE - 0.2), labels=names)
    return Chart(across, down, layers, height=round(_ROW * (len(names) - foot + _TREE)))


def _standardised(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    frame = pd.DataFrame(np.where(np.abs(rows) < 1e100, rows, np.nan).T)
    deviations = frame.std()
    return np.asarray((frame - frame.mean()) / deviations.where(deviations > 0, 1)).T


def _clustered(rows: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The order of the rows, and the segments of their tree (x, y, x2, y2), which is 1 high."""
    from scipy.cluster.hierarchy import dendrogram, linkage

    tree = dendrogram(linkage(rows, "ward"), no_plot=True)
    # Each merge is a path through four corners. SciPy puts the leaves at 5, 15, 25, …
    x, y = (np.array(tree["icoord"]) - 5) / 10, np.array(tree["dcoord"])
    y /= y.max() or 1
    return np.array(tree["leaves"]), np.reshape([x[:, :3], y[:, :3], x[:, 1:], y[:, 1:]], (4, -1))


def _marks(marks: Sequence[SheetColumn], shown: NDArray[np.intp], ids: list[str]) -> list[Layer]:
    layers: list[Layer] = []
    for row, mark in enumerate(marks):
        for code, level in enumerate(mark.levels or ()):
            at, y = np.flatnonzero(mark.values[shown] == code), -0.8 - 1.2 * row
            label = f"{mark.name}: {level}" if len(marks) > 1 else level
            names = [f"{ids[i]}, {label}" for i in at]
            shade = colour(len(layers))
            layers.append(boxes(at - 0.5, at + 0.5, y - 1, y, shade, label=label, names=names))
    return layers
