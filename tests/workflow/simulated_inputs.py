"""Simulated files of every kind, for the studies of `edits.py`."""

import shutil

import numpy as np
import pandas as pd
from scipy.io import mmwrite
from scipy.sparse import coo_array
from scipy.stats import gamma

from permpipe import simulate_survey
from permpipe.methods.duration import survey_schedules
from tests.chips import Chip

SAMPLES, FEATURES = 48, 20
IDS = pd.Index([f"s{i:02}" for i in range(SAMPLES)], name="sample")
GENES = pd.Index([f"g{i}" for i in range(FEATURES)], name="probe")


def _sheet(rng):
    """Each `person` has two rows, one for each `visit`. `arm` and `sex` are the person's."""
    row = np.arange(SAMPLES)
    person = row // 2
    sheet = {
        "person": [f"p{x}" for x in person],
        "couple": [f"c{x}" for x in (row + 1) // 2 % (SAMPLES // 2)],
        "visit": ["before", "after"] * (SAMPLES // 2),
        "reader": ["after", "before"] * (SAMPLES // 2),
        "arm": np.array(["drug", "placebo"])[person % 2],
        "sex": np.array(["F", "M"])[person // 2 % 2],
        "group": np.array(list("abc"))[person % 3],
        "site": row // 12 + 1,
        "age": rng.integers(20, 70, SAMPLES // 2)[person],
        "dose": rng.integers(1, 4, SAMPLES // 2)[person],
        "cured": rng.choice(["yes", "no"], SAMPLES),
        "grade": rng.choice(list("xyz"), SAMPLES),
        "months": rng.integers(1, 60, SAMPLES // 2)[person],
        "weeks": rng.integers(1, 200, SAMPLES // 2)[person],
        "fate": np.array(["died", "alive", "died", "relapsed"])[person % 7 % 4],
        "joined": person % 3 / 4,
        "later_fate": np.array(["alive", "died", "relapsed"])[person % 5 % 3],
        "mirrored": IDS[::-1],
    }
    return pd.DataFrame(sheet, IDS)


def _write_arrays(folder, rng, sheet):
    for name in ("other", "matrix"):
        y = pd.DataFrame(rng.normal(8, 1, (SAMPLES, FEATURES)), IDS, GENES)
        y.iloc[:, 1:5] += np.outer(sheet["arm"] == "drug", [2.5, 1.5, 1, 1])
        y.iloc[:, 4:8] += np.outer(sheet["group"] == "a", [2, 1.5, 1, 1])
        y = y.round(1)
        y.iloc[5, 9] = np.nan
        y.T.to_csv(folder / f"{name}.tsv", sep="\t")
        sheet.join(y.iloc[:, :6]).to_csv(folder / f"{name}.csv")
    sheet.to_csv(folder / "samples.csv")
    sheet.assign(group=np.roll(sheet["group"], 2)).to_csv(folder / "corrected.csv")
    symbols = pd.DataFrame({"symbol": GENES.str.upper(), "alias": "X" + GENES}, GENES)
    symbols.to_csv(folder / "genes.csv")
    symbols.assign(symbol="Y" + GENES).to_csv(folder / "new_genes.csv")
    (folder / "sets.gmt").write_text("up\t\tg1\tg2\tg3\tg4\tg5\nflat\t\tg10\tg11\tg12\tg13\tg14\n")

    counts = pd.DataFrame(
        rng.poisson(rng.lognormal(3, 2, (FEATURES, 1)), (FEATURES, SAMPLES)), GENES, IDS
    )
    counts.to_csv(folder / "counts.csv")
    mmwrite(folder / "sparse.mtx", coo_array(counts.to_numpy()))
    for name, ids in (("rows", GENES), ("columns", IDS)):
        (folder / f"{name}.txt").write_text("\n".join(ids))
        (folder / f"{name}_reversed.txt").write_text("\n".join(ids[::-1]))

    wide = pd.concat([y.T.add_prefix("raw "), (y.T + 1).add_prefix("net ")], axis=1)
    wide.insert(0, "gene", [f"G{i // 2}" for i in range(FEATURES)])
    wide.to_csv(folder / "wide.csv")
    long = y.iloc[:, :4].reset_index().melt("sample", var_name="assay", value_name="level")
    long["mirrored"] = sheet["mirrored"][long["sample"]].to_numpy()
    long = long.assign(panel="P" + long["assay"], doubled=2 * long["level"], level_text="")
    long["level_text"] = long["level"].astype(str).mask(long["level"] < 6.5, "<6.5")
    long.to_csv(folder / "long.csv", index=False)


def _write_tables(folder, sheet):
    cohort = pd.read_csv(folder / "matrix.csv")[["sample", "mirrored", "group", "site", "g0", "g1"]]
    with pd.ExcelWriter(folder / "cohort.xlsx") as book:
        cohort.to_excel(book, sheet_name="all", index=False)
        cohort[:30].to_excel(book, sheet_name="early", index=False)
    cohort["group"] = cohort["group"].replace({"a": "é"})
    cohort.loc[3, "sample"], cohort.loc[7, "g0"] = "%s03", 99
    cohort.to_csv(folder / "awkward.csv", index=False)


def _write_chips(folder):
    chip = Chip()
    (folder / "Sim1.cdf").write_bytes(chip.binary_cdf())
    (folder / "fewer").mkdir()
    (folder / "fewer/Sim1.cdf").write_bytes(Chip(sizes=(4, 5, 11) * 10).binary_cdf())
    for name, first in (("cel", 0), ("rescanned", SAMPLES)):
        (folder / name).mkdir()
        for number, sample in enumerate(IDS, first):
            (folder / name / f"{sample}.CEL").write_bytes(chip.xda(chip.scan(number)))
    sets = pd.Index([f"set{i:05}" for i in range(45)], name="probe")
    for name, mark in (("probes", "A"), ("new_probes", "B")):
        pd.DataFrame({"symbol": mark + sets, "alias": "X" + sets}, sets).to_csv(
            folder / f"{name}.csv"
        )


def _write_tests(folder):
    schedules = survey_schedules(120, gaps=[7], enrolment=7, days=70)
    for name, seed in (("swabs", 0), ("more_swabs", 1)):
        tests = simulate_survey(schedules, duration=gamma(3, scale=3), sensitivity=0.9, seed=seed)
        row, positive = np.arange(len(tests)), tests["result"].astype(int) == 1
        unsure = np.select([row % 50 == 1, row % 50 == 2], ["weak", ""], "")
        tests = tests.assign(
            result=np.where((row % 50 == 1) | (row % 50 == 2), unsure, positive.astype(int)),
            retest=np.where(positive & (row % 5 > 0), "positive", "negative"),
            ct=np.where(positive, 20 + row % 15, 45),
            household=pd.factorize(tests["person"])[0] // 2,
            received=tests["day"] + 1,
            site=pd.factorize(tests["person"])[0] % 4,
        )
        tests.to_csv(folder / f"{name}.csv", index=False)


def write_inputs(folder):
    rng = np.random.default_rng(0)
    sheet = _sheet(rng)
    _write_arrays(folder, rng, sheet)
    for name in ("matrix", "other"):
        shutil.copy(folder / f"{name}.tsv", folder / f"batch_{name}.tsv")
    _write_tables(folder, sheet)
    _write_chips(folder)
    _write_tests(folder)
    (folder / "READY").touch()
