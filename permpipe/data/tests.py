"""From a file of tests to clean records and their episodes."""

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.data.outcomes import read_outcomes
from permpipe.data.records import as_records
from permpipe.data.sources import NEW_EPISODE, TestsSource
from permpipe.errors import InputError, counted
from permpipe.formats.dates import parse_dates
from permpipe.formats.names import make_unique
from permpipe.formats.parsed_table import TEXT, ParsedTable
from permpipe.formats.registry import read_table
from permpipe.levels import meaning
from permpipe.notices import Notice, note, warning


def read(source: TestsSource, threads: int) -> Dataset:
    table = read_table(source.tests, source.format)
    names = {role: table.column(name, f"columns.{role}") for role, name in source.columns}
    if len(set(names.values())) < len(names):
        raise InputError("`columns` names one column twice. Give each of the three its own.")
    outcomes = read_outcomes(
        _results(table, names["result"], source),
        positive=source.positive,
        negative=source.negative,
        void=source.void,
        positive_below=source.positive_below,
        positive_above=source.positive_above,
        empty=source.empty,
        source=table.name,
        lines=table.lines,
    )
    valid, people = outcomes.valid, table.verbatim[names["person"]]
    for role, blank in (("person", people == ""), ("day", table.cells[names["day"]].isna())):
        for row in np.flatnonzero(blank & valid)[:1]:
            raise InputError(
                f"{table.place(row, names[role])}: this test has no {role}. Fill it in, or delete "
                "the row."
            )
    days, how = _days(table, names["day"], valid, source.date_format)

    # A day's tests are merged later, so that `where` can still choose among them.
    others = table.cells.drop(columns=list(names.values()))
    tests = pd.DataFrame({"person": people, "day": days, "result": outcomes.positive})
    tests[make_unique([*tests.columns, *others.columns])[3:]] = others
    tests = tests[valid].sort_values(list(tests.columns), ignore_index=True)
    records = as_records(tests["person"], tests["day"], tests["result"].to_numpy())
    given = source.new_episode
    rule = NEW_EPISODE if given is None else [item.model_dump() for item in given]
    episodes = records.describe(records.episodes(rule))
    first, last = records.label(records.day.min()), records.label(records.day.max())
    found = (
        f"{counted(len(records.names), 'person', 'people')} were tested from {first} to {last} "
        f"({how}), and had {counted(len(episodes), 'episode')}."
    )
    notes = [*outcomes.notes, *records.notes, note("episodes", found)]
    warnings = [*outcomes.warnings, *_serial_dates(days, table.name)]
    nobody = pd.DataFrame(index=pd.Index([], TEXT, name="sample"))
    return Dataset(
        kind="tests",
        source=table.name,
        values=nobody,
        sheet=nobody,
        lines=(),
        tables={"tests": tests, "episodes": episodes},
        notices=(*table.notices, *notes, *warnings),
        info={"new_episode": list(rule), "person_column": names["person"]},
    )


def _serial_dates(days: pd.Series, file: str) -> list[Notice]:
    """Day numbers that would be dates from 1990 to 2050 if a spreadsheet had written them."""
    if days.dtype.kind != "f" or not days.dropna().between(32_874, 54_789).all():
        return []
    first, last = parse_dates(pd.Series([str(days.min()), str(days.max())]), "excel")
    text = (
        f"The days in {file} look like a spreadsheet's serial dates, {first:%Y-%m-%d} to "
        f"{last:%Y-%m-%d}. To use them as dates, set `date_format: excel`."
    )
    return [warning("serial-dates", text)]


def _results(table: ParsedTable, name: str, source: TestsSource) -> pd.Series:
    """The reader takes `ND` and the like for missing, but here they can be results."""
    cells, written = table.cells[name], table.verbatim[name]
    meant = {"nd", *map(meaning, [*(source.positive or ()), *source.negative, *source.void])}
    restored = [text for text in written[cells.isna()].unique() if meaning(text) in meant]
    return cells.mask(written.isin(restored), written)


def _days(
    table: ParsedTable, name: str, valid: np.ndarray, date_format: str | None
) -> tuple[pd.Series, str]:
    """Day numbers or dates, and the words for which they were."""
    cells = table.cells[name].where(valid)
    strays = [row for row in table.strays(name) if valid[row]]
    compact = cells.dropna().str.fullmatch(r"(19|20)\d{6}").all()  # 20210403
    if date_format or compact or 2 * len(strays) > valid.sum():
        return parse_dates(cells, date_format, source=table.name, lines=table.lines), "dates"
    for row in strays[:1]:
        raise InputError(
            f"{table.place(row, name)}: {cells[row][:60]!r} is not a day number like the others. "
            "Correct the cell."
        )
    days = cells.astype(float)
    whole = (days.dropna() % 1 == 0).all()
    return days, "day numbers" if whole else "day numbers, rounded down to whole days"
