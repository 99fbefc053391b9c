"""What each role is told needs its attention. The story stands at 01:25 on 18 March."""

from datetime import timedelta
from decimal import Decimal

from openswem.engine.case import SecurityConstraint
from openswem.market import compose
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import SecurityConstraintSet, UnitStatusChanged
from openswem.market.events.standing import VestingPriceSet
from openswem.market.periods import Period, moment_of
from tests.console import story
from tests.console.story import TODAY, tiny
from tests.console.test_sending import GOOD, TOO_DEAR, table

TOMORROW = TODAY + timedelta(days=1)


def tasks(site, who, kind):
    return [each for each in site.rows("tasks", who) if each["kind"] == kind]


def test_the_pso_is_told_of_each_forecast_until_it_sends_it(own_site):
    assert own_site.rows("tasks", "pso") == []
    longer = MarketOpened(first_day=TODAY, last_day=TODAY + timedelta(days=2))
    story.accept(own_site.served.market, longer, tiny.forecast([150] * 10, TOMORROW))
    soon, later = tasks(own_site, "pso", "load_forecast")
    assert "19 Mar, periods 11–48" in soon["text"]
    assert (soon["state"], soon["due_at"]) == ("waiting", "2025-03-19T04:55:00+08:00")
    assert (later["state"], later["trading_date"]) == ("ahead", "2025-03-20")
    own_site.post("pso-events", "pso", [soon["event"] | {"load_mw": [150] * 38}])
    assert tasks(own_site, "pso", "load_forecast") == [later]


def test_a_violated_line_is_the_pso_s_to_report_and_the_operator_s_to_decide(own_site):
    # A line that is rated at 80 MW must carry 100.
    must_run = SecurityConstraint(id="MUST", at_least_mw=100, lines={"LINK": 1})
    order = SecurityConstraintSet(constraint=must_run, first=Period(TODAY, 5))
    story.accept(own_site.served.market, order)
    story.run(own_site.served.market, Period(TODAY, 5))
    (due,) = tasks(own_site, "pso", "line_flows")
    assert [each["period"] for each in tasks(own_site, "operator", "provisional_prices")] == [2, 5]
    own_site.post("pso-events", "pso", [due["event"] | {"load_shed": True}])
    assert due not in tasks(own_site, "pso", "line_flows")


def test_a_trader_is_told_of_runs_that_it_has_no_offer_for(own_site):
    def regulation():
        (found,) = [t for t in own_site.rows("tasks", "ALDER") if "regulation" in t["text"][:40]]
        return found["state"], found["text"]

    lacking = "CHEAP has no valid regulation offer for 18 Mar, periods 5–48 (5.1.2.2)."
    assert regulation() == ("failing", lacking)
    variation = tiny.offer("CHEAP", "regulation", (5, 10), trading_date=TODAY, periods=(5, 6, 8))
    story.accept(own_site.served.market, *story.offers("ALDER", variation))
    assert "periods 7 and 9–48" in regulation()[1]
    outage = UnitStatusChanged(facility="CHEAP", status="planned_outage", first=Period(TODAY, 5))
    story.accept(own_site.served.market, outage)
    assert (regulation()[0], len(tasks(own_site, "ALDER", "outage"))) == ("ahead", 1)


def test_a_rejection_is_listed_until_a_later_offer_is_accepted(own_site):
    own_site.post("offers", "ALDER", table(TOO_DEAR, GOOD))
    assert "9999" in tasks(own_site, "ALDER", "rejected_offer")[0]["text"]
    assert tasks(own_site, "BIRCH", "rejected_offer") == []
    own_site.post("offers", "ALDER", table(GOOD))
    assert tasks(own_site, "ALDER", "rejected_offer") == []


def test_an_invalidated_bid_is_told_to_its_owner_alone(own_site):
    market, bid = own_site.served.market, tiny.offer("MILL", "bid", (200, 20))
    story.accept(market, MarketOpened(first_day=TODAY, last_day=TODAY), *story.offers("CEDAR", bid))
    story.accept(market, VestingPriceSet(effective_from=TOMORROW, price=Decimal(200)))
    market.send([compose.tick(moment_of(TOMORROW))])
    (task,) = tasks(own_site, "CEDAR", "invalidated_bid")
    assert "below the floor of $300.00" in task["text"]  # 1.5 times the vesting price
    held = [each for each in own_site.rows("offer-book", "CEDAR") if each["service"] == "bid"]
    assert "$300.00" in held[0]["invalid_because"]
    assert {each["kind"] for each in own_site.rows("notices", "CEDAR")} == {"bid_invalidated"}
    assert own_site.rows("notices", "ALDER") == tasks(own_site, "ALDER", "invalidated_bid") == []


def test_the_operator_sees_what_is_failing_blocked_and_waiting(own_site):
    market = own_site.served.market
    (provisional,) = tasks(own_site, "operator", "provisional_prices")
    # Four business days after Tuesday the 18th.
    assert (provisional["period"], provisional["due_at"]) == (2, "2025-03-24T17:00:00+08:00")
    assert "a doubtful forecast" in provisional["text"]

    story.accept(market, MarketOpened(first_day=TODAY, last_day=TOMORROW))
    story.run(market, Period(TOMORROW, 1))  # which has no forecast
    failed = next(each for each in tasks(own_site, "operator", "run") if "failed" in each["text"])
    assert (failed["state"], "no load forecast" in failed["text"]) == ("failing", True)
    assert tasks(own_site, "pso", "load_forecast")[0]["state"] == "failing"

    (readings,) = own_site.rows("tasks", "metering")
    assert (readings["state"], readings["trading_date"]) == ("waiting", str(TODAY))
    assert own_site.rows("statement-blockers", "metering")[0]["period"] == 1
    story.accept(market, MarketOpened(first_day=TODAY, last_day=TOMORROW, last_period=1))
    story.accept(market, compose.tick(moment_of(TODAY + timedelta(days=9))))
    assert tasks(own_site, "operator", "readings")[0]["state"] == "blocked"


def test_nobody_else_is_told_of_a_participant_s_tasks(site):
    for who in ("pso", "metering", "BIRCH"):
        assert site.get("tasks", who, participant="ALDER").status_code == 403


def test_reopened_days_are_listed_until_they_are_closed(own_site):
    order = {"type": "days_reopened", "first_day": "2025-03-03", "reason": "a faulty meter"}
    own_site.post("operator-events", "operator", [order])
    (open_days,) = tasks(own_site, "operator", "reopened_days")
    own_site.post("operator-events", "operator", [open_days["event"]])
    assert tasks(own_site, "operator", "reopened_days") == []
