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
    """What a chart has drawn: (name, data) for each series."""
    chart.locator("canvas").first.wait_for()
    script = "e => echarts.getInstanceByDom(e).getOption().series.map(s => [s.name, s.data])"
    return chart.locator(".chart > div").evaluate(script)
