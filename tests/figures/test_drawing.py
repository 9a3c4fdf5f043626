"""The parts of a `Chart` that only the report's charts have today."""

import pandas as pd
import pytest

from permpipe.figures.charts import Axis, Chart, boxes, cells, upright
from permpipe.figures.drawing import draw
from permpipe.figures.forest import ratios_chart


def test_a_forest_plot_runs_down_a_log_axis():
    ratios = pd.DataFrame([[2, 1, 40], [0.5, 0.1, 3]])
    (axes,) = draw([ratios_chart(["first", "second"], ratios, "ratio")]).axes
    intervals, estimates = axes.collections
    assert [x.tolist() for x in intervals.get_segments()] == [[[1, 0], [40, 0]], [[0.1, 1], [3, 1]]]
    assert estimates.get_offsets().tolist() == [[2, 0], [0.5, 1]]
    assert [x.get_text() for x in axes.get_yticklabels()] == ["first", "second"]
    assert (axes.get_xscale(), axes.yaxis_inverted()) == ("log", True)
    assert {"0.1", "1", "10"} <= {x.get_text() for x in axes.get_xticklabels()}


def test_a_box_with_no_ends_fills_the_height_and_infinite_lines_are_left_out():
    layers = [boxes(0.25, 0.5, None, None), upright([0.1, float("inf")])]
    (axes,) = draw([Chart(Axis(percent=True, domain=(0, 1)), Axis(), layers)]).axes
    span = axes.patches[0].get_window_extent().transformed(axes.transAxes.inverted())
    assert span.extents == pytest.approx([0.25, 0, 0.5, 1])
    assert [x.get_xdata()[0] for x in axes.lines] == [0.1]
    assert axes.get_xticklabels()[-1].get_text() == "100%"


def test_a_mark_is_never_left_out_in_silence():
    with pytest.raises(NotImplementedError, match="cells"):
        draw([Chart(Axis(), Axis(), [cells([[1]], ["row"], ["column"], "value")])])
