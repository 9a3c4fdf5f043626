"""Fits that are short enough for a test."""

import warnings

from permpipe import PermpipeWarning, fit_duration


def fit(tests, **options):
    """Its warnings are left in the result."""
    usual = {"checks": False, "draws": 50, "chains": 1, "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PermpipeWarning)
        return fit_duration(tests, **usual | options)
