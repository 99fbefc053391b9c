"""The four views in real Chromium. Any script error or breach of the CSP fails a test."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from openswem.market.periods import Period
from swem.console.tokens import sign_in_link
from tests.console import story
from tests.console.browsing import launch, panel, series
from tests.console.story import NOTICE, SPARE, TODAY
from tests.console.test_sending import GOOD, TOO_DEAR, table

pytestmark = pytest.mark.browser
expect.set_options(timeout=30_000)
FIRST_PERIOD = "period?date=2025-03-03&period=1"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def visit(browser):
    contexts, troubles = [], []

    def note(message):
        if message.type == "error" and "status of 4" not in message.text:  # refusals are tested
            troubles.append(message.text)

    def open_page(site, who, view, **options):
        contexts.append(browser.new_context(timezone_id="America/Lima", **options))
        page = contexts[-1].new_page()
        page.on("console", note)
        page.on("pageerror", troubles.append)
        if who != "public":
            page.goto(sign_in_link(site.tokens[who], site.address))
            page.wait_for_url(lambda url: "sign-in" not in url)
        page.goto(f"{site.address}/#/{view}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert troubles == []


def test_the_market_view_updates_live(own_site, visit):
    page = visit(own_site, "public", "market")
    expect(page.get_by_text("Market time 18 Mar, 01:25")).to_be_visible()
    expect(panel(page, "Advisories")).to_contain_text(NOTICE)
    usep, _, demand, ahead, _ = (data for _, data in series(panel(page, "Energy price and demand")))
    assert (usep[:5], demand[0], ahead[3:5]) == ([50, 50, 50, 50, None], 150, [None, 50])
    assert dict(series(panel(page, "Reserve and regulation prices")))["Contingency reserve"][0] == 3
    assert dict(series(panel(page, "MAP against its threshold")))["Threshold"][0] == 500

    story.accept(own_site.desk.market, story.tiny.forecast(60, TODAY))
    story.run(own_site.desk.market, Period(TODAY, 5))
    expect(page.locator(".figures > div").first).to_contain_text("23.00")  # CHEAP, and its reserve

    with page.expect_download() as saved:
        page.get_by_label("Prices by period as CSV").click()
    assert len(saved.value.path().read_text().splitlines()) == 1 + 5
    page.get_by_role("link", name="18 Mar, period 5").first.click()
    expect(page.get_by_role("heading", name="Period 5")).to_be_visible()


def test_the_operator_sees_all_of_a_period_and_asks_what_if(site, visit):
    page = visit(site, "operator", FIRST_PERIOD)
    stack = dict(series(panel(page, "Offer stack")))
    assert [bar["value"][:2] for bar in stack["Scheduled"]] == [[0, 80], [100, 170]]
    assert stack["Clearing point"][0][0] == 150
    assert dict(series(panel(page, "Dispatch by unit")))["Energy"][:2] == [80, 70]
    ((_, nodes),) = series(panel(page, "Network"))
    assert [(node["name"], node["value"]) for node in nodes] == [("CITY", 50), ("PORT", 23)]
    expect(panel(page, "Lines")).to_contain_text("Congested")
    expect(panel(page, "Why this price")).to_contain_text("DEAR at $50.00")

    page.get_by_label("Change in demand").fill("-90")
    page.get_by_role("button", name="Clear again").click()
    usep = page.get_by_role("row", name=re.compile("^USEP")).get_by_role("cell")
    expect(usep).to_have_text(["USEP", "$/MWh", "50.00", "23.00", "-27.00"])


def test_the_public_sees_a_periods_prices_and_names_as_text(site, visit):
    page = visit(site, "public", FIRST_PERIOD)
    expect(panel(page, "Offer stack")).to_contain_text("confidential until 31 Mar 2025")
    expect(panel(page, "Why this price")).to_contain_text("The USEP is $50.00")
    for hidden in ("Network", "Dispatch by unit", "What if"):
        expect(panel(page, hidden)).to_have_count(0)
    chart = panel(page, "Energy price by facility").locator("canvas")
    chart.hover(position={"x": chart.bounding_box()["width"] / 4, "y": 100})
    expect(page.locator(".tooltip strong")).to_have_text(SPARE)
    assert (page.locator("main img").count(), page.title()) == (0, "Period · OpenSWEM")


def test_a_participant_has_an_offer_rejected_and_then_accepted(own_site, visit):
    page = visit(own_site, "ALDER", "participant")
    row = page.get_by_role("table", name="Receipt", exact=True).get_by_role("row").nth(1)
    page.get_by_label("Paste offers").fill(table(TOO_DEAR))
    page.get_by_role("button", name="Submit", exact=True).click()
    expect(row).to_contain_text(re.compile(r"Line 2Rejected.*9999"))

    file = {"name": "offers.csv", "mimeType": "text/csv", "buffer": table(GOOD).encode()}
    page.get_by_label("Or choose a file").set_input_files(file)
    page.get_by_role("button", name="Submit", exact=True).click()
    expect(row).to_contain_text("Line 2Accepted")
    answers = panel(page, "Receipts").locator(".badge")
    expect(answers).to_have_text(["Accepted", "Rejected", "Accepted"])

    page.get_by_role("button", name="Start from my energy offers").click()
    expect(page.get_by_label("Paste offers")).to_have_value(re.compile("CHEAP,energy,2025-03-18,7"))
    page.get_by_role("button", name="Check only").click()
    expect(row).to_contain_text("Line 2Valid")


def test_a_participant_follows_its_money_down_to_the_runway(site, visit):
    page = visit(site, "ALDER", "participant?tab=schedules")
    ((name, bars),) = series(panel(page, "Scheduled energy"))
    assert (name, bars[0]["value"]) == ("CHEAP", 80)
    page.get_by_role("link", name="Statements").click()
    page.get_by_role("button", name="3 Mar 2025").first.click()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Printable").click()
    assert "44,160.00" in saved.value.path().read_text()  # 48 periods of 40 MWh at $23
    page.get_by_role("button", name="Reserve debit").click()
    expect(panel(page, "Lines")).to_contain_text("1–12 of 48")
    page.get_by_role("button", name="2 · 00:30–01:00").click()
    expect(panel(page, "Line")).to_contain_text("-68.57")  # 20/35 of $120
    page.get_by_role("link", name="See the runway").click()
    expect(page.locator(".figures .value")).to_have_text(["120.00$", "57.14%", "68.57$"])
    ((_, blocks),) = series(panel(page, "Runway"))
    assert [each["block"]["block"] for each in blocks] == ["CHEAP"]


def test_the_operator_confirms_and_revises_prices_and_reads_the_journal(own_site, visit):
    page = visit(own_site, "operator", "operator")
    expect(panel(page, "Runs").get_by_role("row").nth(1)).to_contain_text("18 Mar, period 4")
    page.get_by_role("link", name="Gate closure").click()
    expect(panel(page, "Gate-closure report")).to_contain_text(SPARE)

    page.get_by_role("link", name="Prices").click()
    panel(page, "Provisional prices").get_by_role("button", name="Decide").click()
    page.get_by_role("button", name="Send the decision").click()
    expect(panel(page, "Provisional prices")).to_contain_text("No prices are provisional")

    panel(page, "Awaiting confirmation").get_by_role("button", name="Decide").first.click()
    page.get_by_role("combobox", name="Decision").select_option("Revise")
    page.get_by_label("Reason").fill("a faulty reading")
    page.get_by_label("Correct demand").fill("60")
    page.get_by_role("button", name="Send the decision").click()
    expect(panel(page, "Revised prices")).to_contain_text("18 Mar, period 123.00")

    page.get_by_role("link", name="Journal").click()
    page.get_by_label("Channel").select_option("Operator")
    newest = panel(page, "Journal").get_by_role("row").nth(1)
    expect(newest).to_contain_text("Price revision ordered")
    newest.get_by_role("button").click()
    expect(panel(page, "Entry")).to_contain_text('"reason": "a faulty reading"')


def test_signing_in_and_being_revoked(site, visit):
    token, secret = site.store.issue("operator")
    page = visit(site, "public", "operator")
    for typed, shown in (("swem_wrong ✓", "unknown, expired or revoked"), (secret, "Solving, s")):
        page.get_by_label("Token", exact=True).fill(typed)
        page.get_by_role("main").get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("main")).to_contain_text(shown)
    site.store.revoke(token.id)
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_every_page_fits_a_phone_and_labels_its_controls(site, visit):
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
    page = visit(site, "operator", "api", **phone)
    views = [
        *("market", FIRST_PERIOD, "send", "api"),
        *(f"operator?tab={tab}" for tab in ("runs", "prices", "gate", "journal")),
        *(f"participant?participant=BIRCH&tab={tab}" for tab in ("offers", "schedules", "runway")),
        "participant?tab=statements&date=2025-03-03&account=ALDER&version=2",
    ]
    unlabelled = """[...document.querySelectorAll("input, select, textarea")]
        .filter(each => !each.labels.length && !each.ariaLabel).length"""
    for view in views:
        shown = page.get_by_role("heading", level=1).element_handle()
        page.goto(f"{site.address}/#/{view}")
        shown.wait_for_element_state("hidden")
        expect(page.locator("[aria-busy]")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, view
        assert (page.evaluate(unlabelled), page.get_by_role("alert").count()) == (0, 0), view
    assert page.evaluate("document.documentElement.dataset.theme") == "dark"
