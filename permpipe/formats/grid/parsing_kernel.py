"""Lines of delimited text to numbers. A line that is in any way unusual is left to the caller."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.jit import inlined, kernel

Bytes = NDArray[np.uint8]

TEXT, IGNORED = -1, -2  # the roles of a column that is not one of values
_NEWLINE, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _BACKSLASH, _E = b'\n "+-09\\e'
_POWERS = np.array([float(10**power) for power in range(23)])  # all that are exact


@inlined
def _byte(text: Bytes, at: int) -> int:
    """An unsigned index spares the check for a negative one."""
    return text[np.uint64(at)]


@inlined
def _halves(x: float) -> tuple[float, float]:
    """Veltkamp's split into two parts whose products are exact."""
    scaled = 134217729.0 * x
    high = scaled - (scaled - x)
    return high, x - high


@inlined
def _rounded(digits: int, exponent: int) -> float:
    """The float nearest to digits × 10^exponent, or NaN where that is not certain."""
    if abs(exponent) > 22:
        return np.nan
    power, high = _POWERS[np.uint64(abs(exponent))], float(digits)
    if digits < 2**53:  # both are exact, so there is one rounding
        return high * power if exponent > 0 else high / power
    if exponent > 0:
        return np.nan
    quotient = high / power
    product = quotient * power
    (a, b), (c, d) = _halves(quotient), _halves(power)
    error = ((a * c - product) + a * d + b * c) + b * d  # Dekker: exactly what the product lost
    rest = ((high - product) - error + float(digits - int(high))) / power
    value = quotient + rest * (1 + 1e-9)
    return value if value == quotient + rest * (1 - 1e-9) else np.nan


@inlined
def _number(text: Bytes, at: int, decimal: int) -> tuple[float, int]:
    """The number that starts at `at`, or NaN, and the position after it."""
    sign = _byte(text, at)
    at += sign in (_MINUS, _PLUS)
    start, digits, exponent = at, 0, 0
    while _ZERO <= _byte(text, at) <= _NINE and digits < 9 * 10**17:
        digits, at = digits * 10 + (_byte(text, at) - _ZERO), at + 1
    if _byte(text, at) == decimal:
        start, at, point = start + 1, at + 1, at + 1
        while _ZERO <= _byte(text, at) <= _NINE and digits < 9 * 10**17:
            digits, at = digits * 10 + (_byte(text, at) - _ZERO), at + 1
        exponent = point - at
    if at == start:
        return np.nan, at
    if _byte(text, at) | 32 == _E:
        direction = _byte(text, at + 1)
        at += 1 + (direction in (_MINUS, _PLUS))
        start, stated = at, 0
        while _ZERO <= _byte(text, at) <= _NINE and stated < 1000:
            stated, at = stated * 10 + (_byte(text, at) - _ZERO), at + 1
        if at == start:
            return np.nan, at
        exponent += -stated if direction == _MINUS else stated
    value = _rounded(digits, exponent)
    return -value if sign == _MINUS else value, at


@inlined
def _cell(text: Bytes, at: int, delimiter: int) -> tuple[int, int, int]:
    """Where its content starts and stops, and where the cell ends; the last is -1 if unusual."""
    while _byte(text, at) == _SPACE != delimiter:
        at += 1
    quoted = _byte(text, at) == _QUOTE
    start = stop = at + quoted
    while _byte(text, stop) != _NEWLINE and _byte(text, stop) != _QUOTE:
        byte = _byte(text, stop)
        if byte == delimiter and not quoted:
            break
        if byte == _BACKSLASH or (delimiter == _SPACE and not _SPACE <= byte < 127):
            return start, stop, -1
        stop += 1
    end = stop + quoted
    if (_byte(text, stop) == _QUOTE) != quoted or (delimiter == _SPACE and end == at):
        return start, stop, -1
    while stop > start and _byte(text, stop - 1) == _SPACE:
        stop -= 1
    return start, stop, end


@inlined
def _is_listed(text: Bytes, start: int, stop: int, words: Bytes) -> bool:
    """`words` has each word's length, then its bytes."""
    at = 0
    while at < len(words):
        same = words[at] == stop - start
        for offset in range(stop - start if same else 0):
            same &= words[at + 1 + offset] == text[start + offset]
        if same:
            return True
        at += words[at] + 1
    return False


class Dialect(NamedTuple):
    roles: NDArray[np.int64]  # of each column: its row of the values, TEXT or IGNORED
    delimiter: int
    decimal: int
    comment: int
    missing: Bytes  # the spellings of a missing value, each after its length
    numbers_may_be_missing: bool  # as -999 is


@kernel
def parse_lines(
    text: Bytes,
    ends: NDArray[np.int64],
    dialect: Dialect,
    values: NDArray[np.float64],
    first: int,
    beside: Bytes,
    regular: NDArray[np.bool_],
) -> int:
    """Fill `values[role, first + line]` from the lines whose line feeds are at `ends`.

    Marks the `regular` lines, and writes their text cells to `beside`, each ended by a zero.
    Returns the number of bytes written there.
    """
    roles, delimiter, decimal, comment, missing, numbers_may_be_missing = dialect
    written = 0
    for line in range(len(ends)):
        at = ends[line - 1] + 1 if line else 0
        lead = at
        while text[lead] == _SPACE:
            lead += 1
        good = text[lead] != comment and text[lead] != 0xEF  # a stray byte-order mark
        size, numbers = written, 0
        for column in range(len(roles) if good else 0):
            role = roles[np.uint64(column)]
            closer = delimiter if column < len(roles) - 1 else _NEWLINE
            value, end = _number(text, at, decimal)
            if role < 0 or np.isnan(value) or _byte(text, end) != closer or numbers_may_be_missing:
                start, stop, end = _cell(text, at, delimiter)
                good = end >= 0 and text[end] == closer
                if good and role == TEXT:
                    for source in range(start, stop):
                        beside[size + source - start] = text[source]
                    size += stop - start + 1
                    beside[size - 1] = 0
                elif good and role >= 0:
                    value = np.nan
                    if not _is_listed(text, start, stop, missing):
                        value, after = _number(text, start, decimal)
                        good = after == stop and not np.isnan(value)
                if not good:
                    break
            if role >= 0:
                values[np.uint64(role), np.uint64(first + line)] = value
                numbers += not np.isnan(value)
            at = end + 1
        regular[line] = good and numbers > 0
        if regular[line]:
            written = size
    return written
