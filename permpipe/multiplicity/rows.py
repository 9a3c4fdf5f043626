"""The rows of the results, and the options that are given by feature, row by row."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.containers import as_pandas
from permpipe.errors import InputError, listing, require_choice
from permpipe.multiplicity.classical import checked_weights

EQUIVALENT = "equivalent"
_TAILS = {"two_sided": (1.0, -1.0), "greater": (1.0, 1.0), "less": (-1.0, -1.0)}


class Tails(NamedTuple):
    """Each row's alternative. A statistic s scores max(up · s, down · s), and both are ±1."""

    up: Floats
    down: Floats

    def scores(self, values: Floats) -> Floats:
        """`values` has a row, or a number, for each of these."""
        return np.ascontiguousarray(np.maximum(self.up * values.T, self.down * values.T).T)

    def p(self, above: Floats, below: Floats) -> Floats:
        """From the chances of a statistic at least as large, and at least as small."""
        one_sided = np.where(self.up > 0, above, below)
        return np.where(
            self.up == self.down, one_sided, np.minimum(2 * np.minimum(above, below), 1)
        )

    def of_t(self, t: Floats, df: Floats) -> Floats:
        far = special.stdtr(df, -np.abs(t))
        return self.p(np.where(t > 0, far, 1 - far), np.where(t > 0, 1 - far, far))

    def of_z(self, z: Floats) -> Floats:
        return self.p(special.ndtr(-z), special.ndtr(z))

    def of(self, rows: Any) -> "Tails":
        return Tails(self.up[rows], self.down[rows])


@dataclass(frozen=True, eq=False)
class Rows:
    """A row is one test: a feature and a term."""

    labels: pd.DataFrame  # feature, term, n, note
    owner: Integers  # the number of each row's feature

    @cached_property
    def tested(self) -> Flags:
        return np.asarray(self.labels["note"].isna())

    def by_feature(self, argument: str, given: Any, default: Any) -> list[Any]:
        """From a list in the features' order, or a mapping from some of their names."""
        features = self.labels["feature"].groupby(self.owner).first().tolist()
        given = given if isinstance(given, Mapping) else as_pandas(given, argument)
        by_name = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
        if isinstance(given, Mapping) or by_name:
            named = {str(name): value for name, value in given.items()}
            if unknown := sorted(named.keys() - set(features)):
                raise InputError(
                    f"`{argument}` names {listing(unknown)}, not among the features.", argument
                )
            return [named.get(feature, default) for feature in features]
        if len(given := list(given)) != len(features):
            raise InputError(
                f"`{argument}` has {len(given):,} entries for {len(features):,} features. Give one "
                "for each, or give them by name.",
                argument,
            )
        return list(given)

    def sides(self, alternative: Any, *also: str) -> list[str]:
        """The alternative of each feature, which may `also` be one that has no tails."""
        names = [alternative] * (self.owner[-1] + 1)
        if isinstance(alternative, Iterable) and not isinstance(alternative, str):
            names = self.by_feature("alternative", alternative, "two_sided")
        for name in set(names):
            require_choice("alternative", name, (*_TAILS, *also))
        return names

    def tails(self, alternative: Any) -> Tails:
        """For every row, tested or not."""
        names = self.sides(alternative)
        alike = len(set(names)) == 1
        factors = np.broadcast_to(
            [_TAILS[x] for x in (names[:1] if alike else names)], (len(names), 2)
        )
        return Tails(*factors[self.owner].T)

    def weights(self, weights: Any) -> Floats | None:
        """For every row, tested or not."""
        if weights is None:
            return None
        values = self.by_feature("weights", weights, 1.0)
        return checked_weights(values, (len(values),))[self.owner]

    def tested_weights(self, weights: Any) -> Floats | None:
        found = self.weights(weights)
        return None if found is None else found[self.tested]
