"""Samples' totals that go with what is tested.

Left in the values, they shift every feature. That is looked for in the values as they are tested,
so it does not matter what those were taken for, or who logged them.

In counts, normalising does not remove all of it: the logarithm of a small count is biased by the
depth, however the samples are scaled. The bias is slight for one gene, but all weak genes share it,
so large studies and tests of sets find it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd
from scipy import special

from permpipe.design.blocks import Blocks
from permpipe.design.linear import orthonormal, residuals
from permpipe.design.samples import Samples
from permpipe.design.variables import MOST_CODES
from permpipe.engine.arrays import Floats, Integers
from permpipe.notices import Notice, warning

SMALL_PANEL = 50  # features, fewer than which may well move as one
_FEWEST_FEATURES = 8  # fewer go the same way by chance
_MOST_FEATURES = 2000  # that are looked at
_CLEAR_SHIFT = 0.25  # in log2, about a fifth
_UNCORRECTED = (
    "That alone can make every feature a discovery. Unless most do change, set "
    "`normalize.method`: `tmm` for raw counts, and else `median`."
)
_IN_A_PANEL = (
    "So few features may really change together. But if the samples differ in depth or loading, "
    "every discovery may be false: then set `normalize.method`, to `tmm` for raw counts and else "
    "to `median`."
)
_LOW_COUNTS = (
    "Normalising leaves low counts biased by depth, so weakly expressed genes, and above all sets "
    "of them, can pass for a finding. Thin the counts to one depth, or trust only well expressed "
    "genes."
)


@dataclass(frozen=True)
class _Term:
    name: str
    columns: Floats
    basis: Floats  # of what the columns add to `blocks` and `fitted`
    blocks: Blocks
    fitted: Floats

    def p(self, values: Floats) -> float:
        """Of the F test that one number for each sample does not go with the term."""
        left = residuals(values[:, None], None, self.blocks, self.fitted)[:, 0]
        along, terms = self.basis @ (self.basis.T @ left), self.basis.shape[1]
        df = len(left) - self.blocks.count - self.fitted.shape[1] - terms
        if df < 1:
            return 1.0
        f = along @ along / terms / max(np.sum((left - along) ** 2) / df, 1e-20)
        return float(special.fdtrc(terms, df, f))

    def span(self, values: Floats) -> float:
        slopes = np.linalg.lstsq(self.basis.T @ self.columns, self.basis.T @ values, rcond=1e-8)[0]
        return float(np.ptp(self.columns @ slopes))


def depth_warnings(
    samples: Samples,
    tested: Sequence[str],
    used: Sequence[str],
    blocks: Sequence[pd.DataFrame] = (),
) -> Iterator[Notice]:
    """For each tested column, and for their combinations, given the other columns `used`.

    `blocks` has the subjects or the strata, the finest first.
    """
    if samples.dataset.kind == "matrix":
        terms = list(_terms(samples.sheet, tested, used, blocks))
        for text in islice(chain(_shifts(samples, terms), _library_sizes(samples, terms)), 1):
            yield warning("depth-confounded", text)


def _shifts(samples: Samples, terms: list[_Term]) -> Iterator[str]:
    """Real effects are in a part of the features, or go both ways."""
    if not terms or (values := _some_features(samples)).shape[1] < _FEWEST_FEATURES:
        return
    centred = values - values.mean()
    # The lower half may be only background, but a small panel has no features to spare.
    strong = centred.loc[:, values.mean().rank() > min(values.shape[1] / 2, values.shape[1] - 20)]
    advice = _IN_A_PANEL if samples.dataset.values.shape[1] < SMALL_PANEL else _UNCORRECTED
    scores = np.nan_to_num((strong / strong.std()).to_numpy(), posinf=0, neginf=0)
    # Four in five, and nearly a standard error of that share.
    level, most = scores.mean(1), 0.8 + 0.3 / np.sqrt(scores.shape[1])
    # Where many features do change, a shift leaves some going the other way, but shows in medians.
    medians = centred.median(axis=1).fillna(0).to_numpy()
    many_logs = values.shape[1] >= 4 * SMALL_PANEL and values.max().median() < 50
    for term in terms:
        p, share = term.p(level), np.mean(level @ term.basis @ (term.basis.T @ scores) > 0)
        shift = term.span(np.median(term.basis @ (term.basis.T @ centred.fillna(0).to_numpy()), 1))
        if p <= 0.05 and share >= (most if p <= 0.01 else 0.9):
            sign = f"{share:.0%} of the stronger features move the same way"
        elif many_logs and term.p(medians) <= 0.01 and shift >= _CLEAR_SHIFT:
            sign = f"the median feature moves by {shift:.2g}"
        else:
            continue
        yield f"The samples' totals go with {term.name}: {sign} along it. {advice}"


def _library_sizes(samples: Samples, terms: list[_Term]) -> Iterator[str]:
    if (libraries := samples.dataset.tables.get("libraries")) is None:
        return
    sizes = libraries.set_index("sample")["size"].loc[samples.sheet.index].to_numpy(float)
    depth = np.log(np.maximum(sizes, 1))
    corrected = samples.dataset.info.get("normalization", "none") != "none"
    for term in terms:
        p, fold = term.p(depth), np.exp(term.span(depth))
        # A slight difference in a large study, or a chance one in a small study, is no alarm.
        if p <= 0.05 and fold >= (1.25 if p <= 0.01 else 1.5):
            yield (
                f"The library size goes with {term.name}, along which it differs {fold:.1f}-fold. "
                + (_LOW_COUNTS if corrected else _UNCORRECTED)
            )


def _some_features(samples: Samples) -> pd.DataFrame:
    """Of those that vary, and that most samples have."""
    values = samples.dataset.values
    some = values.iloc[:, :: max(1, values.shape[1] // _MOST_FEATURES)].loc[samples.sheet.index]
    some = some.where(some.abs() < 1e100)
    return some.loc[:, (some.count() * 2 > len(some)) & (some.max() > some.min())]


def _terms(
    sheet: pd.DataFrame, tested: Sequence[str], used: Sequence[str], blocks: Sequence[pd.DataFrame]
) -> Iterator[_Term]:
    """Each within the finest blocks in which it varies."""
    others = [_columns(sheet[[x]]) for x in used if x not in tested]
    nuisance = np.hstack([np.empty((len(sheet), 0)), *others])
    for names in [[x] for x in tested] + [list(tested)] * (len(tested) > 1):
        columns = _columns(sheet[names])
        for codes in [*map(_codes, blocks), np.zeros(len(sheet), int)]:
            within = Blocks(codes)
            fitted = orthonormal(nuisance, within)
            if (basis := orthonormal(columns, within, fitted)).shape[1]:
                yield _Term(" and ".join(names), columns, basis, within, fitted)
                break


def _columns(table: pd.DataFrame) -> Floats:
    """A measurement as it is, and else an indicator of each combination of values."""
    numbers = pd.to_numeric(table.iloc[:, 0], errors="coerce").to_numpy(float, na_value=np.nan)
    if table.shape[1] == 1 and np.isfinite(numbers).all() and len(set(numbers)) > MOST_CODES:
        return numbers[:, None]
    codes = _codes(table)
    return np.asarray(codes[:, None] == np.arange(codes.max() + 1), float)


def _codes(table: pd.DataFrame) -> Integers:
    each = [pd.factorize(column)[0] for _, column in table.items()]
    return np.unique(each, axis=1, return_inverse=True)[1].ravel()
