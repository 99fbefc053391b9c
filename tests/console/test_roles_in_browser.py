"""Each role's main job, from its first page, by keyboard alone, on a desktop and on a phone."""

import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from openswem.market.events.operation import MarketOpened
from tests.console import story
from tests.console.browsing import fits, panel, press, series, tab_to, type_in
from tests.console.story import TODAY
from tests.console.test_sending import GOOD, TOO_DEAR, table

pytestmark = [
    pytest.mark.browser,
    pytest.mark.parametrize("screen", [(1440, 900), (360, 740)], ids=["desktop", "phone"]),
]


@pytest.fixture
def sign_in(visit, screen):
    viewport = dict(zip(("width", "height"), screen, strict=True))
    return lambda site, who: visit(site, who, viewport=viewport)


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def test_a_trader_sees_its_schedule_and_changes_its_offers(own_site, sign_in):
    page = sign_in(own_site, "ALDER")
    headline = page.locator(".figures > div")
    expect(headline.first).to_have_text("Energy, 01:30–02:0080.0MWAt 23.00 $/MWh")
    expect(panel(page, "Your next offers")).to_contain_text("no valid regulation offer")
    assert fits(page)

    press(page, page.get_by_label("Sections").get_by_role("link", name="Offers"))
    offers, receipt = (
        page.get_by_label("Paste offers"),
        page.get_by_role("table", name="Receipt", exact=True),
    )
    type_in(page, offers, table(TOO_DEAR, GOOD))
    press(page, button(page, "Submit"))
    expect(page.get_by_role("dialog")).to_contain_text("1 offer would be rejected")
    expect(page.get_by_role("dialog")).to_contain_text("9999")  # and why
    page.keyboard.press("Escape")
    expect(receipt).to_contain_text(re.compile(r"Line 2Rejected.*9999.*Line 3Valid"))

    press(page, button(page, "Start from my offers"))
    expect(offers).to_have_value(re.compile("5 to 48"))
    type_in(
        page, offers, offers.input_value().replace("5 to 48", "7 to 48").replace(",20,", ",21,")
    )
    press(page, button(page, "Submit"))
    expect(receipt).to_contain_text("Line 2Accepted")
    expect(panel(page, "Offers held")).to_contain_text("18 Mar, period 7–48100 MW at 21.00")
    expect(panel(page, "Offers for a period")).to_contain_text("21.00100Variation")
    assert fits(page)


def test_a_retailer_finds_what_its_load_cost_and_why(site, sign_in):
    page = sign_in(site, "FERN")
    expect(page.locator(".figures > div").first).to_contain_text(
        "128,160.00"
    )  # 3,600 MWh at $35.60
    expect(panel(page, "Why it cost that")).to_contain_text("Average price180,000.0050.00")
    assert series(panel(page, "Your load"))["Load"]["y"][0] == 75
    type_in(page, page.get_by_label("To", exact=True), "18 March 2025")
    page.keyboard.press("Enter")
    expect(page.locator(".figures")).to_contain_text("1 day, all final; 1 awaiting a statement")
    assert fits(page)
    press(page, panel(page, "Your costliest periods").get_by_role("link").first)
    expect(panel(page, "Why this price")).to_contain_text("The USEP is $50.00")


def test_the_pso_sends_the_forecast_that_is_due(own_site, sign_in):
    longer = MarketOpened(first_day=TODAY, last_day=TODAY + timedelta(days=1))
    story.accept(own_site.served.market, longer)
    page = sign_in(own_site, "pso")
    due = panel(page, "Due from you")
    expect(due).to_contain_text("The load forecast for 19 Mar, periods 1–48")
    press(page, button(due, "Fill in"))
    page.keyboard.insert_text("\t".join(["1,150.5"] + ["150"] * 47))
    press(page, button(panel(page, "System data"), "Review and send"))
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"1150\.5, 150.*48 in all"))
    assert fits(page)
    press(page, button(page.get_by_role("dialog"), "Send"))
    expect(due).to_contain_text("Nothing is due from you.")


def test_the_operator_makes_prices_final_only_on_purpose(own_site, sign_in):
    page = sign_in(own_site, "operator")
    expect(page.locator(".figures > div").nth(2)).to_contain_text("Awaiting you1")
    assert fits(page)
    press(page, panel(page, "Needs attention").get_by_role("link", name="Decide"))
    tab_to(page, page.get_by_role("combobox", name="Decision"))
    page.keyboard.press("ArrowDown")
    dialog = page.get_by_role("dialog", name="Make these prices final?")

    press(page, button(page, "Review the decision"))
    expect(dialog).to_contain_text("period 2 become final, at a USEP of $50.00")
    page.keyboard.press("Enter")  # once too often
    expect(page.get_by_text("Nothing was sent.")).to_be_visible()
    assert len(own_site.rows("prices", status="provisional")) == 1

    press(page, button(page, "Review the decision"))
    press(page, button(dialog, "Confirm as final"))
    expect(panel(page, "Provisional prices")).to_contain_text("No prices are provisional")
