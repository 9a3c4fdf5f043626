"""The random-effects model beside metafor's `rma(method = "REML", test = "knha")`."""

import json

import numpy as np
import pytest

from permpipe import meta_analysis
from permpipe.methods.meta.kernel import random_effects
from tests.methods.meta.studies import stated
from tests.support import DATA

CASES = json.loads((DATA / "metafor_references.json").read_text())["cases"]


@pytest.fixture(scope="module")
def table():
    """Each case is a gene, which as many studies have as it needs."""
    results = []
    for i in range(300):
        own = {name: case for name, case in CASES.items() if i < len(case["y"])}
        y, v = (np.array([case[key][i] for case in own.values()]) for key in "yv")
        results.append(stated(y, np.sqrt(v), [*own]))
    return meta_analysis(results, test="random_effects").table.set_index("feature")


@pytest.mark.parametrize("name", CASES)
def test_it_equals_metafor(name, table):
    expected = {key: x for key, x in CASES[name].items() if key not in "yv" and x is not None}
    assert table.loc[name, [*expected]].to_dict() == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_does_not_matter(unit):
    y, v = (np.array([CASES["bcg"][key]]) for key in "yv")
    scaled = random_effects(y * unit, v * unit**2, 1)[0].ravel() / [unit, unit, unit**2]
    assert scaled == pytest.approx(random_effects(y, v, 1)[0].ravel(), rel=1e-9)
