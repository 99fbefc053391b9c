"""The views in real Chromium. Any script error or breach of the CSP fails a test."""

import re

import pytest
from playwright.sync_api import expect

from openswem.market.periods import Period
from tests.console import story
from tests.console.browsing import fits, panel, series
from tests.console.serving import serving
from tests.console.story import NOTICE, SPARE, TODAY
from tests.console.test_history import import_emc

pytestmark = pytest.mark.browser
FIRST_PERIOD = "period?date=2025-03-03&period=1"


def test_the_market_view_updates_live(own_site, visit):
    page = visit(own_site, "public", "market")
    expect(page.get_by_text("Market time 18 Mar, 01:25")).to_be_visible()
    expect(panel(page, "Advisories")).to_contain_text(NOTICE)
    drawn = series(panel(page, "Energy price"))
    # Period 1 runs from midnight, and the forecast takes over when period 4 ends.
    assert (drawn["USEP"]["x"][0], drawn["USEP"]["y"]) == ("2025-03-18 00:00:00", [50] * 5)
    assert drawn["USEP"]["x"][-1] == drawn["USEP forecast"]["x"][0] == "2025-03-18 02:00:00"
    assert series(panel(page, "Reserve and regulation prices"))["Contingency reserve"]["y"][0] == 3
    assert series(panel(page, "MAP against its threshold"))["Threshold"]["y"][0] == 500

    story.accept(own_site.served.market, story.tiny.forecast(60, TODAY))
    story.run(own_site.served.market, Period(TODAY, 5))
    expect(page.locator(".figures > div").first).to_contain_text("23.00")  # CHEAP, and its reserve

    with page.expect_download() as saved:
        page.get_by_label("Prices by period as CSV").click()
    assert len(saved.value.path().read_text().splitlines()) == 1 + 5
    prices = panel(page, "Prices by period")
    prices.get_by_role("button", name="USEP", exact=True).click()
    expect(prices.get_by_role("row").nth(1)).to_contain_text("period 5")

    # The chart runs to 06:00. At 01:25 it is still period 3, though period 4's start is nearer.
    plot = panel(page, "Energy price").locator(".nsewdrag")
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 85 / 360, box["y"] + 50)
    expect(page.locator(".hoverlayer").first).to_contain_text("18 Mar 2025 01:00")
    page.mouse.down()
    page.mouse.up()
    expect(page.get_by_role("heading", name="Period 3")).to_be_visible()
    page.get_by_label("Trading date").fill("")
    page.get_by_label("Trading date").press_sequentially("3/3/2025\n")
    expect(page.get_by_text("Monday, 3 March 2025, 01:00–01:30")).to_be_visible()


def test_the_operator_sees_all_of_a_period_and_asks_what_if(site, visit):
    page = visit(site, "operator", FIRST_PERIOD)
    stack = series(panel(page, "Offer stack"))
    assert (stack["Scheduled"]["x"], stack["Scheduled"]["width"]) == ([0, 100], [80, 70])
    assert stack["Clearing point"]["x"][-1] == 150
    assert series(panel(page, "Dispatch by unit"))["Energy"]["y"][:2] == [80, 70]
    nodes = series(panel(page, "Network"))["Nodes"]
    assert (nodes["ids"], nodes["marker"]["color"]) == (["CITY", "PORT"], [50, 23])
    page.get_by_label("Find a node").fill("PORT")
    expect(panel(page, "Network").get_by_role("button", name="Zoom out")).to_be_visible()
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
    expect(panel(page, "Energy price by facility").locator(".xtick").first).to_have_text(SPARE)
    assert (page.locator("main img").count(), page.title()) == (0, "Period · OpenSWEM")


def test_years_of_emc_s_prices_zoom_down_to_their_periods(tmp_path, visit):
    with serving(import_emc(tmp_path / "data", days=400)) as site:
        page = visit(site, "public", "")
        expect(page.get_by_text("1 Jan 2021 to 4 Feb 2022")).to_be_visible()
        assert len(series(panel(page, "USEP"))["Daily mean"]["y"]) == 400 + 1
        peaks = panel(page, "Dearest periods")
        peaks.get_by_label("Filter").fill("5 jan 2022 23:30")
        expect(peaks.get_by_role("row").nth(1)).to_contain_text("569.00")  # 200 + 369

        plot = panel(page, "USEP").locator(".nsewdrag")
        width = plot.bounding_box()["width"]
        ends = [{"x": width * day / 400, "y": 100} for day in (10.5, 30.5)]
        plot.drag_to(plot, source_position=ends[0], target_position=ends[1], force=True, steps=5)
        expect(page.get_by_text("11 Jan 2021 to 31 Jan 2021")).to_be_visible()
        assert series(panel(page, "USEP"))["USEP"]["y"][:2] == [110, 210]
        page.close()


def test_a_participant_follows_its_money_down_to_the_runway(site, visit):
    page = visit(site, "ALDER", "participant?tab=schedules")
    assert series(panel(page, "Scheduled energy"))["CHEAP"]["y"][0] == 80
    page.get_by_role("link", name="Statements").click()
    expect(panel(page, "Totals")).to_contain_text("Energy credit44,160.001,920.023.00")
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
    assert [each["y"] for each in series(panel(page, "Runway")).values()] == [[40]]


def test_the_operator_revises_prices_and_reads_the_journal(own_site, visit):
    page = visit(own_site, "operator", "operator?tab=runs")
    expect(panel(page, "Runs").get_by_role("row").nth(1)).to_contain_text("18 Mar, period 4")
    page.get_by_role("link", name="Gate closure").click()
    expect(panel(page, "Gate-closure report")).to_contain_text(SPARE)

    page.get_by_role("link", name="Prices").click()
    panel(page, "Awaiting confirmation").get_by_role("button", name="Decide").first.click()
    page.get_by_role("combobox", name="Decision").select_option("Revise")
    page.get_by_label("Reason").fill("a faulty reading")
    page.get_by_label("Correct demand").fill("60")
    page.get_by_role("button", name="Review the decision").click()
    expect(page.get_by_role("dialog")).to_contain_text("period 1 is cleared again")
    page.get_by_role("dialog").get_by_role("button", name="Revise").click()
    expect(panel(page, "Revised prices")).to_contain_text("18 Mar, period 123.00")

    page.get_by_role("link", name="Journal").click()
    page.get_by_label("Channel").select_option("Operator")
    newest = panel(page, "Journal").get_by_role("row").nth(1)
    expect(newest).to_contain_text("Price revision ordered")
    newest.get_by_role("button").click()
    expect(panel(page, "Entry")).to_contain_text('"reason": "a faulty reading"')

    page.goto(f"{own_site.address}/#/period?date={TODAY}&period=1")
    assert series(panel(page, "Dispatch by unit"))["Energy"]["y"][0] == 80
    assert series(panel(page, "The re-run's schedule"))["Energy"]["y"][0] == 60


def test_signing_in_and_being_revoked(site, visit):
    token, secret = site.store.issue("operator")
    page = visit(site, "public", "operator")
    for typed, shown in (
        ("swem_wrong ✓", "unknown, expired or revoked"),
        (secret, "Needs attention"),
    ):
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
        *(f"analysis?tab={tab}" for tab in ("prices", "generation", "scenarios", "emc")),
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
        assert fits(page), view
        assert (page.evaluate(unlabelled), page.get_by_role("alert").count()) == (0, 0), view
    assert page.evaluate("document.documentElement.dataset.theme") == "dark"


def test_capability_goes_from_its_owner_s_form_to_the_pso_s(own_site, visit):
    def send(page):
        page.get_by_role("button", name="Review and send").first.click()
        page.get_by_role("dialog").get_by_role("button", name="Send").click()
        expect(page.get_by_text("1 event accepted")).to_be_visible()

    page = visit(own_site, "ALDER", "participant?tab=capability")
    page.get_by_label("Effective from").fill("1 Apr 2025")
    page.get_by_label("Facility", exact=True).fill("CHEAP")
    page.get_by_label("Max, MW", exact=True).first.fill("120")
    send(page)

    page = visit(own_site, "pso")
    panel(page, "Due from you").get_by_role("button", name="Fill in").click()
    send(page)
    assert own_site.rows("notices", "ALDER")[0]["text"].endswith("2025-04-01 was approved.")


@pytest.mark.parametrize("who", ["pso", "operator"])
def test_every_event_has_a_form(site, visit, who):
    page = visit(site, who, "send")
    count_controls = """menu => [...menu.options].map(option => {
        menu.value = option.value;
        menu.dispatchEvent(new Event("change"));
        return menu.form.querySelectorAll(".fields :is(input, select, textarea)").length;
    })"""
    counts = page.get_by_role("combobox", name="Event", exact=True).evaluate(count_controls)
    assert len(counts) > 10 and all(counts)


def test_metering_sends_readings_from_its_first_page(own_site, visit):
    page = visit(own_site, "metering")
    page.get_by_label("Paste the data").fill("date,period,facility,mwh\n2025-03-03,1,CHEAP,41")
    page.get_by_role("button", name="Review and send").click()
    page.get_by_role("dialog").get_by_role("button", name="Send").click()
    expect(page.get_by_text("1 event accepted")).to_be_visible()


def test_pasted_numbers_that_could_land_in_the_wrong_periods_are_refused(site, visit):
    page = visit(site, "pso")
    form = panel(page, "System data")
    form.get_by_label("Trading date").first.fill("2030-01-01")

    def review(pasted):
        form.get_by_label("Load, MW").fill(pasted)
        form.get_by_role("button", name="Review and send").click()

    for pasted, cause in {
        "1\t100\n2\t110": "several rows and several columns",
        "100\n\n120": "value 2 is blank",
        "1 200\n1 250": "several rows and several columns",
        "100\t110\t\t130": "value 3 is blank",
        "100,110": "may be one number or several",
    }.items():
        review(pasted)
        expect(form).to_contain_text(cause)
    for pasted in ("1,200\n110\n", "1200, 110", "1200;110;", "1200,\n110", "1,200\t110"):
        review(pasted)
        expect(page.get_by_role("dialog")).to_contain_text("1200, 110 (2 in all)")
        page.keyboard.press("Escape")
        expect(form).to_contain_text("Nothing was sent.")


def test_a_slip_in_the_address_is_named(site, visit):
    page = visit(site, "operator", "analysis?first=soon")
    expect(page.get_by_role("main")).to_contain_text("“soon” is not a date")
    page.goto(f"{site.address}/#/period?date=3/3/2025&period=1")
    expect(page.get_by_role("main")).to_contain_text("3 March 2025")
    page.goto(f"{site.address}/#/participant?participant=birch")
    expect(page.get_by_role("main")).to_contain_text("There is no “birch”")
