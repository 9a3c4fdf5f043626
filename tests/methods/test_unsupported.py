"""Samples that are too few or too alike are told from mistakes, which no batch may skip."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from permpipe.errors import AbsentLevel, InputError, Unsupported
from permpipe.workflow.check import prepared
from permpipe.workflow.config import Config
from tests.workflow.edits import (
    ANALYSES,
    CONCORDANCE,
    CONTAMINATION,
    DURATION,
    MATRIX,
    MIXED,
    NULL_F,
    SURVIVAL,
    SWABS,
    TABLE,
    Study,
    method,
)
from tests.workflow.simulated_inputs import write_inputs

BY_GROUP = method("permutation", predictor="group")
BY_ARM = method("permutation", predictor="arm")
BY_VISIT = method("permutation", predictor="visit")
TWO_TERMS = method("permutation", formula="~ arm + sex", test=["arm", "sex"])
SWEPT = {name: x for name, x in ANALYSES.items() if x.d is not SWABS and not x.others}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_inputs(folder)

    @cache
    def read(name):
        given = {"matrix.tsv": MATRIX, "matrix.csv": TABLE, "swabs.csv": SWABS}[name]
        source = Config(Study(given).config(), folder, "config").sources["d"]
        return source.normalized(source.read(1))

    def dataset_and_analysis(study, edits=()):
        analysis = Config(study.config(edits), folder, "config").analyses["a"]
        return read(next(iter(study.d.values()))), analysis

    return dataset_and_analysis


def only(dataset, rows):
    rows = np.sort(rows)
    lines = tuple(dataset.lines[row] for row in rows)
    sheet, values = dataset.sheet.iloc[rows], dataset.values.iloc[rows]
    return replace(dataset, sheet=sheet, values=values, lines=lines)


def small_batches(sheet, rng):
    """One sample, a few, one group, one of each group, and two subjects."""
    mixed = sheet.reset_index(drop=True).sample(frac=1, random_state=rng)
    column = mixed[rng.choice(["arm", "sex", "group", "visit", "site", "fate"])]
    yield mixed.index[:1]
    yield mixed.index[: rng.integers(2, 8)]
    yield mixed.index[column == column.iloc[0]][: rng.integers(2, 16)]
    yield column.drop_duplicates().index
    yield mixed.index[mixed["person"].isin(mixed["person"].iloc[:2])]


def refusal(dataset, analysis):
    with pytest.raises(InputError) as caught:
        prepared(dataset, analysis, {})
    return caught.type


@pytest.mark.parametrize("name", SWEPT)
def test_a_sound_config_runs_on_a_small_batch_or_is_unsupported(load, name):
    study, rng = SWEPT[name], np.random.default_rng(list(name.encode()))
    edits = [x for x in study.each_edit() if x[0].startswith("a.") and x[0] != "a.dataset"]
    dataset, analysis = load(study, [edits[rng.integers(len(edits))]])
    for rows in small_batches(dataset.sheet, rng):
        with suppress(Unsupported):
            prepared(only(dataset, rows), analysis, {})


@pytest.mark.parametrize(
    ("analysis", "batch", "expected"),
    [
        (NULL_F | {"reference": "b"}, "group == 'a'", Unsupported),
        (NULL_F | {"reference": "c"}, "group != 'c'", AbsentLevel),
        (NULL_F | {"contrasts": {"x": "a - b"}}, "group == 'a'", Unsupported),
        (BY_GROUP | {"contrasts": {"x": "a - c"}}, "group != 'c'", AbsentLevel),
        (BY_GROUP | {"reference": "b"}, "group == 'a'", Unsupported),
        (BY_GROUP | {"where": {"sex": "M"}}, "sex == 'F'", AbsentLevel),
        (BY_GROUP | {"where": {"age": {"min": 60}}}, "age < '40'", Unsupported),
        (BY_GROUP | {"strata": {"age": [60]}}, "age < '40'", Unsupported),
        (BY_ARM | {"covariates": "sex"}, "person in ['p0', 'p3']", Unsupported),
        (BY_ARM | {"strata": "sex"}, "person in ['p0', 'p3']", Unsupported),
        (BY_VISIT | {"strata": "person", "statistic": "sign"}, "person == 'p0'", Unsupported),
        (MIXED, "arm == 'drug'", Unsupported),
        (TWO_TERMS, "person == 'p0'", Unsupported),
        (TWO_TERMS | {"statistic": "t"}, "sex == 'F'", Unsupported),
        (TWO_TERMS | {"reference": "placebo"}, "arm == 'drug'", Unsupported),
        (SURVIVAL, "fate == 'alive'", Unsupported),
        (SURVIVAL, "fate != 'died'", AbsentLevel),
        (CONTAMINATION, "arm == 'drug'", Unsupported),
        (CONTAMINATION, "arm == 'placebo'", Unsupported),
        (CONCORDANCE, "visit == 'before'", Unsupported),
    ],
)
def test_what_a_batch_lacks(load, analysis, batch, expected):
    dataset, analysis = load(Study(TABLE, analysis))
    rows = dataset.sheet.reset_index(drop=True).query(batch).index
    assert refusal(only(dataset, rows), analysis) is expected


def test_a_window_without_episodes_is_unsupported(load):
    assert refusal(*load(Study(SWABS, DURATION | {"window": [900, 950]}))) is Unsupported


@pytest.mark.parametrize(
    "analysis",
    [
        NULL_F | {"group": "gruop"},
        NULL_F | {"reference": "a"},
        BY_ARM | {"covariates": "aeg"},
        BY_ARM | {"covariates": "arm"},
        BY_ARM | {"strata": "arm"},
        BY_ARM | {"where": {"stie": 1}},
        BY_ARM | {"where": {"sex": {"min": 1}}},
        BY_ARM | {"features": "gene"},
        BY_ARM | {"statistic": "sign"},
        BY_ARM | {"sets": {"up": ["x", "y"]}, "combine": "fisher"},
        BY_GROUP | {"contrasts": {"x": "a + b"}},
        BY_GROUP | {"ordered": ["a", "b"]},
        SURVIVAL | {"time": "mnoths"},
        SURVIVAL | {"censored": "alive"},
        CONTAMINATION | {"status": "group", "positive": "a"},
        CONCORDANCE | {"rater": "vsit"},
    ],
)
def test_a_mistake_is_not_unsupported(load, analysis):
    assert refusal(*load(Study(MATRIX, analysis))) is InputError


@pytest.mark.parametrize("analysis", [BY_ARM | {"covariates": "months"}, SURVIVAL])
def test_a_bad_cell_is_not_unsupported(load, analysis):
    dataset, analysis = load(Study(MATRIX, analysis))
    sheet = dataset.sheet.copy()
    sheet.loc["s03", "months"] = "ten"
    assert refusal(replace(dataset, sheet=sheet), analysis) is InputError
