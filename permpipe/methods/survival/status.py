"""Which values of a config's `status` column mean the event. Nothing here is left to a guess."""

from collections.abc import Iterator, Sequence

import pandas as pd

from permpipe.design.diagnostics.censoring import likely_events, means_censored
from permpipe.design.samples import Samples
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.levels import meaning
from permpipe.notices import Notice, note, warning


class Status:
    def __init__(
        self,
        samples: Samples,
        name: str,
        event: Sequence[str],
        censored: Sequence[str],
        competing: Sequence[str] = (),
    ) -> None:
        self._column = column = samples.column(name, "status")
        self._place = f"column {column.name!r} of {samples.dataset.source}"
        # The whole column shows the coding, even where the selected samples lack a value.
        self._whole = whole = samples.dataset.sheet[column.name]
        self._likely = likely_events(str(column.name), whole.dropna().unique())
        if not event:
            example = ", ".join(self._likely) or "…"
            raise InputError(
                f"`event` must say which value of {self._place} means that the event happened. "
                f"Its values are {listing(sorted(whole.dropna().unique()))}. Check what they mean, "
                f"and add `event: [{example}]`.",
                "event",
            )
        self._event, self._censored, self._competing = (
            {meaning(x) for value in values for x in samples.level(whole, value, key)}
            for key, values in (("event", event), ("censored", censored), ("competing", competing))
        )
        self.happened: pd.Series = column.map(meaning).isin(self._event)
        self.competed: pd.Series = column.map(meaning).isin(self._competing)
        self._open = ~self.happened & ~self.competed
        self._events, self._others = (
            sorted(column[rows].unique()) for rows in (self.happened, self._open)
        )
        if self._competing & (self._event | self._censored):
            other = "event" if self._competing & self._event else "censored"
            raise InputError(
                f"`competing` and `{other}` share a value. Each must be one or the other.",
                "competing",
            )
        if self._event & self._censored:
            raise InputError(
                "`event` and `censored` share a value. Each must be one or the other.", "event"
            )
        if censored and (stray := [x for x in self._others if meaning(x) not in self._censored]):
            raise InputError(
                f"`status`: {self._place} has {listing(stray)}, which is under neither `event` nor "
                "`censored`. Add it to one, or leave those samples out with `where`.",
                "status",
            )
        if not self._events:
            raise Unsupported(
                f"no selected sample has the event {listing(event)} in {self._place}, so there is "
                "nothing to test. Change `event` or `where`."
            )

    def note(self) -> Notice:
        events, censored = int(self.happened.sum()), int(self._open.sum())
        rest = f"{censored:,} censored ({listing(self._others)})" if censored else "none censored"
        if self._competing:
            which = f" ({listing(sorted(self._column[self.competed].unique()))})"
            rest = f"{self.competed.sum():,} competing{which * bool(self.competed.any())}, {rest}"
        return note(
            "events",
            f"{self._column.name}: {counted(events, 'event')} ({listing(self._events)}), {rest}.",
        )

    def warnings(self, timeless: pd.Index) -> Iterator[Notice]:
        """`timeless` are the samples that were left out for an empty time."""
        yield from self._lost_censored(self._whole[timeless].dropna())
        if self._censored:  # the user has said what every value means
            return
        confirm = f"`censored: [{', '.join(self._others)}]`"
        likely = {meaning(x) for x in self._likely}
        if likely and not likely & (self._event | self._competing) and self._others:
            yield warning(
                "event-reversed",
                f"`event` is {listing(self._events)}, but in a column like {self._column.name!r} "
                f"that usually means censored, and {listing(self._likely)} the event. If so, every "
                f"result is wrong: write `event: [{', '.join(self._likely)}]`. If not, confirm it "
                f"with {confirm}.",
            )
        elif len(set(map(meaning, self._others))) > 1 and not all(
            means_censored(str(self._column.name), x) for x in self._others
        ):
            yield warning(
                "several-censored-values",
                f"In {self._place}, {listing(self._others)} all count as censored. Add any that "
                "means the event to `event`, and leave out an unknown status with `where`. If "
                f"they are censored, or competing events, confirm it with {confirm}.",
            )

    def _lost_censored(self, timeless: pd.Series) -> Iterator[Notice]:
        """Where only events have a time, or only events a status, the censored drop out."""
        ended = self._event | self._competing
        lost = int((~timeless.map(meaning).isin(ended)).sum())
        # Or most of the censored are gone, among still more events that lack a time.
        mostly = 2 * lost > len(timeless) or lost > max(self._open.sum(), 4)
        if self._others and mostly:
            yield warning(
                "censored-left-out",
                f"Of {counted(len(timeless), 'sample')} left out for an empty time, {lost:,} "
                f"{'is' if lost == 1 else 'are'} censored, and {self._open.sum():,} censored "
                "remain. Losing the censored biases the result: give each its last time of "
                "follow-up.",
            )
        elif not self._others and (lost := int((~self._whole.map(meaning).isin(ended)).sum())):
            yield warning(
                "censored-left-out",
                f"Every selected sample had {'an' if self._competing else 'the'} event, though "
                f"{counted(lost, 'other row')} of {self._place} did not. If those were left out "
                "for an empty time or status, the result is biased: give each its last time of "
                "follow-up, and a status.",
            )
