"""How often the page across batches flags sound batches of real arrays, and spoilt ones."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from permpipe.data.batches.drift import Drift
from permpipe.data.batches.measures import profile_of, watched
from permpipe.data.dataset import Dataset
from permpipe.data.normalization import across_samples
from permpipe.data.quality import sample_correlation
from validation.pages import Table, verdict
from validation.public_data import FOLDER

BASELINE, JUDGED, GENES = 5, 500, 3000
STUDIES = {
    "Leukaemia": ("leukaemia/expression.tsv.gz", 6),
    "Mouse brain": ("batch/GSE7191-data.txt", 4),
    "Bladder": ("studies/bladder_expression.tsv.gz", 4),
}
Batch = np.ndarray  # its arrays are rows
Fault = Callable[[Batch, Batch, np.random.Generator], Batch]  # the batch, and an earlier one


def noisy(sd: float, arrays: int | None = None) -> Fault:
    def spoilt(batch: Batch, _: Batch, rng: np.random.Generator) -> Batch:
        batch[:arrays] += rng.normal(0, sd, batch[:arrays].shape)
        return batch

    return spoilt


def repeated(sd: float) -> Fault:
    def spoilt(batch: Batch, earlier: Batch, rng: np.random.Generator) -> Batch:
        batch[0] = earlier[0] + rng.normal(0, sd, batch.shape[1])
        return batch

    return spoilt


FAULTS: dict[str, Fault] = {
    "Noise of SD 0.3 in every array": noisy(0.3),
    "Noise of SD 0.5 in every array": noisy(0.5),
    "Noise of SD 1 in one array": noisy(1, 1),
    "Twice as bright": lambda batch, *_: batch + 1,
    "Natural logarithms": lambda batch, *_: batch * np.log(2),
    "An earlier array again": repeated(0),
    "The same, with noise of SD 0.1": repeated(0.1),
}


def drift_of(batches: list[Batch], baseline: int = BASELINE) -> Drift:
    datasets = {}
    for number, batch in enumerate(batches):
        ids = [f"{number}.{x}" for x in range(len(batch))]
        values = pd.DataFrame(batch, ids).rename(columns=str)
        raw = Dataset("matrix", "", values, pd.DataFrame(index=ids), ())
        datasets[str(number)] = across_samples(raw, "none")
    first = list(datasets)[:baseline]
    features = watched(datasets[x] for x in first)
    return Drift.of({name: profile_of(x, features) for name, x in datasets.items()}, first)


def arrays_of(file: str) -> np.ndarray:
    """Without those that the report of the whole study names as outliers, which are not sound."""
    values = pd.read_csv(FOLDER / file, sep="\t", index_col=0).T
    arrays = values.drop(sample_correlation(values)[1]).to_numpy()
    return arrays[:, np.random.default_rng(0).permutation(arrays.shape[1])[:GENES]]


def series(arrays: np.ndarray, size: int, rng: np.random.Generator, effects: bool) -> list[Batch]:
    """The arrays dealt into batches at random, each once."""
    dealt = rng.permutation(arrays)[: len(arrays) // size * size]
    batches = np.split(dealt, len(dealt) // size)
    if effects:
        centre = arrays.mean()
        for batch in batches:
            batch += (batch - centre) * rng.normal(0, 0.04) + rng.normal(0, 0.3)
            batch += rng.normal(0, 0.1 * rng.lognormal(0, 0.3), batch.shape[1])
    return batches


def flags_of_sound(arrays: np.ndarray, size: int, effects: bool, count: int) -> Iterator[bool]:
    """For at least `count` batches after the baseline."""
    rng = np.random.default_rng(0)
    while count > 0:
        flagged = drift_of(series(arrays, size, rng, effects)).batch_table()["flagged"][BASELINE:]
        count -= len(flagged)
        yield from flagged


def shares_found(arrays: np.ndarray, size: int, effects: bool) -> np.ndarray:
    """Each fault strikes another batch after the baseline."""
    rng, found = np.random.default_rng(1), []
    for _ in range(40):
        batches = series(arrays, size, rng, effects)[: BASELINE + len(FAULTS)]
        for at, fault in enumerate(FAULTS.values(), BASELINE):
            batches[at] = fault(batches[at], batches[at % BASELINE], rng)
        found.append(drift_of(batches).batch_table()["flagged"][BASELINE:])
    return np.asarray(np.mean(found, axis=0))


def run() -> list[Table]:
    columns, header = [], ["Batch"]
    for name, (file, size) in STUDIES.items():
        arrays = arrays_of(file)
        for effects in (False, True):
            sound = np.mean(list(flags_of_sound(arrays, size, effects, JUDGED)))
            found = [f"{x:.0%}" for x in shares_found(arrays, size, effects)]
            columns.append([f"{sound:.1%}", verdict(sound <= 0.02), *found])
            header.append(f"{name}, with batch effects" if effects else name)
    method = (
        "The share of batches that are flagged, after a baseline of five. Real arrays are dealt at "
        f"random into batches, each array once in a series, with {GENES:,} genes: 128 of leukaemia "
        "(Chiaretti et al. 2004) by six, and by four the 50 of two regions of mouse brain "
        "(GSE7191) and the 57 of bladder (Dyrskjøt et al. 2004). The sound row has "
        f"{JUDGED:,} batches, and each simulated fault 40. Simulated batch effects shift each "
        "batch by SD 0.3, stretch it by SD 4%, and move each gene by about SD 0.1, all in log2. "
        "Two arrays of mouse brain and one of bladder are left out, which the report of the whole "
        "study names as outliers. The limits were tuned on other draws of these arrays."
    )
    names = ["Sound", "At most 2%", *FAULTS]
    return [
        Table(
            "Drift across batches", method, header, [*map(list, zip(names, *columns, strict=True))]
        )
    ]
