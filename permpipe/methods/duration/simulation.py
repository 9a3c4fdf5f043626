"""The chapter's simulator: episodes that begin on uniform days, seen through imperfect tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data.records import Records, as_records, columns_of
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.containers import as_pandas
from permpipe.errors import InputError, is_number, whole_number
from permpipe.methods.duration.options import LONGEST, DurationOptions, as_sensitivity

_DEFAULT = DurationOptions.model_construct()


def survey_schedules(
    people: int,
    *,
    gaps: Sequence[int] = (7, 7, 7, 7, 28),
    enrolment: int = 200,
    days: int = 300,
    jitter: int = 2,
    seed: int = _DEFAULT.seed,
) -> pd.DataFrame:
    """Test days, as columns `person` and `day`: by default weekly for a month, then four-weekly.

    People join on a uniform day from 0 to `enrolment` − 1, and are tested after each of `gaps`,
    the last of which repeats, until the survey has run for `days`. Each later visit is up to
    `jitter` days early or late.
    """
    people, days = whole_number("people", people, 1, 10**8), whole_number("days", days, 1, 10**5)
    enrolment = whole_number("enrolment", enrolment, 1, days)
    jitter = whole_number("jitter", jitter, 0, days)
    if np.ndim(gaps) != 1 or not len(gaps):
        raise InputError(f"`gaps` must list the days between tests, such as [7], not {gaps!r}.")
    gaps = [whole_number("gaps", gap, 1, 10**5) for gap in gaps]
    if 2 * jitter >= min(gaps):
        raise InputError(
            f"A `jitter` of {jitter} lets visits {min(gaps)} days apart meet. Lower it to "
            f"{(min(gaps) - 1) // 2}."
        )
    rng = np.random.default_rng([whole_number("seed", seed, 0), 0])
    planned = np.cumsum([0, *gaps, *[gaps[-1]] * (days // gaps[-1])])
    planned = planned[planned < days + jitter]
    visits = rng.integers(-jitter, jitter + 1, (people, len(planned)))
    visits[:, 0] = 0
    visits += planned + rng.integers(enrolment, size=(people, 1))
    held = visits < days
    return pd.DataFrame({"person": np.nonzero(held)[0], "day": visits[held]})


def simulate_survey(
    schedules: int | pd.DataFrame | Sequence[Sequence[int]],
    *,
    duration: Any,
    sensitivity: Any,
    infected: float = 1.0,
    max_duration: int = _DEFAULT.max_duration,
    seed: int = _DEFAULT.seed,
) -> pd.DataFrame:
    """Simulated tests, as the columns `person`, `day` and `result` that `fit_duration` takes.

    `schedules` is a table of `person` and `day`, a list of each person's days, or a number of
    people for `survey_schedules`. The share `infected` of them have one episode, which begins on
    a uniform day among those from which it could meet a test of the survey. `duration` gives the
    chances of lasting 1, 2, ... days; or it is a SciPy distribution, which is rounded up to whole
    days and cut off at `max_duration`. `sensitivity` is a number or `{start, end, days}`.
    """
    mass = duration_mass(duration, max_duration)
    by_age = as_sensitivity(sensitivity).by_age(len(mass))
    if not is_number(infected) or not 0 <= infected <= 1:
        raise InputError(f"`infected` must be a share from 0 to 1, not {infected!r}.")
    if np.isscalar(schedules):
        schedules = survey_schedules(whole_number("schedules", schedules, 1, 10**8), seed=seed)
    elif isinstance(schedules := as_pandas(schedules, "schedules"), list | tuple | np.ndarray):
        visits = pd.Series(list(schedules)).explode().dropna().infer_objects()
        schedules = pd.DataFrame({"person": visits.index, "day": visits.to_numpy()})
    frame = columns_of(schedules, ["person", "day"], "schedules")
    records = as_records(frame["person"], frame["day"], np.zeros(len(frame), bool))

    rng = np.random.default_rng([whole_number("seed", seed, 0), 1])
    people = np.flatnonzero(rng.random(len(records.names)) < infected)
    period = (int(records.day.min()), int(records.day.max()))
    tests, _, positive = Infections(records).draw(people, period, mass, by_age, rng)
    result = np.zeros(len(records.day), bool)
    result[tests[positive]] = True
    day = records.day.astype("M8[D]") if records.dated else records.day
    return pd.DataFrame({"person": records.names[records.person], "day": day, "result": result})


def duration_mass(duration: Any, max_duration: int = _DEFAULT.max_duration) -> Floats:
    """The chances of lasting 1, 2, ... days."""
    if hasattr(duration, "cdf"):
        days = whole_number("max_duration", max_duration, 1, LONGEST)
        return np.diff(duration.cdf(np.arange(1, days)), prepend=0.0, append=1.0)
    mass = np.asarray(duration)
    if (
        mass.ndim != 1
        or mass.dtype.kind not in "fiu"
        or (mass < 0).any()
        or not 0 < mass.sum() < np.inf
    ):
        raise InputError(
            "`duration` must be the chances of lasting 1, 2, ... days, or a distribution such as "
            "scipy.stats.gamma(3, scale=7)."
        )
    return mass / mass.sum()


class Infections:
    """Lays simulated episodes over the days on which a cohort was tested."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.origin, self.length = records.day.min(), np.ptp(records.day) + 1
        self.keys = records.person * self.length + (records.day - self.origin)

    def _next_test(self, people: Integers, day: Integers) -> Integers:
        return self.keys.searchsorted(
            people * self.length + (day - self.origin).clip(0, self.length)
        )

    def draw(
        self,
        people: Integers,
        period: tuple[int, int],
        mass: Floats,
        sensitivity: Floats,
        rng: np.random.Generator,
    ) -> tuple[Integers, Integers, Any]:
        """An episode that may reach into `period` for each of `people`.

        Returns the tests during each and the one before it: their indices, their episodes, and
        whether they are positive.
        """
        start = rng.integers(period[0] - len(mass) + 1, period[1] + 1, len(people))
        length = rng.choice(len(mass), len(people), p=mass) + 1
        low = np.maximum(self._next_test(people, start) - 1, self.records.bounds[people])
        sizes = self._next_test(people, start + length) - low
        episode = np.repeat(np.arange(len(people)), sizes)
        tests = np.arange(len(episode)) + (low - np.cumsum(sizes) + sizes)[episode]
        age = self.records.day[tests] - start[episode]
        return tests, episode, (age >= 0) & (rng.random(len(age)) < sensitivity[age.clip(0)])
