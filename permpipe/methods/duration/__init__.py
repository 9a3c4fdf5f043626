"""How long an episode stays detectable, from repeated tests that have false negatives (Blake)."""

from permpipe.methods.duration.fit import DurationResult, fit_duration
from permpipe.methods.duration.simulation import simulate_survey, survey_schedules

__all__ = ["DurationResult", "fit_duration", "simulate_survey", "survey_schedules"]
