"""Build, the studies and the forms that replace a record, in Chromium, on a desktop and a phone."""

import re

import pytest
from playwright.sync_api import expect

from tests.console.browsing import fits, panel
from tests.console.building import METERS, PRICES, UNITS, workbook
from tests.console.serving import serving

pytestmark = [pytest.mark.browser, pytest.mark.usefixtures("shared_worker")]
DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 740}


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def choose(page, label, name, content):
    data = content if isinstance(content, bytes) else content.encode()
    page.get_by_label(label).and_(page.locator("input")).set_input_files(
        {"name": name, "mimeType": "text/plain", "buffer": data}
    )


def fits_both(page):
    """Return whether the page fits a phone and a desktop. It is left at the desktop's size."""
    for screen in PHONE, DESKTOP:
        page.set_viewport_size(screen)
        if not fits(page):
            return False
    return True


def downloaded(page, name):
    with page.expect_download() as download:
        button(page, name).click()
    return download.value


@pytest.fixture
def site_with_nothing(tmp_path):
    with serving(tmp_path) as site:
        yield site


def test_from_an_empty_directory_to_results_and_a_game(site_with_nothing, visit, shared_worker):
    site = site_with_nothing
    page, onlooker = visit(site, "operator", viewport=PHONE), visit(site, "public", "market")
    expect(onlooker.get_by_role("heading", level=1)).to_have_text("No market yet")
    assert downloaded(page, "Download the template").suggested_filename == "market.xlsx"

    choose(page, "Workbook", "my market.xlsx", workbook(units=[*UNITS, ["<b>C", "T", "x", 1]]))
    button(page, "Upload and check").click()
    expect(page.get_by_role("table", name="Errors")).to_contain_text("unitsC4capacity_mw: 'x'")
    expect(button(page, "Run to the end")).to_be_hidden()
    assert fits_both(page)

    caveat = [["name", "value"], ["caveat", "<i>Invented</i> data."]]
    choose(page, "Workbook", "my market.xlsx", workbook(parameters=caveat))
    button(page, "Upload and check").click()
    expect(panel(page, "3. Check")).to_contain_text("2 facilities, 1 node, and 3 half-hour")
    page.get_by_label("Scenario's name").fill("A trips")
    page.get_by_label("What changes").select_option(label="A facility is out")
    page.get_by_label("From period").select_option("3")
    button(page, "Add the scenario").click()
    expect(page.get_by_role("list", name="Added scenarios")).to_contain_text(
        "A is out, in periods 3–48"
    )
    expect(panel(page, "3. Check")).not_to_contain_text("no effect")
    assert fits_both(page)

    with shared_worker.holding():
        button(page, "Run to the end").click()
        expect(page.get_by_role("progressbar")).to_be_visible()
        button(panel(page, "5. Run"), "Cancel").click()
        expect(panel(page, "5. Run")).to_contain_text("The run was cancelled.")
    button(page, "Run to the end").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Results")
    expect(page.locator(".figures")).to_contain_text("$40.00")  # the mean of 20, 50 and 50
    expect(page.get_by_role("row", name=re.compile("^A trips")).first).to_contain_text("0.50")
    page.locator(".main-svg").first.wait_for()
    assert fits_both(page)
    assert downloaded(page, "Tables (Excel)").suggested_filename == "results.xlsx"
    expect(onlooker.locator(".figures")).to_contain_text("Latest USEP50.00")
    expect(onlooker.locator("#caveat")).to_have_text("<i>Invented</i> data.")
    expect(visit(site, "operator").get_by_role("heading", level=1)).to_have_text("Results")

    page.get_by_role("link", name="Build").click()
    button(page, "Open for a game").click()
    page.wait_for_url("**/#/game")
    expect(onlooker.locator("main")).not_to_contain_text("50.00")


def test_a_bill_and_a_battery(site, visit):
    page = visit(site, "FERN", "studies", viewport=PHONE)
    choose(page, "Meter readings", "meters.csv", METERS)
    choose(page, "EMC's WEP or USEP files", "prices.csv", PRICES)
    page.get_by_label("Tariff").fill("20 cents/kWh")
    button(page, "Work out the bill").click()
    expect(panel(page, "Findings")).to_contain_text("$3,600.00")  # 24 MWh at a mean of $150
    assert fits_both(page)

    page.get_by_role("link", name="Battery").click()
    choose(page, "EMC's USEP files", "prices.csv", PRICES)
    page.get_by_label("Round-trip efficiency").fill("100")
    button(page, "Value the battery").click()
    expect(page.locator("main")).to_contain_text("2,000")  # 20 MWh bought at $100, sold at $200
    assert fits_both(page)


def test_a_form_keeps_what_is_not_retyped_and_shows_before_and_after(own_site, visit):
    fees = {"settlement": {"market_operator_fee_per_mwh": "0.35"}}
    event = {"type": "parameters_set", "effective_from": "2025-04-01", "parameters": fees}
    own_site.post("operator-events", "operator", [event])
    page = visit(own_site, "operator", "send", viewport=PHONE)
    page.get_by_role("combobox", name="Event").select_option("parameters_set")
    expect(page.get_by_label("Gate closure, minutes")).to_have_value("65")
    page.get_by_label("Gate closure, minutes").fill("30")
    page.get_by_label("Effective from").fill("2 Apr 2025")  # The fee differs then; 30 is kept.
    button(page, "Review and send").first.click()
    rows = page.get_by_role("dialog").locator("tbody tr")
    expect(rows).to_have_text(["Parameters: Gate closure, minutes6530"])
    assert fits(page)
    button(page.get_by_role("dialog"), "Send").click()
    expect(page.get_by_text("1 event accepted")).to_be_visible()
    kept = own_site.get("records/in-force/parameters_set", "operator").json()["record"][
        "parameters"
    ]
    assert (kept["gate_closure_min"], kept["settlement"]["market_operator_fee_per_mwh"]) == (
        30,
        "0.35",
    )

    page.get_by_role("combobox", name="Event").select_option("facility_registered")
    page.get_by_label("Effective from").fill("2 Apr 2025")
    page.get_by_label("Facility", exact=True).fill("CHEAP")
    page.get_by_label("Generation type").fill("Wind")
    expect(page.get_by_label("Participant", exact=True)).to_have_value("ALDER")
    expect(page.get_by_role("combobox", name=re.compile("^Registered"))).to_have_value("true")
    page.get_by_label("Embedded").select_option(label="Yes")
    button(page, "Review and send").first.click()
    expect(rows).to_have_text([re.compile("^Generation type.*Wind$"), "Embeddednoyes"])
