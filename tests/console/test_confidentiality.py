"""Nobody learns another's offers, schedules or money, by any route."""

import re
from datetime import timedelta

import pytest

from openswem.market import compose
from openswem.market.clearing import clear_request
from openswem.market.events.pso import RiskGroupSet
from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.events.settlement import DaysReopened
from openswem.market.events.standing import ParametersSet
from openswem.market.parameters import MarketParameters
from openswem.market.periods import Period, moment_of
from tests.console import story
from tests.console.serving import serving
from tests.console.story import DAY, SINCE, SPARE, TODAY
from tests.console.test_access import RULES, call

PERIOD = "periods/2025-03-03/1"
READS = [route for route in RULES if route.startswith("GET /api/")]


def move_clock(site, moment):
    site.served.market.send([compose.tick(moment)])


def everything(site, who, routes=READS, days=(DAY, TODAY)):
    answers = (
        call(site, route, who, format=form, first=day, last=day, trading_date=day).text
        for route in routes
        for form in (("json",) if "figures" in route else ("json", "csv"))
        for day in days
    )
    return "\n".join(answers)


@pytest.mark.parametrize("who", ["public", "ALDER", "FERN", "metering"])
def test_no_route_tells_of_anothers_business(site, who):
    # Facilities' names are published with their prices, and nowhere else.
    routes = [route for route in READS if not re.search("energy-prices|records/prices", route)]
    seen = everything(site, who, routes)
    # Birch's offer, its unit, its 70 MW, its energy credit of 35 MWh x $50, and the full line.
    for secret in ("777.77", "BIRCH", "DEAR", "onerror", "70.0", "1750.0", "LINK", "MILL"):
        assert secret not in seen


def test_the_operator_is_told_those_same_things(site):
    seen = everything(site, "operator")
    for secret in ("777.77", "BIRCH", "DEAR", "onerror", "70.0", "1750.0", "LINK", "MILL"):
        assert secret in seen


def test_the_pso_sees_schedules_but_no_offer(site):
    seen = everything(site, "pso")
    assert "70.0" in seen
    assert "777.77" not in seen


def test_asking_for_anothers_data_is_refused_whether_or_not_it_exists(site):
    paths = site.get("/openapi.json").json()["paths"]
    asked = 0
    for route in READS:
        names = {each["name"] for each in paths[route.split()[1]]["get"].get("parameters", ())}
        for name in names & {"participant", "account"}:
            real, unreal = (call(site, route, "ALDER", **{name: who}) for who in ("BIRCH", "NO"))
            assert (real.status_code, real.text) == (403, unreal.text), route
            asked += 1
    assert asked >= 14


def test_an_explanation_does_not_confirm_anothers_facility(site):
    own = site.rows(f"{PERIOD}/explanation", "ALDER", facility="CHEAP")
    assert any(each["section"] == "Dispatch" and "80" in each["text"] for each in own)
    real, unreal = (site.get(f"{PERIOD}/explanation", "ALDER", facility=f) for f in ("DEAR", "NO"))
    assert real.status_code == 422
    assert real.text.replace("DEAR", "NO") == unreal.text


def test_a_token_for_an_unknown_participant_sees_nobodys_data(site):
    site.tokens["ghost"] = site.store.issue("participant", "GHOST")[1]
    for route in ("statements", "statement-lines", "runway", "offers", "schedules", "receipts"):
        assert call(site, f"GET /api/v1/{route}", "ghost").json()["total"] == 0


def test_offers_are_published_on_the_28th_day_without_names(own_site):
    release = moment_of(DAY + timedelta(days=28))
    move_clock(own_site, release - timedelta(seconds=1))
    assert "31 March 2025" in own_site.get(f"{PERIOD}/offer-stack").json()["detail"]
    move_clock(own_site, release)
    rows = own_site.rows(f"{PERIOD}/offer-stack", service="energy")
    assert [(row["price"], row["mw"]) for row in rows] == [(20, 100), (50, 200), (777.77, 12.3)]
    assert {(row["facility"], row["cleared_mw"]) for row in rows} == {(None, None)}
    assert own_site.get("periods/2025-03-18/1/offer-stack").status_code == 403


def test_publications_keep_to_their_dates_and_their_readers(site):
    listed = {each["name"]: each["released"] for each in site.rows(f"publications/{DAY}")}
    assert (listed["USEP"], listed["DelayedOfferStacks_Energy"]) == (True, False)
    for name, released in listed.items():
        response = site.get(f"publications/{DAY}/{name}")
        assert response.status_code == (200 if released else 403)
        assert "777.77" not in response.text
    report = f"publications/{DAY}/GateClosure"
    assert [site.get(report, who).status_code for who in ("ALDER", "operator")] == [404, 200]


def test_a_risk_shared_with_another_keeps_its_size_and_its_price_hidden(tmp_path):
    twins = RiskGroupSet(
        group="TWINS", risk_type=1, members=("CHEAP", "DEAR"), first=Period(DAY, 1)
    )
    parameters = MarketParameters(timetable=story.tiny.NO_FORECASTS, multi_unit_risk=True)
    story.tell(tmp_path, ParametersSet(effective_from=DAY, parameters=parameters), twins)
    with serving(tmp_path) as site:
        for who, sizes in (("operator", [75, 75]), ("ALDER", [None])):  # 150 MW for half an hour
            rows = site.rows("runway", who, trading_date=DAY, period=1)
            assert [row["size_mwh"] for row in rows] == sizes
        # The group's name, and its shadow price of $3, would tell Alder of Birch's position.
        for who, told in (("operator", True), ("ALDER", False)):
            said = site.get(f"{PERIOD}/explanation", who, facility="CHEAP").text
            assert ("TWINS" in said, "less $3.00" in said) == (told, told)


def test_a_participants_what_if_reaches_and_shows_only_its_own(own_site):
    move_clock(own_site, moment_of(DAY + timedelta(days=29)))
    path = f"{PERIOD}/what-if"
    for changes in (
        {"facilities_out": ["DEAR"]},
        {"facilities_out": ["NO"]},
        {"offers": {"DEAR": {"price_change": 1}}},
        {"lines_out": ["LINK"]},
        {"node_change_mw": {"PORT": 1}},
        {"parameters": {"voll": 1e5}},
    ):
        assert own_site.post(path, "ALDER", changes).status_code == 403
    rows = own_site.post(path, "ALDER", {"facilities_out": ["CHEAP"]}).json()["items"]
    in_mw = [(row["facility"], row["before"], row["after"]) for row in rows if row["unit"] == "MW"]
    assert in_mw == [("CHEAP", 80, 0)]


def test_a_forecast_is_not_shown_until_its_run_has_ended(own_site):
    market = own_site.served.market
    reopened = DaysReopened(first_day=TODAY, reason="to run every forecast")
    story.accept(
        market, reopened, ParametersSet(effective_from=TODAY, parameters=MarketParameters())
    )
    move_clock(own_site, Period(TODAY, 5).start - timedelta(minutes=34))
    for _ in range(6):
        market.send([clear_request(each) for each in market.pending()])
    (run,) = own_site.rows("runs", "operator", kind="pre_dispatch")
    assert (run["status"], run["periods"] > 0) == ("running", True)
    assert own_site.rows("forecasts", kind="pre_dispatch") == []


def test_a_facilitys_past_stays_with_its_past_owner(own_site):
    sale = FacilityRegistered(
        effective_from=TODAY + timedelta(days=1),
        facility=SPARE,
        participant="ALDER",
        kind="generator",
        node="CITY",
    )
    story.accept(own_site.served.market, sale)
    move_clock(own_site, moment_of(TODAY + timedelta(days=2)))
    assert SPARE in own_site.rows("participants", "ALDER")[0]["facilities"]
    assert "777.77" not in everything(own_site, "ALDER")


def test_generation_belongs_to_the_owner_on_its_day(tmp_path):
    sale = FacilityRegistered(
        effective_from=TODAY, facility="DEAR", participant="CEDAR", kind="generator", node="CITY"
    )
    ahead = story.tiny.offer("DEAR", "energy", (50, 200), effective_from=TODAY)
    story.tell(tmp_path, sale, *story.offers("CEDAR", ahead))
    with serving(tmp_path) as site:
        for who, hours in (("BIRCH", 24), ("CEDAR", 2)):
            assert [row["mwh"] for row in site.rows("generation", who)] == [70 * hours]


def test_a_participant_named_like_a_role_gets_none_of_its_receipts(own_site):
    named = ParticipantRegistered(effective_from=SINCE, participant="pso", name="P", role="trader")
    story.accept(own_site.served.market, named)
    own_site.tokens["namesake"] = own_site.store.issue("participant", "pso")[1]
    assert any(row["sender"] == "pso" for row in own_site.rows("receipts", "pso"))
    assert own_site.rows("receipts", "namesake") == []


def test_polling_does_not_show_when_others_submit(own_site):
    def revisions():
        return [own_site.get("status", who).json()["revision"] for who in ("ALDER", "operator")]

    before = revisions()
    call(own_site, "POST /api/v1/offers", "BIRCH")
    assert [old == new for old, new in zip(before, revisions(), strict=True)] == [True, False]
