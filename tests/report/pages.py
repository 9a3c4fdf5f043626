"""A report in the browser, used as a reader uses it."""

import json
import os
import re
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from tests.support import require

HOSTILE = [
    "</script><img src=x onerror=alert(1)>",
    "=1+1",
    "constructor",
    "$\\oops{$'+alert(1)+'",
    'a;=cmd, "b"',
    "__proto__",
]
LEVELS = ["<b>组</b>", "@treated'"]


@contextmanager
def offline_browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(chromium and driver, "no chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1280,1000"
    for flag in (flags + " no-sandbox" * (os.geteuid() == 0)).split():
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        yield chrome


class Page:
    def __init__(self, browser, path, downloads=None):
        self.browser, self.address, self.downloads = browser, path.as_uri(), downloads

    def until(self, condition):
        return WebDriverWait(self.browser, 60, 0.02).until(lambda _: condition())

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def visit(self):
        if self.browser.current_url != self.address:
            self.browser.get(self.address)
            self.until(lambda: self.run("return document.body.dataset.ready"))
        return self

    def draw_all(self):
        """As before printing."""
        self.run("dispatchEvent(new Event('beforeprint'))")
        self.until(lambda: not self.all("[aria-busy=true]"))

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def one(self, selector):
        """In the middle of the window, where the bar of links does not cover it."""
        script = "const x = document.querySelector(arguments[0]);"
        return self.run(script + "x.scrollIntoView({block: 'center'}); return x", selector)

    def type(self, selector, text):
        field = self.one(selector)
        field.clear()
        field.send_keys(text)

    def select(self, selector, text):
        Select(self.one(selector)).select_by_visible_text(text)

    def clear(self):
        self.run(
            "for (const x of document.querySelectorAll(':checked[name=remove], [name=region]'))"
            "  if (!x.hidden) x.click();"
            "for (const x of document.querySelectorAll('input:not([name=remove]), textarea'))"
            "  if (x.value) { x.value = ''; x.dispatchEvent(new Event('input')) }"
        )

    def rows(self, selector):
        """The table's page, as a dict for each row."""
        names, *rows = self.run(
            "return [...document.querySelector(arguments[0]).rows].map("
            "  row => [...row.cells].map(x => x.firstChild?.textContent ?? ''))",
            f"{selector} table",
        )
        return [dict(zip(names, row, strict=True)) for row in rows]

    def chart(self, selector, title=""):
        """What a figure shows, once it is drawn and its title holds `title`."""
        node = self.one(selector)
        script = """
            const {ariaBusy, figure: {chart}} = arguments[0];
            if (ariaBusy !== 'false' || !chart.title.includes(arguments[1])) return null;
            return JSON.stringify(chart, (_, x) => ArrayBuffer.isView(x) ? [...x] : x);
        """
        return json.loads(self.until(lambda: self.run(script, node, title)))

    def point_at(self, selector, x, y, click=False):
        """Moves the mouse to a place on the axes, and returns the tooltip."""
        self.chart(selector)
        script = "return arguments[0].figure.inWindow(arguments[1], arguments[2])"
        left, top = self.run(script, self.one(selector), x, y)
        actions = ActionBuilder(self.browser, duration=0)
        actions.pointer_action.move_to_location(round(left), round(top))
        if click:
            actions.pointer_action.click()
        actions.perform()
        return self.run(
            "const x = document.getElementById('tooltip'); return x.hidden ? '' : x.textContent"
        )

    def drag(self, selector, start, end):
        """With the mouse, between two places on the axes."""
        self.chart(selector)
        node, actions = self.one(selector), ActionBuilder(self.browser, duration=0)
        script = "return arguments[0].figure.inWindow(...arguments[1]).map(Math.round)"
        mouse = actions.pointer_action
        mouse.move_to_location(*self.run(script, node, start)).pointer_down()
        mouse.move_to_location(*self.run(script, node, end)).pointer_up()
        actions.perform()

    def paste(self, selector, text):
        """Typing a tab would leave the field."""
        self.one(selector).click()
        self.run("arguments[0].select()", self.one(selector))
        self.browser.execute_cdp_cmd("Input.insertText", {"text": text})

    def download(self, selector, suffix):
        place = {"behavior": "allow", "downloadPath": str(self.downloads)}
        self.browser.execute_cdp_cmd("Browser.setDownloadBehavior", place)
        self.one(selector).click()
        (path,) = self.until(
            lambda: [x for x in self.downloads.glob(f"*{suffix}") if x.stat().st_size]
        )
        content = path.read_bytes()
        path.unlink()
        return content

    def assert_quiet(self):
        """No message on the console, and no request but for the page itself."""
        assert self.browser.get_log("browser") == []
        events = (json.loads(x["message"])["message"] for x in self.browser.get_log("performance"))
        sent = (x["params"] for x in events if x["method"] == "Network.requestWillBeSent")
        own = r"data:|blob:|chrome:|file:.*\.html"
        assert [url for x in sent if not re.match(own, url := x["request"]["url"])] == []
