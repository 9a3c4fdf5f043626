"""What is kept of a batch to compare it with others: a few measures, and some of its features."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.engine.arrays import Floats

MOST_FEATURES = 3000
_COMPONENTS, _FOLDS = 5, 10
_FEW_VALUES = 10  # a table's column with no more holds codes, whose median says little


@dataclass(frozen=True)
class Measure:
    """A number for each sample. Changes below `least` are never flagged in a batch, nor those
    below `least_alone` in one sample: a steady baseline must not make trifles look large."""

    name: str
    title: str
    least: float
    least_alone: float = np.inf
    ratio: bool = False  # changes are judged by their logarithm, and `least` is a factor
    upper_only: bool = False
    most: float = np.inf  # what the baseline's batches may widen the limit to


@dataclass(frozen=True, eq=False)
class Profile:
    """`values` has the features that `watched` chose, with gaps for those that the batch lacks."""

    measures: pd.DataFrame
    values: pd.DataFrame
    sheet: pd.DataFrame
    features: int
    logged: bool  # by permpipe, so that it came without


def watched(baseline: Iterable[Dataset]) -> pd.Index:
    """An even sample of the features that most batches of the baseline have."""
    counts: Counter[str] = Counter()
    tables, size = [], 0
    for dataset in baseline:
        counts.update(dataset.values.columns.difference(list(dataset.info.get("id_columns", ()))))
        tables += [dataset.values] if dataset.kind == "table" else []
        size += 1
    needed = min(size // 2 + 1, max(counts.values(), default=0))
    names = sorted(x for x, count in counts.items() if count >= needed)
    if tables:
        distinct = pd.concat(tables).nunique()
        names = [x for x in names if distinct[x] > _FEW_VALUES]
    return pd.Index(names[:: 1 + (len(names) - 1) // MOST_FEATURES or 1], dtype=str)


def profile_of(dataset: Dataset, features: pd.Index) -> Profile:
    values = dataset.values.reindex(columns=features)
    values = values.where(values.abs() < 1e15).astype(np.float32)
    measures = pd.DataFrame(index=values.index)
    if dataset.kind == "matrix":
        # Normalisation hides a change of level or spread, so they are taken from before it.
        quantiles = dataset.tables["quantiles"]
        before = quantiles[quantiles["stage"] == "before"].set_index("sample")
        measures["level"], measures["spread"] = before["q50"], before["q95"] - before["q05"]
        if "libraries" in dataset.tables:
            measures["depth"] = dataset.tables["libraries"].set_index("sample")["size"]
    else:
        measures = dataset.values.reindex(columns=features).add_prefix("median ")
    if len(features):
        measures["missing"] = values.isna().mean(axis="columns")
    measures = measures.astype(float).where(lambda x: x.abs() < 1e100)
    logged = bool(dataset.info.get("log2"))
    return Profile(measures, values, dataset.sheet, dataset.values.shape[1], logged)


def measures_of(baseline: pd.DataFrame) -> list[Measure]:
    """For the measures of the baseline's samples."""
    usual = baseline.median()
    known = [
        Measure("distance", "distance from the baseline", 1.3, 2, ratio=True, upper_only=True),
        Measure("noise", "noise", 1.25, ratio=True, upper_only=True, most=1.5),
        Measure("spread", "spread", 1.2, 1.4, ratio=True),
        Measure("missing", "share of missing values", 0.1, upper_only=True),
    ]
    if "spread" not in baseline:  # of a table, where one person's odd value is no fault
        columns = baseline.filter(regex="^median ")
        spreads = columns.quantile(0.84) - columns.quantile(0.16)
        own = [Measure(str(x), str(x), spreads[x] / 2 or columns[x].std()) for x in columns]
        return [*own, *(x for x in known if x.name in baseline)]
    known[-1] = Measure("missing", known[-1].title, 0.1, 0.25, upper_only=True)
    if "depth" in baseline and baseline["depth"].count() * 2 > len(baseline):
        return [*known, Measure("depth", "number of reads", 3, 5, ratio=True)]
    least = usual["spread"] / 12  # half a doubling on a usual array
    return [*known, Measure("level", "median value", least, 2 * least)]


@dataclass(frozen=True, eq=False)
class Components:
    """The mean and first principal components of some samples, to lay others on."""

    mean: Floats
    directions: Floats  # one in each row
    shares: Floats

    @classmethod
    def of(cls, values: pd.DataFrame) -> "Components":
        mean = _levelled(values, values.median()).mean().to_numpy(float)
        centred = np.nan_to_num(_levelled(values, mean).to_numpy(float) - mean)
        _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
        count = min(_COMPONENTS, int((sizes > 1e-6 * sizes.max(initial=0)).sum()))
        directions = directions[:count]
        largest = directions[np.arange(count), np.abs(directions).argmax(axis=1)]
        shares = sizes[:count] ** 2 / max(np.square(sizes).sum(), 1e-300)
        return cls(mean, directions * np.sign(largest)[:, None], shares)

    def project(self, values: pd.DataFrame) -> pd.DataFrame:
        """For one batch's samples: the scores, and the mean size of what these leave unexplained.

        That is the `distance`, and without what the whole batch shares, the `noise`. Tissues and
        groups that the baseline has lie along the components, so they add to neither.
        """
        centred = _levelled(values, self.mean).to_numpy(float) - self.mean
        scores = np.nan_to_num(centred) @ self.directions.T
        left = pd.DataFrame(centred - scores @ self.directions, values.index)
        counts = left.count().where(lambda x: x > 1)
        own = (left - left.mean()) * np.sqrt(counts / (counts - 1))
        sizes = {
            "distance": left.abs().mean(axis="columns"),
            "noise": own.abs().mean(axis="columns"),
        }
        return pd.DataFrame(sizes | {f"PC{at + 1}": x for at, x in enumerate(scores.T)})


def _levelled(values: pd.DataFrame, usual: pd.Series | Floats) -> pd.DataFrame:
    """Without each sample's own level, which is a measure of its own."""
    return values.sub((values - usual).mean(axis="columns"), axis="index")


def on_baseline(
    profiles: Mapping[str, Profile], values: pd.DataFrame
) -> tuple[pd.DataFrame, Floats]:
    """Every sample as `project` gives it, and the components' shares of the variance.

    `values` are the baseline's, by batch and sample. Each is measured from the rest of them, or it
    would seem nearer than new ones.
    """
    whole = Components.of(values)
    samples = pd.concat({name: whole.project(x.values) for name, x in profiles.items()})
    sizes, homes = ["distance", "noise"], values.index.get_level_values(0)
    folds = (
        pd.factorize(homes)[0] % _FOLDS
        if homes.nunique() > 1
        else np.arange(len(values)) // 2 % _FOLDS
    )
    samples.loc[values.index, sizes] = np.nan
    for fold in np.unique(folds) if folds.any() else ():
        rest = Components.of(values[folds != fold])
        for _, own in values[folds == fold].groupby(level=0):
            samples.loc[own.index, sizes] = rest.project(own)[sizes]
    return samples, whole.shares
