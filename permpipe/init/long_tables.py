"""Long tables that are known by their columns: assays, trial data sets and repeated tests."""

from typing import Any, NamedTuple

import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.data.long import CQ, tells_samples_apart, without_controls
from permpipe.data.outcomes import read_outcomes
from permpipe.data.sources import Long
from permpipe.design.diagnostics.censoring import censored_times
from permpipe.design.diagnostics.structure import (
    counts_replicates,
    is_time,
    varies_within,
)
from permpipe.design.diagnostics.suspicions import parameter_column, repeated_id
from permpipe.errors import InputError, listing
from permpipe.formats.grid.cells import InputFile
from permpipe.formats.names import first_like, is_like, plain_name
from permpipe.formats.registry import read_table
from permpipe.formats.vocabulary import PLACE, SCALE, SUBJECT, condition_score, is_control, is_named
from permpipe.init.columns import measurements, rater_column
from permpipe.init.question import Choices


class _Long(NamedTuple):
    """Patterns of names, as `plain_name` spells them."""

    kind: str
    sample: str
    features: tuple[str, ...]  # to try in turn
    value: str
    further: tuple[str, ...] = ()  # added to the sample in turn, until no value is there twice


_LONG = (
    _Long("matrix", "sample( ?id| name)?", ("assay", "olink ?id"), "npx", ("plate ?id",)),
    _Long("matrix", "r filename", ("pg proteingroups",), "pg quantity"),  # Spectronaut
    _Long("matrix", "run", ("protein group",), "pg maxlfq"),  # DIA-NN
    _Long(  # Skyline
        "matrix",
        "replicate( name)?",
        ("molecule( name)?|peptide( modified sequence| sequence)?",),
        "(total |normalized )?area",
    ),
    _Long("matrix", "sample( ?id| name)?", ("(target|detector|gene|assay)( name)?",), CQ),  # qPCR
    # CDISC's ADaM and SDTM
    _Long("table", "usubjid", ("paramcd",), "aval", ("avisit", "atpt", "visit", "adt")),
    _Long("table", "usubjid", ("..testcd",), "..stresn", ("visit", "..tpt", "..pos", "..dtc")),
    _Long("table", "usubjid", ("..testcd",), "..stresc", ("visit",)),
    _Long(
        "table",
        "record",
        ("field name",),
        "value",
        ("redcap event name", "event id", "redcap repeat instance"),
    ),
    _Long(
        "matrix",
        "sample( ?id| name)?",
        ("gene( ?id| name| symbol)?|probe|protein|feature|metabolite|target( name)?",),
        "value|expression|counts?|intensity|abundance",
    ),
    _Long(
        "table",
        f"sample( ?id)?|{SUBJECT}",
        ("variable|analyte|assay|parameter|marker|biomarker|cytokine",),
        "value|result|concentration",
        ("visit|time ?point|time|day|week",),
    ),
)
# Columns of reports that have many rows for one protein in one run.
_PARTS = (
    ("r (filename|condition)", "f peakarea|fg quantity|eg totalquantity.*"),  # Spectronaut
    ("run", "precursor quantity"),  # DIA-NN
    ("raw file", "modified sequence"),  # MaxQuant's evidence
    ("bioreplicate", "precursorcharge"),  # MSstats
)
_DAY = r"((test|swab|sample|collection|study) ?)?(date|day)( ?index)?"
_RESULT = r"((test|pcr|swab) ?)?result|pcr"
_CT = r"c[tq]( ?value| ?t\d)?"
_LOAD = r"copies|viral ?load"


def detect_long_table(file: InputFile, header: list[str]) -> tuple[str, dict[str, Any]] | None:
    """The kind of dataset and its `long`, with the fewest columns that tell rows apart."""
    for known in _LONG:
        sample, value = first_like(header, known.sample), first_like(header, known.value)
        features = [x for pattern in known.features if (x := first_like(header, pattern))]
        if not (sample and value and features):
            continue
        table = read_table(file.path, file.options)
        table = without_controls(table, Long(sample=(sample,), feature=(features[0],), value=value))
        cells = table.verbatim
        # ADaM has a score of one parameter in this layout too. A censored time is no such value.
        least = 1 if known.value == "aval" else 2
        if cells[sample].is_unique or cells[features[0]].nunique() < least or "CNSR" in cells:
            continue
        if known.value == "..stresn" and table.cells[value].isna().all():
            continue
        further = [x for pattern in known.further if (x := first_like(header, pattern))]
        if known.value == CQ:
            return known.kind, _wells(cells, sample, features[0], value)
        tries = [([sample, *further[:n]], x) for n in range(len(further) + 1) for x in features]
        # If none fits, reading the last gives the error that names the rows.
        ids, feature = next(
            (x for x in tries if _one_value_each(cells, [*x[0], x[1]], value)), tries[-1]
        )
        if len(ids) == 1 and known.kind == "table" and further and cells[further[0]].nunique() > 1:
            ids = [sample, further[0]]
        return known.kind, _long_key(ids, feature, value)
    for patterns in _PARTS:
        if all(found := [first_like(header, x) for x in patterns]):
            raise InputError(
                f"{file.path.name} has a row for each precursor or fragment in each run, by its "
                f"columns {listing(found)}. permpipe does not sum them up into proteins. Export "
                "the program's table of proteins."
            )
    return None


def _long_key(ids: list[str], feature: str, value: str) -> dict[str, Any]:
    return {"sample": ids if len(ids) > 1 else ids[0], "feature": feature, "value": value}


def _wells(cells: pd.DataFrame, sample: str, target: str, value: str) -> dict[str, Any]:
    """Wells of one sample and target are replicates, unless a condition or a time differs."""
    ids = [sample]
    for name in (x for x in cells.columns if x != target and tells_samples_apart(x)):
        if cells.groupby([*ids, target])[name].nunique().max() > 1:
            ids.append(name)
    return _long_key(ids, target, value) | {"replicates": "mean"}


def pooled_parameters(dataset: Dataset, choices: Choices) -> dict[str, Any] | None:
    """`long` for a table of any other names in which each subject has a row for each parameter."""
    sheet = dataset.sheet
    subject = repeated_id(sheet, ())
    if not subject or censored_times(sheet) or sheet[subject].isna().any():
        return None
    within = [x for x in sheet.columns if x != subject and varies_within(sheet, x, [subject])]
    times = sorted((x for x in within if is_time(sheet[x])), key=lambda x: sheet[x].nunique())
    spread = sheet.groupby(subject).nunique().max()
    varying = [x for x in measurements(dataset, [subject])[0] if spread[x] > 1 and x not in times]
    value = max(varying, key=lambda x: sheet[x].nunique(), default=None)
    if value is None:
        return None
    parameters = [parameter_column(sheet, subject, times)]
    # With several measurements in each row, the rows are rather occasions or places.
    if len(varying) == 1 and sheet.duplicated([subject, *times[:1]]).any():
        worded = (x for x in within if x not in (*times, *dataset.values))
        # Within a visit, words are no times. A test of each is right whatever else they mean.
        asked, in_visits = choices.repeats == "separate", times and not choices.repeats
        parameters += [
            x
            for x in worded
            if asked or is_named(x, SCALE) or (in_visits and _has_no_role(dataset, x))
        ]
    kept = {plain_name(x) for x in (rater_column(sheet), choices.group) if x}
    for parameter in (x for x in parameters if x and plain_name(x) not in kept):
        for ids in ([subject, *times[:n]] for n in range(len(times) + 1)):
            if _one_value_each(sheet, [*ids, parameter], value):
                return _long_key(ids, parameter, value)
    return None


def _has_no_role(dataset: Dataset, name: str) -> bool:
    column = dataset.sheet[name]
    treated = condition_score(name) == 2 or any(map(is_control, column.dropna().unique()))
    technical = counts_replicates(column) or name in dataset.batch_columns
    return not (treated or technical or is_named(name, PLACE))


def _one_value_each(cells: pd.DataFrame, keys: list[str], value: str) -> bool:
    return not cells[[*keys, value]].drop_duplicates().duplicated(keys).any()


def detect_test_records(
    file: InputFile, header: list[str], rows: list[list[str]]
) -> dict[str, Any] | None:
    """The keys of a `tests` dataset, if people were tested again and again for one thing."""
    person, day = first_like(header, SUBJECT), first_like(header, _DAY)
    result = first_like(header, _RESULT, _CT, _LOAD)
    if not (person and day and result):
        return None
    if len({row[header.index(person)] for row in rows}) * 3 > len(rows) and len(rows) < 190:
        return None
    table = read_table(file.path, file.options)
    if table.verbatim[person].nunique() * 3 > len(table.lines):
        return None
    keys = {"tests": file.path, "columns": {"person": person, "day": day, "result": result}}
    if is_like(result, _CT):
        return keys | {"positive_below": 40}
    if is_like(result, _LOAD):
        return keys | {"positive_above": 0}
    try:
        read_outcomes(table.cells[result])
    except InputError:
        return None
    return keys
