"""Recognising a censored time, and the status beside it, among the columns of a sheet.

Names decide, and values must agree. A name counts only if all its words belong to follow-up, or if
the two columns share the rest: so `smoking_status` beside `reaction_time` is no such pair.
"""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import pandas as pd

from permpipe.levels import meaning
from permpipe.notices import Notice, warning


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ENDPOINTS = _set("os pfs dfs rfs efs dss css pfi dfi dmfs mfs lfs ffs ttp ttf ttr bcr")
_YEARS = _set("year years yr yrs")
_UNITS = _YEARS | _set("day days week weeks wks month months mo mos mon mths hours")
_TIMES = _ENDPOINTS | _set(
    "time times futime survtime stime ftime ostime pfstime rfstime dfstime tte survival surv "
    "followup follow fu fup lenfol duration aval stop tstop exit end"
)
_CENSORED = _set("cnsr censor censored censoring cens")
_HAPPENED = _set(
    "dead death died deceased dod event events relapse relapsed recurrence recurred progression "
    "progressed failure failed metastasis"
)
_SPARED = _set("alive living censored censor cens survived survivor ned lost withdrawn withdrew")
_STATUSES = _HAPPENED | _CENSORED | _ENDPOINTS
_STATUSES |= _set("status stat fustat fstat vital alive delta osstatus mortality")
_FILLERS = _set(
    "to of in or at is up from since until last contact overall free disease specific any all "
    "cause flag ind indicator observed occurred obs total length patient outcome t e"
)
_KNOWN = _TIMES | _UNITS | _STATUSES | _FILLERS
_NEGATIONS = _set("no not non free without never diseasefree")


def _words(text: object) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", str(text))
    return frozenset(re.findall(r"[^\W\d_]+", spaced.casefold()))


def counts_the_censored(name: str) -> bool:
    """Whether 1 in a column of this name reads as no event, as it does in CDISC's CNSR."""
    words = _words(name)
    return bool(words & (_CENSORED | _SPARED)) and not (
        words & _SPARED - _CENSORED and words & _HAPPENED
    )


def _says_event(level: str) -> bool | None:
    """What a level's own words say, as in `Dead`, `0:LIVING` or `no relapse`."""
    words = _words(level)
    if words & _SPARED or "diseasefree" in words or {"disease", "free"} <= words:
        return False
    return not words & _NEGATIONS if words & _HAPPENED else None


def means_censored(name: str, level: str) -> bool:
    """Beyond doubt. CDISC numbers the reasons for censoring from 1."""
    code = meaning(level)
    return _says_event(level) is False or (
        "cnsr" in _words(name) and isinstance(code, float) and code > 0
    )


def likely_events(name: str, levels: Iterable[str]) -> list[str]:
    """The levels that by custom mean the event; none if no custom says. This is only for advice."""
    levels = sorted(levels)
    said = {level: _says_event(level) for level in levels}
    if any(said.values()):
        return [level for level in levels if said[level]]
    if False in said.values():
        rest = [level for level in levels if said[level] is None]
        return rest if len(rest) == 1 else []
    codes = set(map(meaning, levels))
    if "cnsr" in _words(name) or (codes == {0, 1} and counts_the_censored(name)):
        event = 0
    elif codes in ({0, 1}, {1, 2}) and not counts_the_censored(name):
        event = 1 if 0 in codes else 2
    else:
        return []
    return [level for level in levels if meaning(level) == event]


@dataclass(frozen=True)
class CensoredTime:
    time: str
    status: str
    events: tuple[str, ...]  # the likely ones; empty if only the user can know
    levels: tuple[str, ...]
    one_sided: bool  # it is filled in for one status only, as in TCGA's files

    def lines(self) -> list[str]:
        """The lines of a config that analyse it."""
        events = ", ".join(map(_as_yaml, self.events)) or "…"
        return [
            "method: survival",
            f"time: {_as_yaml(self.time)}",
            f"status: {_as_yaml(self.status)}",
            f"event: {events if len(self.events) < 2 else f'[{events}]'}",
        ]


def _as_yaml(text: str) -> str:
    return text if re.fullmatch(r"\w([\w .-]*\w)?", text) else json.dumps(text, ensure_ascii=False)


def censored_times(sheet: pd.DataFrame) -> list[CensoredTime]:
    """Each column of a sheet of text that looks like a time, with the status that fits it best."""
    words = {str(name): _words(name) for name in sheet.columns}
    times = [x for x, own in words.items() if own & (_TIMES | _UNITS) and _holds_times(sheet[x])]
    # `time_to_stroke` names its status.
    targets = {words[x] - _KNOWN for x in times if "to" in words[x]} - {frozenset()}
    statuses = {}
    for name in words if times else ():
        own = words[name]
        if own & (_STATUSES | {"outcome", "survival"}) or own in targets:
            levels = sorted(sheet[name].dropna().unique())
            if _holds_status(name, levels, bool(own & _STATUSES) or own in targets):
                statuses[name] = levels
    found = []
    for time in times:
        fits = {x: _fit(words[time], words[x], statuses[x]) for x in statuses if x != time}
        if any(fits.values()):
            status = max(fits, key=fits.__getitem__)
            events = tuple(likely_events(status, statuses[status]))
            one_sided = sheet.loc[sheet[time].notna(), status].nunique() < 2
            found.append(CensoredTime(time, status, events, tuple(statuses[status]), one_sided))
    return found


def _holds_times(column: pd.Series) -> bool:
    """Not the few times of planned visits."""
    text = column.dropna()
    numbers = pd.to_numeric(text, errors="coerce").dropna()
    return bool(
        len(numbers) >= 0.9 * len(text)
        and (numbers >= 0).mean() > 0.95
        and numbers.nunique() >= min(10, max(4, len(numbers) / 2))
        and (numbers.value_counts().nunique() > 1 or numbers.nunique() > len(numbers) / 3)
    )


def _holds_status(name: str, levels: Collection[str], by_name: bool) -> bool:
    """Codes count only where the name is that of a status."""
    codes = set(map(meaning, levels))
    usual = codes in ({0, 1}, {1, 2}, {0, 1, 2}, {1, 2, 3}) or (
        "cnsr" in _words(name) and 0 in codes
    )
    return 2 <= len(codes) <= 5 and (_named(levels) or (usual and by_name))


def _fit(time: frozenset[str], status: frozenset[str], levels: Iterable[str]) -> int:
    """0 if the two do not belong together, and more the more their names share."""
    topic, named = time - _KNOWN, _named(levels)
    until = bool(time & _set("to survival surv followup futime"))
    if topic == status - _KNOWN:
        # Years or a duration beside a bare status are as often an age, or a length of illness.
        vague = time - topic - _FILLERS <= (_UNITS if topic else _YEARS) | {"duration"}
        fits = named or until or not vague or bool(status & _STATUSES - {"status"})
    else:  # `time_to_stroke` goes with `status`, but `reaction_time` does not
        fits = (until and status <= _KNOWN) or (named and not topic)
    rivals = time & _ENDPOINTS and status & _ENDPOINTS and not time & status & _ENDPOINTS
    if rivals or not fits:
        return 0
    return 2 + 2 * len(time & status) - bool(status & _ENDPOINTS - time)


def _named(levels: Iterable[str]) -> bool:
    return any(_says_event(level) is not None for level in levels)


def censoring_warning(found: CensoredTime) -> Notice:
    values = ", ".join(map(repr, found.levels))
    merge = " First make one column that has the time for every status."
    return warning(
        "censored-time-as-measurement",
        f"{found.time!r} and {found.status!r} look like a censored time and its status, but this "
        f"analysis takes {found.time!r} for a plain measurement. A shorter follow-up then passes "
        "for an earlier event, and the p-value can be far off. For the log-rank or Cox test, write "
        f"{', '.join(f'`{line}`' for line in found.lines())}, with what is to be tested under "
        f"`features`. Check that `event` is the one of {values} that means the event happened."
        + (merge if found.one_sided else ""),
    )
