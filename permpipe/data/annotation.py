"""Gene symbols for features, from columns beside the values or from a table of their own."""

import re
from collections.abc import Iterator, Mapping, Sequence

from permpipe.data.sources import ArraySource, MatrixSource
from permpipe.errors import InputError, counted, listing
from permpipe.formats import registry
from permpipe.formats.feature_ids import find_ids
from permpipe.formats.names import first_like, is_like, plain_name
from permpipe.formats.parsed_matrix import Matrix
from permpipe.notices import Notice, note, warning

_SYMBOL_NAMES = (
    r"((entrez ?)?gene|hgnc|mgi|official|approved) ?symbols?",
    r"symbols?",
    r"external gene name|ilmn gene",
    r"gene assignment",
    r"genes?|gene ?names?",
    r".* symbols?",
    r"feature name|assay",
)
_TITLE_NAMES = (r"gene title|description|definition",)
_ENTREZ_NAMES = (r"(entrez|ncbi) ?(gene)? ?(id)?s?", r"locus ?link( ?id)?", r"(pr )?gene ?id")
_NO_SYMBOL = {"", "---", "-", "NA", "na", "N/A", "#N/A", "null", "NULL"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mrz|mär|okt|dez)"
_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}([-. ]+\d{{2,4}})?|{_MONTH}[- ]\d\d"
    r"|\d{4}-\d\d-\d\d( 00:00:00)?|\d\d?[/.]\d\d?[/.](19|20)?\d\d",
    re.IGNORECASE,
)


def _entrez_ids(columns: Mapping[str, Sequence[str]]) -> list[str] | None:
    """From the column that has them. Several for one feature are joined by `///`.

    `Gene ID` is Entrez's in GEO, but elsewhere often Ensembl's, so the cells must be numbers.
    """
    for name in (x for pattern in _ENTREZ_NAMES for x in columns if is_like(x, pattern)):
        cells = [x for x in columns[name] if x not in _NO_SYMBOL]
        if sum(bool(re.fullmatch(r"\d[\d/;, ]*(\.0)?", x)) for x in cells) * 2 > len(cells):
            return ["///".join(re.findall(r"(?<![\d.])\d+", x)) for x in columns[name]]
    return None


def _symbols_in(column: str, cells: Sequence[str]) -> list[str]:
    """Several for one feature are joined by `///`, as in GEO."""
    if plain_name(column) == "gene assignment":  # accession // symbol // title /// ...
        entries = ([x.split("//") for x in cell.split("///")] for cell in cells)
        found = (dict.fromkeys(x[1].strip() for x in entry if len(x) > 1) for entry in entries)
        cells = ["///".join(symbols) for symbols in found]
    return ["" if cell in _NO_SYMBOL else cell for cell in cells]


def annotation_beside(matrix: Matrix, source: MatrixSource) -> dict[str, list[str]]:
    """The text beside the values, with its gene symbols under `symbol` and ids under `entrez`."""
    annotation = dict(matrix.annotation)
    chosen = first_like(annotation, *_SYMBOL_NAMES)
    if source.symbol_column is not None and source.annotation is None:
        wanted = plain_name(source.symbol_column)
        chosen = next((x for x in annotation if plain_name(x) == wanted), None)
        if chosen is None:
            raise InputError(
                f"`symbol_column`: {matrix.name} has no column of text called "
                f"{source.symbol_column!r}. Correct the name, or add an `annotation` file."
            )
    if chosen is not None:
        symbols = _symbols_in(chosen, annotation.pop(chosen))
        annotation.pop("symbol", None)
        annotation = {"symbol": symbols, **annotation}
    if entrez := _entrez_ids(annotation):
        annotation["entrez"] = entrez
    return annotation


def read_annotation(
    source: ArraySource, features: Sequence[str], platforms: Sequence[str]
) -> tuple[dict[str, list[str]], list[Notice]]:
    """From the `annotation` file: `symbol`, `description` and `entrez` for each feature."""
    assert source.annotation is not None
    table = registry.read_annotation(source.annotation, source.annotation_format, platforms)
    wanted = set(features) - {""}
    cells = {str(name): column.tolist() for name, column in table.verbatim.items()}
    found = {name: find_ids(wanted, column) for name, column in cells.items()}
    key = max(found, key=lambda name: len(found[name]))
    known = found[key]
    unlike = (
        f"the matrix has {listing([x for x in features if x not in known][:3])}, and column "
        f"{key!r} has {listing(sorted(set(cells[key]) - {'', *known.values()})[:3]) or 'no others'}"
    )
    if not known:
        raise InputError(
            f"No column of {table.name} holds the matrix's feature ids: {unlike}. It may "
            "describe another platform."
        )
    others = [name for name in cells if name != key]
    given = source.symbol_column
    chosen = table.column(given, "symbol_column") if given else first_like(others, *_SYMBOL_NAMES)
    if chosen is None and len(others) != 1:
        raise InputError(
            f"{table.name} has no column that is named like gene symbols. Choose one under "
            f"`symbol_column`: {listing(others, 20)}."
        )
    chosen = chosen or others[0]
    ids = [known.get(x, "") for x in features]
    columns = {"symbol": _looked_up(ids, cells[key], _symbols_in(chosen, cells[chosen]))}
    if title := first_like(others, *_TITLE_NAMES):
        columns["description"] = _looked_up(ids, cells[key], cells[title])
    if entrez := _entrez_ids(cells):
        columns["entrez"] = _looked_up(ids, cells[key], entrez)
    named = sum(map(bool, columns["symbol"]))
    text = (
        f"Its column {key!r} lists {len(known):,} of {counted(len(wanted), 'feature id')}, and "
        f"{chosen!r} gives {named:,} a symbol."
    )
    notices = [x for x in table.notices if x.code == "table-read"]
    notices.append(note("annotation-matched", text))
    notices += [x for x in table.notices if x.level == "warning" and x.code != "repeated-columns"]
    if len(known) * 2 < len(wanted):
        text = (
            f"{table.name} lists only {len(known):,} of {counted(len(wanted), 'feature id')}: "
            f"{unlike}. It may describe another platform."
        )
        notices.append(warning("annotation-incomplete", text))
    return columns, notices


def _looked_up(features: Sequence[str], keys: list[str], cells: list[str]) -> list[str]:
    found: dict[str, set[str]] = {}
    for key, cell in zip(keys, cells, strict=True):
        if key and cell:
            found.setdefault(key, set()).add(cell)
    return ["///".join(sorted(found.get(feature, ()))) for feature in features]


def date_warnings(name: str, what: str, cells: Sequence[str]) -> Iterator[Notice]:
    """A spreadsheet turns SEPT2 into 2-Sep, or into a serial number such as 38961."""
    dates = list(filter(_DATE.fullmatch, cells))
    numbers = list(filter(str.isdecimal, cells))
    if len(numbers) * 50 < len(cells):
        dates += [x for x in numbers if len(x) == 5 and "35000" < x < "50000"]
    if dates and len(dates) * 2 <= len(cells):
        yield warning(
            "genes-as-dates",
            f"{name}: a spreadsheet seems to have turned {len(dates):,} of the {what} into "
            f"dates: {listing(dates, 6)}. They are kept as written, and match no gene set.",
        )
