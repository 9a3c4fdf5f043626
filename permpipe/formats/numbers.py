"""How people spell numbers and missing values."""

import re
from collections.abc import Iterable

from permpipe.errors import InputError

# In a column of text only these are missing: `None`, `-` and `ND` may well be levels.
MISSING_TEXT = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"})
# In any letter case: what TCGA, the GDC and the sequence archives write where nothing is known.
_NO_RECORD = frozenset(
    {f"[{x}]" for x in ("not available", "not applicable", "not evaluated", "unknown")}
    | {"not available", "not collected", "not provided", "not recorded", "'--"}
)
# Among numbers, in any letter case. Not `ND`, which may mean "not detected".
MISSING_NUMBER = frozenset(
    {x.casefold() for x in MISSING_TEXT}
    | _NO_RECORD
    | {"none", "missing", "unknown", "n.a.", "n.a", "-nan", "\\n", "?", "."}
    | {"-", "--", "---", "–", "—"}
    | {"#na", "#nv", "#null!", "#num!", "#div/0!", "#value!", "#ref!", "#name?"}
)

OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_SPACES = " \xa0\u202f\u2009'’"
PLAIN = re.compile(rf"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|(?i:inf(?:inity)?))")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+−]?(?:(?:{digits}){_EXPONENT}|(?i:inf(?:inity)?))")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}


class Numeral(str):
    """A number that a file stored as one. Its point is a decimal point, whatever `decimal` says."""

    __slots__ = ()


def plain_number(cell: str, decimal: str) -> str | None:
    """The cell as Python spells numbers, with its digits unchanged. None if it is no number."""
    if isinstance(cell, Numeral):
        return cell
    return cell.translate(_TO_PLAIN[decimal]) if _SPELLINGS[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return bool(_SPELLINGS["."].fullmatch(cell) or _SPELLINGS[","].fullmatch(cell))


def is_missing_number(cell: str, missing: Iterable[str] | None = None) -> bool:
    return cell.casefold() in MISSING_NUMBER if missing is None else not cell or cell in missing


def missing_words(cells: Iterable[str]) -> set[str]:
    """Those of a column of text that mean missing. Beside `++` and `+-`, `--` is a genotype."""
    cells = set(cells)
    dashes = set() if any(set(x) <= {"+", "-"} and "+" in x for x in cells) else {"--"}
    return {x for x in cells if x in MISSING_TEXT or x in dashes or x.casefold() in _NO_RECORD}


def missing_codes(missing: Iterable[str] | None) -> set[float]:
    """The numbers among the spellings of `missing`. `00` stands only for itself."""
    return {float(x) for x in missing or () if PLAIN.fullmatch(x) and not re.match(r"-?0\d", x)}


def parse_limit(cell: str, decimal: str = ".") -> tuple[int, float] | None:
    """For `<0.5` −1 and its limit, for `>2560` +1 and its limit. `<LOD` has the limit NaN."""
    if not cell.startswith(("<", ">", "≤", "≥")):
        return None
    side, rest = -1 if cell[0] in "<≤" else 1, cell[1:].lstrip("= ")
    if re.fullmatch(r"[LU]?L?O[DQ]|[LU]LOQ|M?DL", rest, re.IGNORECASE):
        return side, float("nan")
    plain = plain_number(rest, decimal) or plain_number(rest, OTHER_MARK[decimal])
    return None if plain is None else (side, float(plain))


class DecimalEvidence:
    """What some cells prove about their decimal mark: `1,5` proves a comma, `1,500` nothing."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self.proven: set[str] = set()
        self.doubtful: dict[str, str] = {}  # for each mark, a cell in which it may be either
        self.grouped = False  # whether some cell surely separates its thousands
        self.add(cells)

    def add(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if ("." in cell or "," in cell) and not isinstance(cell, Numeral):
                fits = [mark for mark, form in _SPELLINGS.items() if form.fullmatch(cell)]
                if len(fits) == 1:
                    self.proven.add(fits[0])
                    self.grouped |= OTHER_MARK[fits[0]] in cell
                elif fits:
                    self.doubtful.setdefault("." if "." in cell else ",", cell)

    def mark(self, elsewhere: set[str], delimiter: str | None) -> str | None:
        """The mark, given those proven elsewhere in the file. None if it could be either."""
        if len(self.proven) == 1:
            (mark,) = self.proven
            # Beside 7.25, a cell 7,125 is as likely a slip of the hand as seven thousand.
            return mark if self.grouped or OTHER_MARK[mark] not in self.doubtful else None
        if not self.doubtful:
            return "."
        if self.proven or len(self.doubtful) == 2:
            return None
        if "." in self.doubtful:
            return None if "," in elsewhere else "."
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        return "," if delimiter == ";" and not elsewhere else None

    def example(self) -> str:
        odd = "." if "," in self.proven else ","
        return self.doubtful.get(odd) or self.doubtful[OTHER_MARK[odd]]


def ambiguous_number(place: str, cell: str) -> InputError:
    return InputError(
        f"{place}: in {cell!r} the mark may be a decimal mark or may separate thousands. Set "
        "`decimal: comma` or `decimal: point` in the file's `format`, or correct the cell.",
        "format",
    )


BEYOND_LIMIT = (
    "Set `beyond_limit` in the dataset: `tied` for a test of ranks, or `half` for half the lower "
    "limit."
)


def not_a_number(place: str, cell: str) -> InputError:
    if parse_limit(cell):
        text = f"{place}: {cell[:60]!r} is not a number but a limit. {BEYOND_LIMIT}"
        return InputError(text, "beyond_limit")
    return InputError(
        f"{place}: {cell[:60]!r} is not a number. Correct the cell or, if it marks a missing "
        "value, empty it or list it under `missing` in the file's `format`.",
        "format",
    )
