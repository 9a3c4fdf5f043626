"""The one list of words for columns that name a sample or a subject."""

import re

from permpipe.formats.names import is_like, plain_name

# A table's rows are sorted by a column of these, so a word added here changes seeded p-values.
_SORTED_BY = "subject|u?subj|patient|participant|person|donor|record|animal|mouse|individual"
_WHO = (
    rf"{_SORTED_BY}|pat|pt|volunteer|child|infant|rat|pig|cow|dog|chick|fish|plant|item|pair|twin"
)
_NUMBER = "id|no|nr|num|number|code"
_ROW_ID = re.compile(
    rf"({_SORTED_BY}|sample|case|study|row|specimen|array|file)s? ?({_NUMBER}|name)?"
    r"|.* (id|identifier)|[psue]?id|identifier|seqn|mrn|ptid|geo accession|unnamed: 0"
)
SUBJECT = (
    rf"(characteristics ?)?\[?(unique |study )?(({_WHO})s? ?({_NUMBER}|name|identifier|barcode)?"
    r"|(study|case|family) ?(id|no|nr|number))\]?( ch\d)?|(num )?id|pid|ptid|mrn|seqn"
)
# `case` alone may be an outcome, and `pt` a prothrombin time.
_SERIAL = re.compile(
    rf"({_WHO}|case|study|sample|family|household|site|cent(er|re)|hospital|clinic|physician)"
    r" ?(id|no|nr|number|code)|(s|sl|sr|serial|seq) ?(no|num|number)|zip( ?code)?"
    r"|post(al)? ?code|(tele)?phone( number)?|.* id|id|mrn"
)


def words_of(name: str) -> str:
    """As `plain_name`, and `patientID` is two words."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|I[Dd]$)", " ", name))


def is_id_name(name: str) -> bool:
    """Of a column that may give each row an id."""
    return is_like(name, _ROW_ID) or bool(re.search(r"[a-z](ID|Id)$", name))


def is_subject_name(name: str) -> bool:
    """Of a column that may say whose a row is."""
    return bool(re.fullmatch(SUBJECT, words_of(name)))


def is_serial_name(name: str) -> bool:
    """Of a column whose whole numbers name something, though they may repeat."""
    return bool(_SERIAL.fullmatch(words_of(name)))
