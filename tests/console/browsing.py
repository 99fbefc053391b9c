"""Chromium, as found on PATH or named by SWEM_CHROMIUM."""

import os
import shutil

import pytest

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def launch(playwright):
    names = os.environ.get("SWEM_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        refuse = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        refuse("put chromium on PATH, or set SWEM_CHROMIUM")
    return playwright.chromium.launch(executable_path=path, args=QUIET)


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def series(chart):
    """What a chart has drawn: each named trace, by its name."""
    chart.locator(".main-svg").first.wait_for()
    traces = chart.locator(".js-plotly-plot").evaluate("plot => plot.data")
    return {trace.get("name"): trace for trace in traces}


def tab_to(page, target):
    """Presses Tab until the target has the focus, as one who has no pointer would."""
    target = target.element_handle()
    for _ in range(150):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError("the keyboard cannot reach it")


def press(page, target):
    tab_to(page, target)
    page.keyboard.press("Enter")


def type_in(page, target, text):
    tab_to(page, target)
    page.keyboard.press("Control+A")
    page.keyboard.insert_text(text)


def fits(page):
    """Whether nothing sticks out sideways, once all has loaded."""
    page.wait_for_function("() => !document.querySelector('[aria-busy]')")
    return page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
