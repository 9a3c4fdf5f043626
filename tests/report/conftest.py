"""One browser with no network, and one simulated project with every kind of section."""

import numpy as np
import pandas as pd
import pytest

from tests.report.pages import HOSTILE, LEVELS, Page, offline_browser
from tests.support import Project


@pytest.fixture(scope="package")
def browser():
    with offline_browser() as chrome:
        yield chrome


def write_inputs(folder):
    rng = np.random.default_rng(1)
    ids = ["<i>s0</i>", *(f"s{i}" for i in range(1, 24))]
    treated = np.arange(24) >= 12
    sheet = pd.DataFrame(
        {
            "sample": ids,
            "group": np.take(LEVELS, treated.astype(int)),
            "patient": [f"p{i % 12}" for i in range(24)],
            "site": np.tile(["north", "south", "west"], 8),
            "age": rng.permutation(24) + 40,
            "months": rng.exponential(20, 24).round(1),
            "died": rng.permutation(24) < 16,
        }
    )
    values = rng.normal(8, 2, (300, 1)) + rng.normal(0, 0.5, (300, 24))
    values[:20] += np.outer(np.linspace(3, 0.8, 20) * np.resize([1, -1], 20), treated)
    values[100:200] += 1.5 * np.outer(rng.normal(size=100), sheet["site"] == "west")
    values[5, 3] = np.nan
    values[-1] = 7
    probes = [*HOSTILE, *(f"probe_{i}" for i in range(len(HOSTILE), 300))]
    matrix = pd.DataFrame(values.round(3), pd.Index(probes, name="probe"), ids)
    matrix.to_csv(folder / "matrix.tsv", sep="\t")
    symbols = pd.DataFrame({"probe": probes, "symbol": [f"GENE{i}" for i in range(300)]})
    symbols[len(HOSTILE) :].to_csv(folder / "annotation.csv", index=False)
    sheet.to_csv(folder / "samples.csv", index=False)


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    made = Project(tmp_path_factory.mktemp("study"))
    write_inputs(made.folder)
    groups = {"reference": LEVELS[0], "moderate": True}
    sets = {"up": [f"GENE{i}" for i in range(8, 28, 2)], "<u>": [f"GENE{i}" for i in range(50, 70)]}
    sites = {"predictor": "site", "contrasts": "pairwise", "reference": "west", "bounds": True}
    hidden = {"method": "null_f", "group": "group", "covariates": "age", "hidden_factors": 2}
    analyses = {
        "groups": {"method": "null_f", "group": "group", "bounds": True, **groups},
        "pairs": {"predictor": "group", "subject": "patient", "sets": sets, "combine": "enrichment"}
        | {"bounds": True, **groups},
        "sites": sites,
        "death": {"method": "survival", "time": "months", "status": "died", "event": True},
        "each": {"dataset": "e", "adjust_within": "term", "strata": "group", **sites},
        "hidden": {"dataset": "e", "permutations": 30, **hidden, **groups},
    }
    usual = {"dataset": "d", "method": "permutation", "permutations": 1000}
    dataset = {"matrix": "matrix.tsv", "samples": "samples.csv", "annotation": "annotation.csv"}
    analyses = {name: usual | own for name, own in analyses.items()}
    return made.configure(datasets={"d": dataset, "e": dataset}, analyses=analyses).analyse()


@pytest.fixture(scope="package")
def opened(browser, study, tmp_path_factory):
    return Page(browser, study.out / "d/report.html", tmp_path_factory.mktemp("downloads"))


@pytest.fixture
def second_page(browser, study, tmp_path):
    """Of the analyses with batches."""
    opened = Page(browser, study.out / "e/report.html", tmp_path).visit()
    yield opened
    opened.clear()
    opened.assert_quiet()


@pytest.fixture
def page(opened):
    """The study's report. A test leaves its controls empty, and the console too."""
    opened.visit()
    yield opened
    opened.clear()
    opened.assert_quiet()
