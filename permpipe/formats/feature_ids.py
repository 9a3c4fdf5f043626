"""Finding the features of one list in another, with or without the versions of their ids."""

import re
from collections import Counter
from collections.abc import Iterable

# Ensembl, RefSeq and UCSC. After any other id, as in AL627309.1 or AT1G01010.2, the number
# tells genes or isoforms apart.
_VERSIONED = re.compile(r"(ENS[A-Z]*\d+|[ANWXY][CGMPRTW]_\d+|uc\d{3}[a-z]{3})(?:\.\d+)?")


def find_ids(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each wanted id that is known, its known spelling: the same, or else the only one that
    differs from it in its version alone."""
    wanted, known = list(wanted), set(known)
    found = {x: x for x in wanted if x in known}
    if lost := _unversioned(x for x in wanted if x not in found):
        stems = _unversioned(known)
        sharing = Counter(stems.values())
        only = {stem: x for x, stem in stems.items() if sharing[stem] == 1}
        found |= {x: only[stem] for x, stem in lost.items() if stem in only}
    return found


def _unversioned(ids: Iterable[str]) -> dict[str, str]:
    return {x: match[1] for x in ids if (match := _VERSIONED.fullmatch(x))}
