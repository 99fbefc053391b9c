"""What changed: in explanations, on charts, and in the revision that pages poll."""

from decimal import Decimal

import pytest

import swem
from openswem.market.events.settlement import MeterSeries, MetersRead
from swem.reports.technologies import technology_colour
from tests.console import story
from tests.console.gaming import DAY, open_game, playing

UNITS = """facility,participant,technology,capacity_mw,price
TEAK-1,TEAK,CCGT,100,20
PINE-1,PINE,Coal,200,50
ELM-1,ELM,OCGT,100,80
"""
ROLES = "public", "metering", "TEAK", "PINE", "pso", "operator"


@pytest.fixture(scope="module")
def game(tmp_path_factory):
    """PINE-1 trips unannounced in periods 2 and 3. In period 3, 50 MW of load is shed."""
    rows = "".join(f"{DAY},{n},{mw}\n" for n, mw in enumerate((150, 160, 250, 150, 150), 1))
    demand = f"date,period,demand_mw\n{rows}"
    data = open_game(tmp_path_factory.mktemp("changes"), units=UNITS, demand=demand)
    with playing(data, "TEAK", "PINE") as table:
        table.order("settings", gate_closure_min=0)
        table.step()
        table.order("trip", facility="PINE-1", periods=2, is_announced=False)
        table.step(2)
        table.offer("TEAK-1", (20, 40), (900, 60))
        table.step()
        yield table


def sentences(game, period, who):
    rows = game.site.rows(f"periods/{DAY}/{period}/explanation", who)
    return [row["text"] for row in rows if row["section"] == "Price"]


def test_an_explanation_leads_with_a_trip_for_those_who_may_know_of_it(game):
    price = "The USEP rose from $50.00 in period 1 to $80.00."
    trip = "PINE-1 tripped. It was scheduled for 50 MW in the period before."
    demand = "Demand rose by 10 MW, to 160 MW."
    for who in ("PINE", "pso", "operator"):
        assert sentences(game, 2, who)[:3] == [price, trip, demand]
    for who in ("public", "metering", "TEAK"):
        assert sentences(game, 2, who)[:2] == [price, demand]
        assert "PINE" not in str(sentences(game, 2, who) + sentences(game, 3, who))
    assert swem.explain_period(game.site.served.data, DAY, 2).summary[:3] == (price, trip, demand)
    assert "PINE-1 is still out after tripping." in sentences(game, 3, "operator")


def test_an_explanation_tells_of_a_return_and_of_an_offer_to_its_owner_alone(game):
    offer = "TEAK-1 offered 40 MW at $50.00 or less, against 100 MW before."
    assert "PINE-1 returned to service." in sentences(game, 4, "pso")
    assert [who for who in ROLES if offer in sentences(game, 4, who)] == ["TEAK", "operator"]


def test_every_role_is_told_which_limit_a_price_is_at(game):
    for who in ROLES:
        assert "is at its upper limit of $4,500.00" in " ".join(sentences(game, 3, who))


def test_an_explanation_tells_of_lines_that_go_out_or_are_rerated(tmp_path):
    data = open_game(
        tmp_path,
        periods=3,
        units="facility,node,capacity_mw,price\nFAR,A,200,20\nNEAR,B,200,50\n",
        nodes="node,load_share\nA,0\nB,1\n",
        lines="id,from,to,reactance_pu,rating_mw\nL1,A,B,0.1,100\nL2,A,B,0.1,100\n",
        dc_lines="id,from,to,rating_mw\nLINK,A,B,10\n",
        outages=f"line,date,periods,rating_mw\nL1,{DAY},2,\nL2,{DAY},3,40\n",
    )
    with swem.open_market(data) as market:
        market.step(3)
        assert "Line L1 went out of service." in market.explain(DAY, 2).summary
        third = market.explain(DAY, 3).summary
    assert "Line L1 came into service." in third
    assert "The rating changed on line L2 (from 100 MW to 40 MW)." in third


def test_every_role_is_told_alike_whether_a_shortfall_is_in_the_price(tmp_path):
    # The unit's 100 MW can give 90 MW of energy and only 10 of the 20 MW of regulation needed.
    data = open_game(
        tmp_path,
        units="facility,participant,capacity_mw,price\nTEAK-1,TEAK,100,20\n",
        demand=f"date,period,demand_mw\n{DAY},1,90\n",
        reserve="facility,product,max_mw,price\nTEAK-1,regulation,20,5\n",
        requirements="product,requirement_mw\nregulation,20\n",
    )
    with playing(data, "TEAK") as table:
        table.step()
        said = (
            "Regulation is 10 MW short, and its penalties (D.21) are part of the price of energy."
        )
        for who in ("public", "TEAK", "operator"):
            assert said in sentences(table, 1, who)


def test_charts_mark_a_trip_only_for_those_who_may_know_of_it(game):
    for route in ("figures/energy-price", "figures/price-history"):
        marked = {
            who: trace["text"]
            for who in ROLES
            for trace in game.site.get(route, who).json()["data"]
            if trace["name"] == "Trip"
        }
        assert marked == {who: ["PINE-1"] for who in ("PINE", "pso", "operator")}


def test_generation_is_stacked_from_baseload_up_in_the_technologies_colours(game):
    traces = game.site.get("figures/generation", "operator").json()["data"]
    assert [(each["name"], each["line"]["color"]) for each in traces] == [
        (name, technology_colour(name)) for name in ("Coal", "CCGT", "OCGT")
    ]


def test_a_corrected_reading_refreshes_a_retailers_bill_while_the_clock_is_stopped(own_site):
    def revision():
        return own_site.get("status", "FERN").json()["revision"]

    before = revision()
    series = MeterSeries(quantity="withdrawal", subject="FERN", mwh=(Decimal(74),) * 48)
    story.accept(own_site.served.market, MetersRead(trading_date=story.DAY, series=(series,)))
    assert revision() != before
    assert own_site.get("statement-summary", "FERN").json()["mwh"] == 74 * 48


def test_an_import_of_emc_data_refreshes_the_pages(own_site):
    before = own_site.get("status").json()["revision"]
    (own_site.served.data / "emc" / "usep").mkdir(parents=True)
    assert own_site.get("status").json()["revision"] != before
