"""Driving the explorer in Chromium, as a reader would."""

import io
import shutil
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
_CELLS = """rows => rows.map(row => [
    (row.querySelector("th .name") ?? row.cells[0].firstChild).textContent,
    ...[...row.querySelectorAll("td")].map(
        cell => [".value", ".se", ".verdict"].map(part => cell.querySelector(part)?.textContent ?? "")),
])"""


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=program, args=FLAGS) as browser:
        yield browser


class Reader:
    """One tab, which notes every error, message, dialog and request."""

    def __init__(self, browser):
        self.page, self.complaints, self._address = browser.new_page(), [], ""
        for event in ("console", "pageerror", "dialog"):
            self.page.on(event, lambda complaint: self.complaints.append(complaint))
        self.page.on("request", self._note_request)

    def _note_request(self, request):
        if request.url != self._address and not request.url.startswith(("blob:", "data:")):
            self.complaints.append(request.url)

    def load(self, path, width=1366):
        self._address = Path(path).resolve().as_uri()
        self.page.set_viewport_size({"width": width, "height": 768})
        self.page.goto(self._address)
        self.page.wait_for_selector("#answer h2")
        return self

    def tick(self, group, title, is_on):
        self.page.locator(f"#{group}").get_by_role("checkbox", name=title, exact=True).set_checked(is_on)

    def weigh(self, title, weight):
        self.page.get_by_label(f"Weight of {title}", exact=True).fill(str(weight))

    def bound(self, metric, target):
        self.page.locator(f'[data-metric="{metric}"] [type=number]').fill(str(target))

    def years(self, period):
        if period is None:
            self.page.check("#own-years")
        else:
            self.page.uncheck("#own-years")
            for name, year in zip(("from", "to"), period, strict=True):
                self.page.select_option(f"#{name}-year", str(year))

    def open(self, view):
        self.page.click(f"#tab-{view}")

    def table(self, name="decision"):
        """By the row's title, each cell's value, error and verdict."""
        rows = self.page.eval_on_selector_all(f"#{name} tbody tr", _CELLS)
        return {title: [(value, se, call.removesuffix(" to call")) for value, se, call in row] for title, *row in rows}

    def traces(self, figure):
        return self.page.evaluate("id => document.getElementById(id).data", figure)

    def saved(self, selector):
        with self.page.expect_download() as download:
            self.page.locator(selector).first.click()
        return Path(download.value.path()).read_bytes()

    def csv(self):
        return pd.read_csv(io.BytesIO(self.saved("[data-table]:visible")), dtype={"region": object, "verdict": object})
