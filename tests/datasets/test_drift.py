"""Batches beside their baseline, on real arrays with simulated faults."""

import numpy as np
import pandas as pd
import pytest

from permpipe.data.batches.drift import Drift
from permpipe.data.batches.limits import Limits
from permpipe.data.batches.measures import Measure, profile_of, watched
from permpipe.data.dataset import Dataset
from permpipe.data.normalization import across_samples
from permpipe.report.batches import Series
from tests.support import ROOT
from validation.drift import FAULTS, drift_of, flags_of_sound, series


@pytest.fixture(scope="module")
def arrays():
    table = pd.read_csv(ROOT / "config/data/leukaemia_expression.tsv.gz", sep="\t", index_col=0)
    return table.to_numpy().T[:, ::12]


def of_datasets(datasets, baseline=5):
    first = list(datasets)[:baseline]
    features = watched(datasets[x] for x in first)
    drift = Drift.of({name: profile_of(x, features) for name, x in datasets.items()}, first)
    assert "</html>" in Series("d", drift, {x: x for x in datasets}, baseline, []).page()
    return drift


def matrix(values, **info):
    sheet = pd.DataFrame(index=values.index)
    return across_samples(
        Dataset("matrix", "", values.rename(columns=str), sheet, (), info=info), "none"
    )


@pytest.mark.parametrize("effects", [False, True])
def test_at_most_two_in_a_hundred_sound_batches_are_flagged(arrays, effects):
    flags = list(flags_of_sound(arrays, 6, effects, 200))
    assert len(flags) >= 200
    assert np.mean(flags) <= 0.02


@pytest.mark.parametrize("fault", list(FAULTS)[1:])
@pytest.mark.parametrize("place", [2, 6], ids=["in the baseline", "after it"])
def test_a_fault_flags_its_batch_and_no_other(arrays, fault, place):
    batches = series(arrays, 6, rng := np.random.default_rng(3), effects=False)[:8]
    batches[place] = FAULTS[fault](batches[place], batches[0], rng)
    assert list(drift_of(batches).reasons()) == [str(place)]


def test_limits_hold_where_batches_vary_and_five_mads_would_not():
    rng, ours, by_mad = np.random.default_rng(0), [], []
    index = pd.MultiIndex.from_product([list(map(str, range(45))), ["sample"]])
    for values in rng.normal(size=(60, 45)):
        limits = Limits.of(Measure("level", "", 0), pd.Series(values, index), list("01234"))
        ours += limits.batches["out"][5:].tolist()
        far = np.abs(values - np.median(values[:5]))
        by_mad += (far[5:] > 5 * 1.4826 * np.median(far[:5])).tolist()
    assert np.mean(ours) < 0.02 < 0.05 < np.mean(by_mad)


def test_another_lineage_is_no_drift(arrays):
    """The last 33 are of T cells, and no batch of the baseline has one."""
    assert drift_of(np.split(arrays[2:], 21)).reasons() == {}


def test_a_control_in_every_batch_is_no_repeat(arrays):
    rng = np.random.default_rng(0)
    datasets = {}
    for number, batch in enumerate(series(arrays[1:], 6, rng, effects=False)[:7]):
        ids = ["control", *(f"s{number}.{x}" for x in range(6))]
        control = arrays[0] + rng.normal(0, 0.1, arrays.shape[1])
        datasets[f"w{number}"] = matrix(pd.DataFrame([control, *batch], ids))
    assert of_datasets(datasets).reasons() == {}
    values = datasets["w6"].values
    datasets["w6"] = matrix(values.rename(index={"s6.1": "s2.4"}))
    assert "has the id of 's2.4' in batch w2" in of_datasets(datasets).reasons()["w6"]


def test_another_scale_or_platform_is_flagged(arrays):
    frames = [
        pd.DataFrame(x).add_prefix(f"{i}.", axis=0) for i, x in enumerate(np.split(arrays[:42], 7))
    ]
    datasets = {f"w{i}": matrix(x, log2=i == 5) for i, x in enumerate(frames)}
    datasets["w6"] = matrix(frames[6].add_prefix("other"))
    reasons = of_datasets(datasets).reasons()
    assert list(reasons) == ["w5", "w6"]
    assert "came unlogged" in reasons["w5"]
    assert "missing values is 1" in reasons["w6"]


@pytest.mark.parametrize("sizes", [[1], [1, 1, 1], [2], [6], [1, 6, 2]])
@pytest.mark.parametrize("features", [1, 3, 500])
def test_the_smallest_series(arrays, sizes, features):
    parts = np.split(arrays[: sum(sizes), :features], np.cumsum(sizes)[:-1])
    drift = of_datasets({f"w{i}": matrix(pd.DataFrame(x)) for i, x in enumerate(parts)})
    assert drift.batch_table()["samples"].tolist() == sizes


def test_clinical_tables():
    rng, datasets = np.random.default_rng(0), {}
    for week in range(30):
        ids = pd.Index([f"p{week}.{x}" for x in range(20)])
        columns = {"glucose": rng.normal(5.5, 1, 20), "crp": rng.lognormal(1, 1, 20)}
        values = pd.DataFrame(columns | {"sex": rng.integers(0, 2, 20) * 1.0}, ids).round(2)
        if week == 10:
            values["glucose"] *= 18  # mg/dl
        if week == 15:
            values = values.drop(columns="crp")
        if week == 20:
            values = pd.concat([values, datasets["w3"].values[:1]])
        sheet = values.astype(str).assign(id=values.index)
        datasets[f"w{week}"] = Dataset("table", "", values, sheet, ())
    reasons = of_datasets(datasets).reasons()
    assert list(reasons) == ["w10", "w15", "w20"]
    assert "median glucose" in reasons["w10"]
    assert "no numbers in the column 'crp'" in reasons["w15"]
    assert "'p3.0' in batch w3" in reasons["w20"]
