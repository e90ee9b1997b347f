"""The explorer of 50 operating models, 20 procedures and 200 replicates: its size, and the times to make and use it."""

import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import mse
from scripts.benchmarks.processes import HERE
from tests.reports.browser import Reader, chromium

VIEWS = ("decision", "models", "trade-offs", "status", "time")
_PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def slowest_clicks(page: Path) -> dict[str, float]:
    """By view, the CPU time of the page's thread for the slowest of several choices, up to the next frame."""
    with chromium() as browser:
        reader = Reader(browser).load(page)
        reader.page.wait_for_function("() => Boolean(window.Plotly)")
        session = reader.page.context.new_cdp_session(reader.page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy() -> float:
            reader.page.evaluate(_PAINTED)
            found: Any = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in found if metric["name"] == "TaskDuration")

        def seconds(selector: str) -> float:
            before = busy()
            reader.page.evaluate("selector => document.querySelector(selector).click()", selector)
            return busy() - before

        choices = ["#oms input", "#own-years", "#procedures input", "#reset"]
        return {view: max(map(seconds, [f"#tab-{view}", *choices])) for view in VIEWS}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "large.nc"
        mse.run(HERE / "explorer.toml", result, progress=False).close()
        started = time.process_time()
        page = mse.explore(result)
        print(f"Made in {time.process_time() - started:.0f} s (aim: 60), and {page.stat().st_size / 1e6:.1f} MB (25)")
        if not shutil.which("chromium"):
            print("There is no chromium on PATH to time a click in.")
            return
        clicks = ", ".join(f"{view} {seconds:.2f}" for view, seconds in slowest_clicks(page).items())
        print(f"The slowest click, in seconds (aim: 0.5): {clicks}")


if __name__ == "__main__":
    main()
