"""Writes simulated_swabs.csv.gz beside this file. No row of it is a real person's."""

from pathlib import Path

import pandas as pd
from scipy.stats import gamma

from permpipe.methods.duration import simulate_survey, survey_schedules

schedules = survey_schedules(1500, gaps=[7, 7, 7, 7, 14], enrolment=42, days=140, seed=1)
# Episodes last 21.5 days on average, and one test in five misses them.
tests = simulate_survey(schedules, duration=gamma(3, scale=7), sensitivity=0.8, seed=1)
swabs = pd.DataFrame(
    {
        "id": tests["person"].map("sim{:04}".format),
        "date": pd.Timestamp("2021-01-04") + pd.to_timedelta(tests["day"], unit="D"),
        "pcr": tests["result"].map({True: "detected", False: "not detected"}),
    }
)
target = Path(__file__).with_name("simulated_swabs.csv.gz")
swabs.to_csv(target, index=False, compression={"method": "gzip", "mtime": 0})
