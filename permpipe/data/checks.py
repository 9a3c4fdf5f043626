"""Signs that what was read is not what the user thinks. Each is a warning, and changes nothing."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from permpipe.data.quality import sample_correlation
from permpipe.engine.arrays import Floats
from permpipe.errors import counted, listing
from permpipe.formats.names import plain_name
from permpipe.notices import Notice, warning

_STATISTIC = re.compile(
    r"log ?2? ?(fc|fold ?change)|fold ?change|ave ?expr|log ?cpm|base ?mean|lfc ?se|stat"
    r"|avg log2?fc"
)
_P_VALUE = re.compile(r"(adj )?[pq] ?val(ue)?( adj)?|p ?adj(ust(ed)?)?|fdr|p")
_CODES: tuple[int, ...] = (-9999, -999, -888, -777, -666, -99, -98, -88, -77, -9)
_CODES += (77, 88, 99, 777, 888, 998, 999, 7777, 8888, 9999, 77777, 99999, 999999)
_OF_A_FEATURE = re.compile(
    r"counts?|length|number|num|mean|basemean|average|avg|median|sum|sd|stdev|cv|score|coverage"
    r"|peptides|isoforms?|exons?|transcripts|mass|mw|gc|pvalue|padj|fdr|logfc"
)
_FEW_FEATURES = 20  # with fewer, samples may look alike or unlike by chance
_ENOUGH_CELLS = 200_000


def results_table(file: str, columns: Iterable[str]) -> Notice | None:
    names = {x: plain_name(x) for x in columns}
    effects = [x for x, plain in names.items() if _STATISTIC.fullmatch(plain)]
    p_values = [x for x, plain in names.items() if _P_VALUE.fullmatch(plain)]
    if not effects or not p_values:
        return None
    return warning(
        "results-as-matrix",
        f"{file} looks like the results of an analysis, by its columns "
        f"{listing([*effects, *p_values])}. permpipe needs each sample's own values: use the "
        "matrix that went into that analysis, or list these columns under `annotation_columns`.",
    )


def _some_features(values: Floats) -> Floats:
    step = max(1, values.shape[1] // max(400, _ENOUGH_CELLS // len(values)))
    return np.where(np.isfinite(values[:, ::step]), values[:, ::step], np.nan)


def _cells(values: Floats) -> Floats:
    some = _some_features(values)
    return some[~np.isnan(some)]


def copied_samples(names: Sequence[str], values: Floats) -> Iterator[Notice]:
    alike: dict[bytes, list[int]] = {}
    glances = [hashlib.sha256(sample.tobytes()).digest() for sample in _some_features(values)]
    seen = Counter(glances)
    for at in (at for at, glance in enumerate(glances) if seen[glance] > 1):
        alike.setdefault(hashlib.sha256(values[at].tobytes()).digest(), []).append(at)
    copies = [
        " = ".join(names[at] for at in group)
        for group in alike.values()
        if len(group) > 1 and len(np.unique(values[group[0]])) >= 10
    ]
    if copies:
        yield warning(
            "copied-samples",
            f"Some samples have identical values: {listing(copies, 5)}. They count as separate "
            "samples, which makes p-values too small. Keep one of each.",
        )


def _agreement(values: Floats) -> Floats:
    """How well each sample's order of the features follows the usual one."""
    ranks = pd.DataFrame(values.T).rank(pct=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(ranks.corrwith(ranks.median(axis=1)).fillna(0), float)


def unlike_in_name(names: Sequence[str], values: Floats) -> list[str]:
    """Columns that are not named as the samples are, and whose names or values bear that out."""
    shapes = [frozenset(re.findall(r"[^\W\d_]+", plain_name(x))) for x in names]
    seen = Counter(word for shape in shapes for word in shape)
    numbered = [bool(re.search(r"\d", x)) for x in names]
    # A word that many share says what was measured, as in `a_count` and `b_count`.
    telling = {x for x in seen if _OF_A_FEATURE.fullmatch(x) and seen[x] * 3 <= len(names)}
    named = [bool(x & telling) for x in shapes]
    alone = [not x and sum(numbered) >= 0.7 * len(names) for x in numbered]
    odd = np.logical_or(named, alone)
    if not odd.any() or (~odd).sum() < max(3, odd.sum()):
        return []
    follows = _agreement(_some_features(values))
    apart = (1 - follows > 5 * (1 - follows[~odd].min())) & (follows < 0.6)
    telling = {x for x in telling if not _names_a_group(x, names)}
    sure = (odd & apart) | (np.array([bool(x & telling) for x in shapes]) & ~np.array(numbered))
    return [name for name, x in zip(names, sure, strict=True) if x]


def _names_a_group(word: str, names: Sequence[str]) -> bool:
    """As GC does in `GC_a` and `GC_b`, or in `GC_spleen` beside `naive_spleen`."""
    split = [re.findall(r"[^\W\d_]+|\d+", plain_name(x)) for x in names]
    own = [x for x in split if word in x]
    if len(own) < 2:
        return False
    counted_off = sum(len(x[-1]) == 1 or x[-1].isdecimal() for x in own) * 2 >= len(own)
    ends = {tuple(x[1:]) for x in split if not any(map(_OF_A_FEATURE.fullmatch, x))}
    return counted_off or all(x[0] == word and tuple(x[1:]) in ends for x in own)


def odd_samples(names: Sequence[str], values: Floats, *, vouched: bool) -> Iterator[Notice]:
    """Columns that are no samples, unless a sheet has `vouched` for them; and mixed scales."""
    some = _some_features(values)
    full = (~np.isnan(some)).sum(1) >= _FEW_FEATURES
    if full.sum() < 2:
        return
    some, ids = some[full], np.array(names, object)[full]
    low, lower, median, upper, high = np.nanquantile(some, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    odd = np.zeros(len(some), bool)
    if not vouched and len(some) >= 4:
        follows = _agreement(some)
        far = (lower > np.median(high)) | (upper < np.median(low))
        odd = (follows < 0.4) & (far | (np.median(follows) > 0.9))
        odd &= odd.sum() * 2 < len(odd)
        odd |= np.isin(ids, unlike_in_name(ids.tolist(), some))
    if odd.any():
        yield warning(
            "columns-unlike-samples",
            f"The values of {listing(ids[odd], 8)} are unlike those of the other columns. If these "
            "describe the features and are no samples, list them under `annotation_columns`.",
        )
    linear = ~odd & (high > 100)
    logged = ~odd & (np.nanmax(some, axis=1) <= 30) & (median > 0)
    if linear.any() and logged.any() and np.median(high[linear]) > 20 * np.median(high[logged]):
        few, many = sorted((linear, logged), key=np.sum)
        spans = [f"{median[x].min():.3g} to {median[x].max():.3g}" for x in (few, many)]
        yield warning(
            "mixed-scales",
            f"The samples are on different scales: {listing(ids[few], 8)} have medians of "
            f"{spans[0]}, and {counted(int(many.sum()), 'other')} of {spans[1]}. Some may be "
            "logged and some not. Put them on one scale.",
        )


def _codes_in(cells: Floats) -> dict[float, int]:
    """Usual codes for missing that recur, and lie far outside all the other values."""
    coded = np.isin(cells, _CODES)
    rest = cells[~coded]
    if not coded.any() or len(np.unique(rest)) < 2 or len(rest) < 5:
        return {}
    low, high = rest.min(), rest.max()
    found = zip(*(x.tolist() for x in np.unique(cells[coded], return_counts=True)), strict=True)
    return {
        code: count
        for code, count in found
        if (code < 0 <= low or max(low - code, code - high) > high - low)
        and (count > 1 or code <= -99 or code > max(998, 3 * high))
    }


def _code_warning(file: str, where: str, codes: Iterable[float]) -> Notice:
    listed = ", ".join(f'"{code:g}"' for code in sorted(set(codes)))
    return warning(
        "codes-for-missing",
        f"{file} has values far from all the others that look like codes for missing: {where}. "
        f"They count as measurements. If they are codes, set `format.missing` to `[NA, {listed}]`.",
    )


def codes_in_table(file: str, values: pd.DataFrame) -> Iterator[Notice]:
    found = {
        name: x for name, column in values.items() if (x := _codes_in(column.dropna().to_numpy()))
    }
    places = [
        f"{code:g} in {counted(count, 'cell')} of {name!r}"
        for name, codes in found.items()
        for code, count in codes.items()
    ]
    where = ", ".join(places[:8]) + (f" and {len(places) - 8} more" if len(places) > 8 else "")
    if found:
        yield _code_warning(file, where, (x for y in found.values() for x in y))


def codes_in_matrix(file: str, values: Floats) -> Iterator[Notice]:
    codes = _codes_in(_cells(values))
    totals = {code: sum(int((sample == code).sum()) for sample in values) for code in codes}
    where = ", ".join(f"{code:g} in {counted(count, 'cell')}" for code, count in totals.items())
    if codes:
        yield _code_warning(file, where, codes)


def points_for_thousands(file: str, values: Floats) -> Iterator[Notice]:
    """Whole numbers up to 999, and past them only numbers like 2.077."""
    cells = _cells(values)
    broken = cells[cells % 1 != 0]
    if not 0 < len(broken) < 0.9 * len(cells) or not 500 < cells.max() < 1000 or broken.min() < 1:
        return
    thousands = (broken * 1000).round(6)
    if (thousands % 1).any() or not (thousands % 10).any() or np.median(broken) > 20:
        return
    yield warning(
        "point-for-thousands",
        f"{file} has whole numbers up to 999, and others like {broken[0]:.3f}, which are read as "
        "fractions. If their point separates thousands, set `decimal: comma` in `format`.",
    )


def zeros_among_logs(values: Floats) -> Iterator[Notice]:
    cells = _cells(values)
    rest = cells[cells != 0]
    if len(rest) < 50 or len(cells) - len(rest) < 2 or rest.min() < max(3, 2 * rest.std()):
        return
    zeros = sum(int((sample == 0).sum()) for sample in values)
    yield warning(
        "zeros-among-logs",
        f"{counted(zeros, 'cell')} are exactly 0, far below all the others, which begin at "
        f"{rest.min():.3g}. They count as values. If 0 means not measured, set "
        '`format: {missing: [NA, "0"]}`.',
    )


def look_like_ratios(values: Floats) -> Notice | None:
    """Positive, about 1, and skewed to the right, but even once they are logged."""
    cells = _cells(values)
    if len(cells) < 100 or cells.min() <= 0:
        return None
    low, median, high = np.quantile(cells, [0.025, 0.5, 0.975])
    skewed = high - median > 1.5 * (median - low) > 0
    if not (
        skewed and 0.7 < median < 1.4 and 0.5 < np.log(high / median) / np.log(median / low) < 2
    ):
        return None
    return warning(
        "unlogged-ratios",
        f"The values look like unlogged ratios: all are positive, their median is {median:.3g}, "
        "and they are skewed to the right. They were not logged. Set `normalize.log2` to true or "
        "false to settle it.",
    )


def depths_in_words(totals: pd.Series) -> str:
    return (
        f"from {totals.min():,.0f} ({totals.idxmin()}) to {totals.max():,.0f} ({totals.idxmax()})"
    )


def uneven_depths(totals: pd.Series) -> Iterator[Notice]:
    """For counts that are tested as they are."""
    if totals.max() > 1.2 * totals.min():
        yield warning(
            "uneven-depths",
            "The values look like counts, and are not corrected for depth. The samples' totals run "
            f"{depths_in_words(totals)}, which can pass for a change in every feature. Set "
            "`normalize: {method: tmm}`.",
        )


def gaps_in_counts(values: pd.DataFrame) -> Notice:
    samples, features = np.nonzero(values.isna().to_numpy())
    return warning(
        "gaps-in-counts",
        f"The values look like counts, but {values.columns[features[0]]!r} is missing in sample "
        f"{values.index[samples[0]]!r} ({counted(len(samples), 'such cell')} in all), and `tmm` "
        "needs every count. Fill each in, with 0 if there were no reads, or remove its feature. "
        "Then set `normalize: {method: tmm}`.",
    )


def equal_totals(values: Floats) -> Iterator[Notice]:
    """For what is given to `tmm`, before any feature is dropped."""
    totals = values.sum(1)
    if totals.max() < 1.001 * totals.min() and any((x % 1).any() for x in values):
        yield warning(
            "normalized-already",
            "Every sample has the same total, so these values are normalised already, as TPM "
            "are. `tmm` is meant for raw counts.",
        )


def outliers(values: pd.DataFrame, *parts: pd.Index) -> Iterator[Notice]:
    """The `parts` of a merge are searched too, since their differences could hide a sample."""
    searched = (x for x in chain((values.loc[x] for x in parts), [values]) if min(x.shape) > 2)
    if odd := list(dict.fromkeys(y for x in searched for y in sample_correlation(x)[1])):
        yield warning(
            "outlying-samples",
            f"These samples correlate unusually little with the rest: {listing(odd)}. "
            "They were kept; to drop them, take them out of the sample sheet.",
        )


def single_cells(names: Sequence[str], values: Floats) -> Iterator[Notice]:
    barcodes = len(names) >= 100 and all(re.search("[ACGT]{12}", x) for x in names)
    if not barcodes and (len(values) < 500 or (_cells(values) == 0).mean() < 0.7):
        return
    sign = "that are named by barcodes" if barcodes else "that are mostly zeros"
    yield warning(
        "single-cells",
        f"{counted(len(values), 'sample')} {sign} look like single cells. Cells of "
        "one subject are not independent, which makes p-values far too small. Sum each subject's "
        "cells first.",
    )
