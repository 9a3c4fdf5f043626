"""How far into an episode the tests reach, and how much of a mean lies beyond that."""

from dataclasses import dataclass

import numpy as np

from permpipe.data.records import Episodes, Records
from permpipe.methods.duration.draws import PosteriorDraws

MUCH = 0.05  # of the episodes, or of their mean
_ENOUGH = 10  # episodes, or a tenth of them if that is fewer
_NEARLY = 0.75  # of the follow-up: covering this much is as good as covering all


@dataclass(frozen=True)
class FollowUp:
    """Days are counted from the negative before an episode, so its age is at most that."""

    days: int  # to the latest test of any episode, its closing negative included
    well_covered: int  # to the person's last test, in all but the few longest cases

    @classmethod
    def of(cls, records: Records, episodes: Episodes) -> "FollowUp":
        final = records.person_bounds(episodes.last)[1] - 1
        before = records.day[episodes.first - 1]
        reached = records.day[np.minimum(episodes.last + 1, final)] - before
        possible = np.sort(records.day[final] - before)
        return cls(int(reached.max()), int(possible[-min(_ENOUGH, 1 + len(possible) // 10)]))

    def outlasted(self, fit: PosteriorDraws) -> int | None:
        """The day past which the tests say little or nothing, if much of the fit lies there.

        One person with a late test sets `days` alone, so the day that several reach counts too.
        """
        apart = self.well_covered < _NEARLY * self.days
        for day in (self.well_covered, self.days) if apart else (self.days, self.well_covered):
            if day < fit.survival.shape[-1]:
                beyond = 1 - np.median(fit.mean_within(day) / fit.quantities["mean"])
                if max(fit.share_lasting(day), beyond) > MUCH:
                    return day
        return None
