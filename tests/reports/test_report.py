import csv
import os
import shutil
from datetime import date
from decimal import Decimal

import polars as pl
import pytest

from swem.reports import Chart, Report, Table

HOSTILE = "=1+1</script><img src=x onerror='document.title=1'>\"&"
FRAME = pl.DataFrame(
    {
        "name": [HOSTILE, "B", "C"],
        "day": [date(2024, 5, 13)] * 3,
        "price": [Decimal("-1234.50"), None, Decimal("7.00")],
        "capped": [False, True, True],
    }
)
CHART = Chart(HOSTILE, FRAME, "name", {"price": HOSTILE}, "$/MWh", kind="bar", shade="capped")
REPORT = Report("Findings", [HOSTILE], [CHART], [Table("prices", "Prices", FRAME)])


def test_a_chart_holds_its_frame_s_values_and_shades_the_true_stretch():
    figure = CHART.figure()
    assert figure.data[0].y == (-1234.5, None, 7)
    assert figure.layout.shapes[0].path == "M0.5,0H2.5V1H0.5Z"


def test_users_text_stays_text_in_the_page():
    page = REPORT.html()
    assert "<img src=x" not in page
    assert page.count("</script>") == 2  # the library, and the code that calls it
    assert "-1,234.50" in page


def test_a_long_table_says_where_the_rest_is():
    page = Report("Long", tables=[Table("long", "Long", pl.DataFrame({"n": range(2001)}))]).html()
    assert "The first 2000 of 2001 rows. long.csv has them all." in page
    assert "<script" not in page


def test_csv_keeps_numbers_and_disarms_formulas(tmp_path):
    (path,) = REPORT.write_csv(tmp_path / "new")
    with path.open(newline="", encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (path.name, first["day"], first["price"]) == ("prices.csv", "2024-05-13", "-1234.50")
    assert first["name"] == f"'{HOSTILE}"


def test_a_table_s_name_cannot_leave_the_folder():
    with pytest.raises(ValueError, match="safe file name"):
        Table("../prices", "Prices", FRAME)


@pytest.mark.browser
def test_the_page_draws_its_chart_with_no_network(tmp_path):
    from playwright.sync_api import Error, sync_playwright

    path = REPORT.write_html(tmp_path / "report.html")
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("needs Chromium: playwright install chromium")
        page, requests, errors = browser.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.goto(path.as_uri())
        page.locator(".chart").hover(position={"x": 200, "y": 150})
        drawn = page.locator(".chart").text_content()
        assert "$/MWh" in drawn and HOSTILE in drawn
        assert not page.locator("[data-title^=Share]").count()
        assert (page.title(), requests, errors) == ("Findings", [path.as_uri()], [])


def test_the_page_spells_out_abbreviations_and_prints_no_backticks():
    table = Table("days", "Days", pl.DataFrame({"max_rusep": [1.0], "peak_demand_mw": [2.0]}))
    page = Report("Day", ["The USEP rose. Run `swem <audit>`, or `not."], tables=[table]).html()
    assert "Uniform Singapore Energy Price" in page and "Reference USEP" in page
    assert "Market energy price" not in page
    assert "`" not in page and "<code>swem &lt;audit&gt;</code>, or not." in page
    assert "Max RUSEP ($/MWh)" in page and "Peak demand (MW)" in page
