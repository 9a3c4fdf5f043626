"""Counts against intensities, small panels, and samples against annotation. All are simulated."""

import numpy as np
import pandas as pd
import pytest

from permpipe.data.checks import unlike_in_name
from permpipe.data.counts import are_counts
from permpipe.init.question import Choices
from permpipe.init.starter import starter_for


def counts(means, depths):
    rng = np.random.default_rng(0)
    expected = np.outer(depths, means)
    return rng.poisson(expected * rng.gamma(50, 0.02, expected.shape)).astype(float)


def started(save, values):
    names = [f"S{x}" for x in range(len(values))]
    frame = pd.DataFrame(values.T, columns=names).add_prefix("G", axis=0).rename_axis("gene")
    groups = pd.DataFrame({"sample": names, "group": np.repeat(list("ab"), len(names) // 2)})
    file, sheet = save(frame.to_csv(), "m.csv"), save(groups.to_csv(index=False), "s.csv")
    starter = starter_for(file, file.parent, Choices(sheet))
    return starter.text, {x.code: x for x in starter.warnings}


@pytest.mark.parametrize("features", [10, 40])
def test_a_small_panel_is_warned_of_and_left_as_it_is(save, features):
    values = counts(np.geomspace(100, 5000, features), np.repeat([1, 1.5], 12))
    text, said = started(save, values)
    assert "method: none" in text
    assert "`tmm` for raw counts" in said["depth-confounded"]


def test_an_empty_cell_among_counts(save):
    values = counts(np.geomspace(0.5, 5000, 300), [1, 1.3, 0.8] * 2)
    values[2, 5] = np.nan
    said = started(save, values)[1]
    assert list(said) == ["gaps-in-counts"]
    assert "'G5' is missing in sample 'S2'" in said["gaps-in-counts"]


@pytest.mark.parametrize(
    ("level", "background", "zeros"), [(5.5, 50, 0), (9, 0, 0), (20, 0, 0.15), (12, 0, 0.3)]
)
def test_whole_intensities(level, background, zeros):
    rng = np.random.default_rng(0)
    logs = rng.normal(level, 1.4, 1000) + rng.normal(0, 0.3, (8, 1000))
    values = np.rint(np.exp(logs + rng.normal(0, 0.2, (8, 1))) + background)
    assert not are_counts(values * (rng.random(values.shape) >= zeros), None)


@pytest.mark.parametrize(
    ("names", "odd"),
    [
        ("GC_A GC_B N_A N_B M_A M_B", ""),
        ("GC_gut GC_skin naive_gut naive_skin memory_gut memory_skin", ""),
        ("wt_a wt_b ko_a ko_b mean_wt mean_ko", "mean_wt mean_ko"),
        ("wt_a wt_b wt_c ko_a ko_b GC", "GC"),
    ],
)
def test_a_group_that_is_named_like_annotation(names, odd):
    values = counts(np.geomspace(1, 5000, 100), [1] * 6)
    assert unlike_in_name(names.split(), values) == odd.split()
