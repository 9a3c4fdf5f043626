"""The pages, in headless Chromium."""

import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from permpipe.report.blocks import Table
from permpipe.report.page import _fit, _table
from tests.support import require

HOSTILE = ["<script>", "</script><img src=x onerror=alert(1)>", "=1+1", "$\\oops{$"]


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(chromium and driver, "no chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def assert_quiet(browser):
    assert browser.get_log("browser") == []
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    asked = [
        x["params"]["request"]["url"] for x in events if x["method"] == "Network.requestWillBeSent"
    ]
    assert asked
    assert [url for url in asked if not re.match(r"data:|chrome:|file:.*\.html", url)] == []


def cells(table, column):
    return [x.text for x in table.find_elements(By.CSS_SELECTOR, f"tbody td:nth-child({column})")]


def test_search_and_sort(browser, example):
    browser.get((example.out / "index.html").as_uri())
    browser.find_element(By.LINK_TEXT, "subtypes").click()
    table = browser.find_element(By.CSS_SELECTOR, "#analysis-subtypes .data")
    results = example.table("leukaemia", "subtypes").sort_values("statistic")
    statistic = table.find_element(By.XPATH, ".//th/button[.='statistic']")
    statistic.click()
    assert cells(table, 1)[0] == results["feature"].iloc[0]
    statistic.click()
    assert cells(table, 1) == results["feature"][::-1][:15].tolist()
    table.find_element(By.XPATH, ".//button[.='Next']").click()
    assert cells(table, 1) == results["feature"][::-1][15:30].tolist()
    table.find_element(By.TAG_NAME, "input").send_keys("1636_G")
    assert set(cells(table, 1)) == {x for x in results["feature"] if "1636_g" in x}
    assert browser.execute_script("return [...document.images].every(x => x.naturalWidth > 0)")
    browser.get((example.out / "simulated_swabs/report.html").as_uri())
    assert_quiet(browser)


def test_users_text_stays_text(browser, project):
    project.standard()
    matrix = pd.read_csv(project.folder / "matrix.tsv", sep="\t", dtype=str)
    matrix.iloc[:4, 0] = HOSTILE
    matrix.to_csv(project.folder / "matrix.tsv", sep="\t", index=False)
    sheet = project.folder / "samples.csv"
    sheet.write_text(sheet.read_text().replace(",a,", ",<b>组</b>,"))
    browser.get((project.analyse().out / "d/report.html").as_uri())
    assert set(cells(browser.find_element(By.CLASS_NAME, "data"), 1)[:4]) == set(HOSTILE)
    assert browser.find_elements(By.CSS_SELECTOR, "b, img[onerror]") == []
    assert_quiet(browser)
    assert project.table("d", "a")["feature"][:4].tolist() == HOSTILE
    assert "\n=1+1" not in (project.out / "d/a/results.tsv").read_text()


def test_long_tables_are_cut_to_the_allowance_and_say_so(monkeypatch):
    monkeypatch.setattr("permpipe.report.page._TABLE_BYTES", 20_000)
    frames = (pd.DataFrame(np.random.default_rng(0).random((rows, 5))) for rows in (20, 5000))
    short, long = tables = [_table(Table(frame, "")) for frame in frames]
    _fit(tables)
    assert len(short["rows"]) == 20
    assert "of 5,000 rows" in long["caption"]
    assert 15_000 < len(json.dumps([short["rows"], long["rows"]], separators=(",", ":"))) < 20_000
