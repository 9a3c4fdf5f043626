"""The subjects and times that a sheet's structure shows. `check` and `init` both go by this."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from permpipe.formats import vocabulary as words

_BEYOND_CHANCE = 12  # minus the logarithm of a probability, so that wide tables raise no alarm
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\2\d{4})([ T].*)?")
_MOST_VISITS = 60


def is_constant_within(column: pd.Series, groups: pd.Series) -> bool:
    return bool(column.groupby(groups).nunique().max() <= 1)


def same_split(a: pd.Series, b: pd.Series) -> bool:
    """Whether one only recodes the other, where both are known."""
    known = a.notna() & b.notna()
    alike = (pd.factorize(a[known])[0] == pd.factorize(b[known])[0]).all()
    return bool(alike and known.sum() * 2 > max(a.count(), b.count()))


def as_numbers(column: pd.Series) -> pd.Series | None:
    numbers = pd.to_numeric(column.dropna(), errors="coerce").astype(float)
    return numbers if np.isfinite(numbers).all() else None


def in_time_order(column: pd.Series) -> dict[str, float] | None:
    """The time of each level, the first first, if all are numbers or read like `pre` or `day 7`."""
    levels = column.dropna().drop_duplicates()
    if (numbers := as_numbers(levels)) is not None:
        return dict(sorted(zip(levels, numbers, strict=True), key=lambda x: x[1]))
    if not 2 <= len(levels) <= _MOST_VISITS:
        return None
    found = {x: when.time for x in levels if (when := words.occasion_in(x))}
    return dict(sorted(found.items(), key=lambda x: x[1])) if len(found) == len(levels) else None


def baseline_of(column: pd.Series) -> str | None:
    """The level that comes before any treatment, if one says so."""
    if (order := in_time_order(column)) is None:
        named = ((x, words.occasion_in(x)) for x in sorted(column.dropna().unique()))
        order = {x: when.time for x, when in named if when and when.time <= 0}
    return next((x for x, when in order.items() if when <= 0), None)


def is_time(column: pd.Series) -> bool:
    """By its name, or by dates or levels like `pre`. P1 and M2 may be a pig and a mouse."""
    if words.is_time_name(str(column.name)):
        return True
    levels = column.dropna().unique()
    if len(levels) and all(map(_DATE.fullmatch, levels[:100])):
        return True
    if len(levels) > _MOST_VISITS or words.is_subject_name(str(column.name)):
        return False
    if as_numbers(column) is not None:
        return False
    spelt_out = any(not (x[:1].upper() in "HMPWY" and x[1:].isdecimal()) for x in levels)
    order = in_time_order(column) if spelt_out else None
    return bool(order and len(set(order.values())) == len(order))  # not `ko_day1` and `wt_day1`


def may_be_time(column: pd.Series) -> bool:
    """Of what tells a subject's rows apart. Other words may be treatments, or places."""
    return is_time(column) or as_numbers(column) is not None


def subjects_in(
    sheet: pd.DataFrame, groups: Sequence[str], others: Sequence[str] = ()
) -> Iterator[str]:
    """Columns that say whose a row is, where some subjects have several. The likeliest first."""
    free = [x for x in sheet.columns if x not in (*groups, *others)]
    sizes = {name: column.value_counts() for name, column in sheet[free].items()}
    free = [x for x in free if 1 < len(sizes[x]) < sizes[x].sum() > len(sheet) / 2]
    unnamed = []
    for name in free:
        if not words.is_subject_name(name):
            unnamed.append(name)
            continue
        numbered = len(sizes[name]) > 6 and _is_serial(sheet[name])
        if numbered or is_regular(sizes[name]) or not words.may_be_measured(name):
            yield name
    unnamed = [x for x in unnamed if 4 <= len(sizes[x]) <= sizes[x].sum() / 1.3]
    unnamed = [x for x in unnamed if _holds_ids(sheet[x]) and not _has_other_role(sheet[x])]
    times = _possible_times(sheet) if unnamed else []
    # A subject's age may mark the same rows as its id.
    for name in sorted(unnamed, key=lambda x: (-len(sizes[x]), not _is_serial(sheet[x]))):
        if _is_followed(sheet, name, groups, times) or _is_replicated(sheet, name, groups):
            yield name


def _holds_ids(column: pd.Series) -> bool:
    numbers = as_numbers(column.drop_duplicates())
    return numbers is None or not (numbers % 1).any()


def _has_other_role(column: pd.Series) -> bool:
    name = str(column.name)
    named = words.is_quantity_name(name) or words.condition_score(name)
    return bool(named) or counts_replicates(column) or is_time(column)


def counts_replicates(column: pd.Series) -> bool:
    """By its name, or by levels like `rep 1`."""
    first = re.sub(r"\W*\d+$", "", str(column.get(column.first_valid_index(), "")))
    in_levels = first.lower().startswith("rep") and words.is_replicate_name(first)
    return in_levels or words.is_replicate_name(str(column.name))


def _is_serial(column: pd.Series) -> bool:
    """Like M01 and M02, or like 1 and 2."""
    parts = column.dropna().drop_duplicates().str.extract(r"^([^\W\d_]{0,10})[ _-]?(\d{1,15})$")
    if parts[1].isna().any() or parts[0].nunique() > 1:
        return False
    return bool(parts[0].iloc[0] or np.ptp(parts[1].astype(int)) < 1.5 * len(parts))


def is_regular(sizes: pd.Series) -> bool:
    """Whether most have one number of rows, as a plan gives and chance does not."""
    usual = sizes.value_counts()
    return bool(usual.index[0] > 1 and usual.iloc[0] >= 0.75 * len(sizes))


def _matches_by_chance(column: pd.Series) -> float:
    """The probability that two rows share their value."""
    sizes = column.value_counts().to_numpy(float)
    return float(sizes @ (sizes - 1) / max(sizes.sum() * (sizes.sum() - 1), 1))


def _names_rows(sheet: pd.DataFrame, names: Sequence[str]) -> bool:
    """But for a few rows that were entered twice."""
    rows = sheet[list(dict.fromkeys(names))].dropna()
    return bool(len(rows) * 2 > len(sheet) and rows.duplicated().mean() <= 0.02)


def _are_nested(sheet: pd.DataFrame, name: str, groups: Sequence[str]) -> bool:
    """Whether each value lies in one group, and each group has several."""
    cells = sheet[[name, *groups]].dropna().drop_duplicates()
    several = bool(groups) and len(cells) >= 2 * len(cells[list(groups)].drop_duplicates())
    return bool(several and cells[name].is_unique)


def _possible_times(sheet: pd.DataFrame) -> list[str]:
    return [str(name) for name, x in sheet.items() if x.nunique() > 1 and is_time(x)]


def _is_followed(sheet: pd.DataFrame, name: str, groups: Sequence[str], times: list[str]) -> bool:
    """Whether with a time it names each row, more surely than chance would have it."""
    sizes = sheet[name].value_counts()
    pairs, repeats = float(sizes @ (sizes - 1)) / 2, float(sizes.sum() - len(sizes))
    constant = 0.0
    if _are_nested(sheet, name, groups):
        constant = -repeats * math.log(max(_matches_by_chance(sheet[groups[0]]), 1e-9))
    for time in (x for x in times if x != name and _names_rows(sheet, [name, x])):
        # A time that is never the same twice names each row with any column. And a group may be
        # constant within a column because it was cut from it, as an age group is.
        avoided = pairs * _matches_by_chance(sheet[time])
        if sheet[[name, time]].dropna().duplicated().sum() * 20 > avoided:
            continue
        planned = is_regular(sizes) and sheet[time].nunique() <= 2 * sizes.max()
        if planned or avoided >= _BEYOND_CHANCE:
            return True
        if avoided * 3 >= _BEYOND_CHANCE and avoided + constant >= 2 * _BEYOND_CHANCE:
            return True
    return False


def _is_replicated(sheet: pd.DataFrame, name: str, groups: Sequence[str]) -> bool:
    """With no time: whether its values lie within the groups, or have the same rows in each."""
    sizes, serial = sheet[name].value_counts(), _is_serial(sheet[name])
    if not groups or len(sizes) < 6 or not (serial or is_regular(sizes)):
        return False
    if _are_nested(sheet, name, groups):
        named_alike = serial and as_numbers(sheet[name]) is None and sizes.mean() >= 2
        many = is_regular(sizes) and len(sizes) >= 10 and not is_a_crossing(sheet, name)
        return bool(named_alike or many or carries(sheet, name))
    cells = sheet.groupby([name, *groups]).size()
    crossed = len(cells) >= 0.9 * len(sizes) * len(sheet[list(groups)].dropna().drop_duplicates())
    return bool(crossed and is_regular(sizes) and cells.max() <= (3 if serial else 1))


def cluster_in(sheet: pd.DataFrame, group: str, others: Sequence[str] = ()) -> str | None:
    """A column that lies within the groups. It may be villages or cages, or only subtypes."""
    chance = math.log(max(_matches_by_chance(sheet[group]), 1e-9))
    for name in (x for x in sheet.columns if x not in (group, *others)):
        column, count = sheet[name], sheet[name].nunique()
        named = words.is_named(name, words.CLUSTER)
        if count < (4 if named else 6) or not count * 2 <= column.count() > len(sheet) / 2:
            continue
        if not named and (count - column.count()) * chance < _BEYOND_CHANCE / 2:
            continue
        if _has_other_role(column) or column.groupby(sheet[group]).nunique().min() < 2:
            continue
        # One who moved, or a slip of the hand, must not hide the clusters of a large trial.
        cells = sheet.groupby([name, group])[group].transform("size")
        stray = cells * 10 < sheet.groupby(name)[group].transform("size")
        if stray.mean() > 0.01 or not _are_nested(sheet[~stray], name, [group]):
            continue
        if named or not (is_a_crossing(sheet, name) or _is_cut_into(column, sheet[group])):
            return str(name)
    return None


def _is_cut_into(column: pd.Series, groups: pd.Series) -> bool:
    """Whether it is a measurement, such as a titre, and the groups are its ranges."""
    if (numbers := as_numbers(column)) is None:
        return False
    ranges = numbers.groupby(groups).agg(["min", "max"]).sort_values("min").to_numpy().ravel()
    counted = _is_serial(column) and column.value_counts().iloc[0] * 3 <= column.count()
    return not _holds_ids(column) or (not counted and bool((np.diff(ranges) >= 0).all()))


def is_a_crossing(sheet: pd.DataFrame, name: str) -> bool:
    """Whether it only spells out the combinations of other columns, as `ko_day1` does."""
    count = sheet[name].nunique()
    coarse = [x for x in sheet.columns if 1 < sheet[x].nunique() <= count / 2]
    coarse = [x for x in coarse if is_constant_within(sheet[x], sheet[name])]
    few = math.prod(sheet[x].nunique() for x in coarse) <= 4 * count
    return bool(len(coarse) > 1 and few and len(sheet[coarse].drop_duplicates()) >= count)


def carries(sheet: pd.DataFrame, subject: str) -> bool:
    """Whether a measurement such as an age stays the same in each subject's rows."""
    ids, count = sheet[subject], sheet[subject].nunique()
    varied = (
        x for name, x in sheet.items() if name != subject and max(4, count / 4) <= x.nunique()
    )
    return any(
        x.nunique() <= count
        and as_numbers(x) is not None
        and not (is_time(x) and not words.is_quantity_name(str(x.name)))
        and not _is_serial(x)
        and is_constant_within(x, ids)
        for x in varied
    )


def varies_within(sheet: pd.DataFrame, name: str, keys: Sequence[str]) -> bool:
    """In most of those who have several rows."""
    rows = sheet.groupby(list(keys))[name]
    return bool((rows.nunique()[rows.size() > 1] > 1).mean() > 0.5)


def time_of(
    sheet: pd.DataFrame, subject: Sequence[str], groups: Sequence[str], others: Sequence[str] = ()
) -> str | None:
    """What tells apart the rows of one subject and group, unless they are replicates."""
    keys = list(dict.fromkeys([*subject, *groups]))
    if not sheet.duplicated(keys).any():
        return None
    found = []
    for name in (x for x in sheet.columns if x not in (*keys, *others)):
        column, count = sheet[name], sheet[name].nunique()
        if count < 2 or column.count() * 2 <= len(sheet):
            continue
        if counts_replicates(column) or (words.is_serial_name(name) and not is_time(column)):
            continue
        timed, planned = is_time(column), count <= min(_MOST_VISITS, column.count() / 3)
        elapsed = not (timed or planned) and _starts_at_zero(sheet, name, keys)
        if not (timed or planned or elapsed) or not varies_within(sheet, name, keys):
            continue
        whole = _names_rows(sheet, [*keys, name])
        if timed and (whole or planned):
            # The planned visit comes before its date, and a number before a word for it.
            found.append((0, not whole, not planned, count, as_numbers(column) is None, name))
        elif whole and (elapsed or _is_each_ones(sheet, name, keys)):
            found.append((1, False, as_numbers(column) is None, count, False, name))
    return min(found)[-1] if found else None


def _starts_at_zero(sheet: pd.DataFrame, name: str, keys: Sequence[str]) -> bool:
    """Once for nearly each subject, as the days since its first visit do."""
    if (numbers := as_numbers(sheet[name])) is None or numbers.min() != 0:
        return False
    return bool(((numbers == 0).groupby([sheet[x] for x in keys]).sum() == 1).mean() > 0.9)


def _is_each_ones(sheet: pd.DataFrame, name: str, keys: Sequence[str]) -> bool:
    """Whether most subjects have most of its values, as they do with visits and not with scores."""
    return bool(sheet.groupby(list(keys)).size().median() >= 0.6 * sheet[name].nunique())
