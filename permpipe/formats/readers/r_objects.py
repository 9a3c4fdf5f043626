"""R's saved objects as plain values, through rdata's parser. No code in them is ever run."""

import warnings
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.factors import as_factor
from permpipe.formats.files import first_bytes, read_bytes
from permpipe.formats.foreign import unparsed_r_file
from permpipe.formats.grid.cells import InputFile, array_text, cell_text
from permpipe.formats.readers.arrays import import_extra

_LATIN1 = 1 << 2  # among a string's flags
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class RValue:
    """One object of any type, with its attributes."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.type: str = self.node.info.type.name

    def _wrap(self, node: Any) -> "RValue":
        return RValue(node, self.encoding)

    def _string(self, node: Any) -> str:
        if node.value is None:
            return ""
        try:
            return str(node.value.decode("latin-1" if node.info.gp & _LATIN1 else "utf-8"))
        except UnicodeDecodeError:
            return str(node.value.decode(self.encoding))

    def _pairs(self, node: Any) -> dict[str, "RValue"]:
        pairs = {}
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                pairs[self._string(self._wrap(node.tag).node.value)] = self._wrap(node.value[0])
            node = node.value[1]
        return pairs

    def attribute(self, name: str) -> "RValue | None":
        found = self._pairs(self.node.attributes).get(name)
        return None if found is None or found.is_null else found

    @property
    def is_null(self) -> bool:
        return self.type in {"NIL", "NILVALUE", "SYM"}  # a slot's NULL is stored as a symbol

    def words(self, attribute: str) -> list[str]:
        found = self.attribute(attribute)
        return [] if found is None else found.cells()

    def members(self) -> list[tuple[str, "RValue"]]:
        if self.type == "VEC":
            names = self.words("names") or [""] * len(self.node.value)
            return list(zip(names, map(self._wrap, self.node.value), strict=True))
        if self.type == "ENV":
            table = self.node.value.hash_table
            chains = [self.node.value.frame, *(table.value or ())]
            return [pair for chain in chains for pair in self._pairs(chain).items()]
        return list(self._pairs(self.node).items())

    def at(self, path: str) -> "RValue | None":
        """Follows slots, elements and variables by name."""
        first, _, rest = path.partition("/")
        members = (x for name, x in self.members() if name == first and not x.is_null)
        found = self.attribute(first) or next(members, None)
        return found.at(rest) if found and rest else found

    def numbers(self) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(self.node.value).astype(np.float64), np.nan)

    def cells(self) -> list[str]:
        """A vector as text: factors by their levels, and dates in ISO form."""
        if self.type == "STR":
            return [cell_text(self._string(x)) for x in self.node.value]
        if self.type not in {"INT", "REAL", "LGL"}:
            return []
        classes, numbers = self.words("class"), self.numbers()
        if "integer64" in classes:
            whole = np.asarray(self.node.value, np.float64).view(np.int64).tolist()
            return ["" if x == -(2**63) else str(x) for x in whole]
        if "factor" in classes or self.type == "LGL":
            levels = ["FALSE", "TRUE"] if self.type == "LGL" else ["", *self.words("levels")]
            cells = ["" if x != x else levels[int(x)] for x in numbers.tolist()]
            return as_factor(cells, self.words("levels"), ordered="ordered" in classes)
        if {"Date", "POSIXct"} & set(classes):
            unit = timedelta(days=1) if "Date" in classes else timedelta(seconds=1)
            zone = ZoneInfo([*self.words("tzone"), ""][0] or "UTC")
            return [
                cell_text((_EPOCH + x * unit).astimezone(zone).replace(tzinfo=None))
                if np.isfinite(x)
                else ""
                for x in numbers.tolist()
            ]
        return array_text(numbers)


def saved_objects(file: InputFile) -> dict[str, RValue]:
    """By name. The one object of an `.rds` file has none."""
    content = read_bytes(file.path)  # rdata would decompress with no limit
    try:
        root = RValue(_parsed(content, file.path.name), file.options.encoding or "cp1252")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A compressed file has passed its checksum, so the fault is the library's.
        if isinstance(error, NotImplementedError) or first_bytes(file.path)[1]:
            raise unparsed_r_file(file.path.name, content) from None
        raise
    return dict(root.members()) if content.startswith(b"RD") else {"": root}


@lru_cache(1)  # parsing text is slow, and `init` reads a file several times
def _parsed(content: bytes, name: str) -> Any:
    parser = import_extra("rdata.parser", name, "an R data file")

    def bounded(expand: Any, state: Any) -> Any:  # R stores 1:n as three numbers
        limits.require_within(name, int(state.value[0]), limits.TABLE_CELLS)
        return expand(state)

    compact = {
        kind: partial(bounded, expand) if kind.startswith(b"compact") else expand
        for kind, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):  # about the file's extension
        return parser.parse_data(content, altrep_constructor_dict=compact).object
