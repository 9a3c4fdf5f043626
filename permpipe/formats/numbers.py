"""How people spell numbers and missing values."""

import re
from collections.abc import Iterable

from permpipe.errors import InputError

# In a column of text only these are missing: `None`, `-` and `ND` may well be levels.
MISSING_TEXT = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"})
# Among numbers, in any letter case. Not `ND`, which may mean "not detected".
MISSING_NUMBER = frozenset(
    {x.casefold() for x in MISSING_TEXT}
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


def plain_number(cell: str, decimal: str) -> str | None:
    """The cell as Python spells numbers, with its digits unchanged. None if it is no number."""
    return cell.translate(_TO_PLAIN[decimal]) if _SPELLINGS[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return bool(_SPELLINGS["."].fullmatch(cell) or _SPELLINGS[","].fullmatch(cell))


def is_missing_number(cell: str, missing: Iterable[str] | None = None) -> bool:
    return cell.casefold() in MISSING_NUMBER if missing is None else not cell or cell in missing


class DecimalEvidence:
    """What some cells prove about their decimal mark: `1,5` proves a comma, `1,500` nothing."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self.proven: set[str] = set()
        self.doubtful: dict[str, str] = {}  # for each mark, a cell in which it may be either
        self.grouped = False  # whether some cell surely separates its thousands
        self.add(cells)

    def add(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if "." in cell or "," in cell:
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
        "`decimal: comma` or `decimal: point` in the file's `format`, or correct the cell."
    )


def not_a_number(place: str, cell: str) -> InputError:
    return InputError(
        f"{place}: {cell[:60]!r} is not a number. Correct the cell or, if it marks a missing "
        "value, empty it or list it under `missing` in the file's `format`."
    )
