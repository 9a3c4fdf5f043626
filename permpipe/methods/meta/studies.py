"""Several results as arrays, with a row for each gene and term and a column for each study."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import InputError
from permpipe.methods.meta.estimates import estimates, has_pooled_prior
from permpipe.methods.meta.genes import Genes, has_symbols
from permpipe.methods.meta.terms import matched_terms
from permpipe.result import Result, text_column

_COLUMNS = "effect", "se", "df", "p", "z", "side", "n", "size", "spread"


@dataclass(frozen=True, eq=False)
class Studies:
    """The arrays are the columns of `estimates`, with NaN where a study lacks the row."""

    results: Mapping[str, Result]
    match: str
    labels: pd.DataFrame  # of the rows: `feature`, perhaps `symbol`, and `term`
    facts: pd.DataFrame  # of the studies: how many rows were `reversed`, `lost`, and so on
    ids: pd.Index
    probe: Integers  # the place among `ids` of the feature that stands for the gene
    effect: Floats
    se: Floats
    df: Floats
    p: Floats
    z: Floats
    side: Floats
    n: Floats
    size: Floats
    spread: Floats

    @property
    def names(self) -> list[str]:
        return list(self.results)

    @property
    def of_survival(self) -> bool:
        return next(iter(self.results.values())).method == "survival"

    @cached_property
    def present(self) -> Flags:
        return np.asarray(~np.isnan(self.effect))

    @cached_property
    def shared(self) -> Flags:
        """Where a study has a row that another has too."""
        return np.asarray(self.present & (self.present.sum(axis=1) > 1)[:, None])

    @cached_property
    def noise(self) -> Floats:
        """Each study's `spread` in a typical gene, against that of the median study."""
        logs = pd.DataFrame(np.log(np.where(self.shared, self.spread, np.nan)))
        own = logs.sub(logs.mean(axis=1), axis=0).median().fillna(0).to_numpy()
        return np.asarray(np.exp(own - np.sort(own)[(len(own) - 1) // 2]))

    @cached_property
    def weights(self) -> Floats:
        """Of the z-scores: the root of the precision that a study's size and noise promise.

        A gene's own standard error would not do: with few samples it is small where z is large.
        """
        noise = 1.0 if self.of_survival else self.noise  # events say all of a score's precision
        return np.asarray(np.nan_to_num(np.sqrt(self.size) / noise))


def lined_up(results: Mapping[str, Result], match: str) -> Studies:
    """Every result must have some tested row."""
    if match == "auto":
        match = "symbol" if any(map(has_symbols, results.values())) else "feature"
    if match == "symbol" and not any(map(has_symbols, results.values())):
        raise InputError(
            "`match: symbol` needs gene symbols, but no result has the column `symbol`. Give the "
            "datasets an `annotation`, or set `match: feature`.",
            "match",
        )
    own = {name: estimates(name, x) for name, x in results.items()}
    (terms, places), genes = matched_terms(results), Genes(match, results.values())
    ids = pd.Index([], dtype=str)
    for name, rows in own.items():
        gene, (term, sign) = genes.places(name, results[name]), places[name]
        features = pd.Index(results[name].table["feature"], dtype=str)
        if (probe := ids.get_indexer(features)).min() < 0:
            probe = (ids := ids.append(features[probe < 0].unique())).get_indexer(features)
        rows[["effect", "z", "side"]] = rows[["effect", "z", "side"]].mul(sign, axis=0)
        key = np.where(gene < 0, -1, gene * len(terms) + term)
        own[name] = rows.assign(key=key, probe=probe, reversed=sign < 0)
    keys = np.unique(np.concatenate([x["key"] for x in own.values()]))
    keys = keys[keys >= 0]
    merit, shape = _merit(results, own, len(ids)), (len(keys), len(own))
    arrays = {key: np.full(shape, np.nan, order="F") for key in _COLUMNS}
    probes, facts = np.full(shape, -1), []
    for column, name in enumerate(results):
        rows = own.pop(name)
        usable = rows[rows["effect"].notna() & (rows["key"] >= 0)]
        order = np.lexsort((usable["probe"], -merit[usable["probe"]]))
        chosen = usable.iloc[order].drop_duplicates("key")
        at = np.searchsorted(keys, chosen["key"])
        probes[at, column] = chosen["probe"]
        for column_name, array in arrays.items():
            array[at, column] = chosen[column_name]
        counts = {"spare": len(usable) - len(chosen), "nameless": (rows["key"] < 0).sum()}
        facts.append(counts | rows[["reversed", "lost"]].sum().to_dict())
    labels = {"feature": text_column(genes.names).take(keys // len(terms))}
    if any(symbols := genes.symbols):
        labels["symbol"] = text_column(symbols).take(keys // len(terms))
    labels["term"] = text_column(terms).take(keys % len(terms))
    about = pd.DataFrame(facts, list(results))
    return Studies(results, match, pd.DataFrame(labels), about, ids, probes, **arrays)


def _merit(results: Mapping[str, Result], own: Mapping[str, pd.DataFrame], count: int) -> Floats:
    """Each probe's mean over the studies, so that one platform's batches choose the same."""
    sums, flat = np.zeros((3, count)), np.zeros(count, bool)
    for name, rows in own.items():
        for at, x in enumerate(
            [rows["effect"].notna(), rows["merit"], rows["spread"].rank(pct=True)]
        ):
            sums[at] += np.bincount(rows["probe"], x.where(rows["effect"].notna(), 0), count)
        flat[rows["probe"]] |= has_pooled_prior(results[name]) and not results[name].info.get(
            "trend"
        )
    merit, spread = sums[1:] / np.maximum(sums[0], 1)
    # A prior with no trend needs the chosen probes to vary as all do, but variance follows the
    # mean. So a probe's mean is ranked among those of like variance.
    alike = np.ceil(pd.Series(spread[flat]).rank(pct=True) * np.sqrt(flat.sum()) / 3)
    merit[flat] = pd.Series(merit[flat]).groupby(alike).rank(pct=True)
    return np.asarray(merit)
